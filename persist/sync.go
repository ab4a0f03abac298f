package persist

import (
	"errors"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// Sync is Flush, and then waits until all changes so far are on stable storage.
func (s *Store) Sync() error {
	if err := s.Flush(); err != nil || s.options.Keep {
		return err
	}
	if err := s.beginChange(); err != nil {
		return err
	}
	defer s.writing.Unlock()
	return s.syncEvicting(s.syncSegment)
}

func (s *Store) syncEvicting(sync func(*segment) error) error {
	var failure error
	for _, g := range slices.Clone(s.segments) {
		if g.dropped {
			continue
		}
		// The kernel reports a failed write-back once and gives the pages up, so what the files hold is unknown.
		if err := sync(g); err != nil {
			s.fail(err)
			s.dropOutOfTurn(g)
			failure = err
		}
	}
	failure = errors.Join(failure, s.unlinkLeftovers())
	if err := s.syncDir(); err != nil {
		s.fail(err)
		return errors.Join(failure, err)
	}
	return failure
}

// extend writes the data first, so that a killed process leaves no slot without its record. In a
// store that keeps, a power cut must not either: such a slot would hide the version before it.
// There the slots need no sync of their own if the data has copies of them.
func (s *Store) extend(g *segment, pieces [][]byte, slots []byte, copied bool) error {
	var size int64
	for _, piece := range pieces {
		size += int64(len(piece))
	}
	usesUp := size > g.ahead
	s.setAhead(g, max(g.ahead-size, 0))
	err := g.withData(func(f *os.File) error {
		if err := g.appendData(f, pieces); err != nil || !s.options.Keep {
			return err
		}
		if copied && usesUp {
			s.writeAhead(g, f, size)
		}
		return s.syncData(g, f)
	})
	if err == nil {
		err = g.writeSummary(slots, g.summarySize)
	}
	if err == nil && s.options.Keep && !copied {
		if err = s.syncSegment(g); err == nil {
			err = s.syncDir()
		}
	}
	if err != nil && s.options.Keep && !isFull(err) {
		s.abandon(g)
	}
	return err
}

// undo takes back what a failed extend has left. In a store that keeps, slots that may have
// reached the disk are gone for good before their records are, or they would hide older ones.
func (s *Store) undo(g *segment) error {
	g.unsyncedSummary, g.unsyncedErasure = true, true
	err := g.withSummary(func(f *os.File) error { return f.Truncate(g.summarySize) })
	if err == nil && s.options.Keep && !g.unsyncedData {
		if err := s.syncSegment(g); err != nil {
			return err
		}
	}
	g.unsyncedData = true
	return errors.Join(err, g.withData(func(f *os.File) error { return f.Truncate(g.dataSize) }))
}

// abandon ends appending to a segment, since pages that failed to be written back are not built upon.
// Unlike seal it cuts nothing off, because a slot may point there.
func (s *Store) abandon(g *segment) {
	if s.active == g {
		s.active = nil
	}
}

func (s *Store) syncData(g *segment, f *os.File) error {
	err := s.syncFile(f, &g.unsyncedData)
	if err != nil {
		s.abandon(g)
	}
	return err
}

func (s *Store) syncSegment(g *segment) (err error) {
	if g.unsyncedData {
		err = g.withData(func(f *os.File) error { return s.syncData(g, f) })
	}
	if err == nil {
		err = g.rewriteTail()
	}
	if g.unsyncedSummary && err == nil {
		if err = g.withSummary(func(f *os.File) error { return s.syncFile(f, &g.unsyncedSummary) }); err != nil {
			if s.abandon(g); len(g.tail.slots) > 0 {
				g.tail.lost = true
			}
		}
	}
	return err
}

// syncDir has nothing more to ask of a file system that cannot sync directories, which fsync(2) reports as EINVAL.
func (s *Store) syncDir() error {
	if err := s.syncFile(s.lock, &s.unsynced); !errors.Is(err, unix.EINVAL) {
		return err
	}
	s.unsynced = false
	return nil
}

func (s *Store) syncFile(f *os.File, unsynced *bool) (err error) {
	switch {
	case !*unsynced:
	case s.options.Sync != nil:
		err = s.options.Sync(f)
	case f == s.lock:
		err = f.Sync()
	default:
		err = fdatasync(f)
	}
	*unsynced = err != nil
	return err
}

func fdatasync(f *os.File) error {
	for {
		if err := unix.Fdatasync(int(f.Fd())); err == nil {
			return nil
		} else if !errors.Is(err, unix.EINTR) {
			return &os.PathError{Op: "fdatasync", Path: f.Name(), Err: err}
		}
	}
}
