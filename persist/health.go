package persist

// recoveryTurns calls of Maintain must pass without a failure before the disk is said to have recovered,
// so that one which fails on and off does not fill the log.
const recoveryTurns = 10

// health is what the writer knows about the disk.
type health struct {
	paused    error // nothing is appended until the next Maintain
	full      bool  // the last failure was for lack of room
	reported  bool
	goodTurns int
}

func (s *Store) fail(err error) {
	if !s.health.reported {
		s.options.Log.Error("cannot write to the disk: nothing new is stored there until it recovers", "error", err)
	}
	s.health = health{paused: err, full: isFull(err), reported: true}
	if s.options.Keep && s.health.full {
		s.health.paused = nil // deletes must go on, and any of them may make room for the next write
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stats.Failures++
	s.stats.Failing, s.paused = true, s.health.paused
}

// resume lets the next write find out whether the disk works again.
func (s *Store) resume() {
	s.health.paused = nil
	s.mu.Lock()
	s.paused = nil
	s.mu.Unlock()
	if !s.health.reported || s.Stats().Failing {
		return
	}
	if s.health.goodTurns++; s.health.goodTurns == recoveryTurns {
		s.health = health{}
		s.options.Log.Info("the disk can be written to again")
	}
}
