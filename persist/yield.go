package persist

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// ErrYielded means that the store has given its directory up, and changes nothing there any more.
var ErrYielded = errors.New("the directory has been handed over to another process")

// Yield waits for the index, puts all changes on stable storage and unlocks the directory for good,
// even if it reports an error. From then on Write, Delete, Flush and Sync fail with [ErrYielded],
// and Forget changes the index alone. A second call does nothing.
//
// The records can be read until Close, whatever the next owner does: until then no other run changes
// its data files, and one that is unlinked stays whole, and keeps its room, while it is open or mapped.
func (s *Store) Yield() error {
	<-s.loaded
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	closed := s.closed
	s.mu.Unlock()
	if closed {
		return os.ErrClosed
	} else if s.yielded {
		return nil
	}
	err := s.settleForGood()
	if err == nil && !s.options.Keep {
		err = s.syncEvicting(s.syncSegment)
	}
	s.yielded = true
	s.spare.close()
	s.announceReader()
	// Closing would not do: a child that is between fork and exec shares the lock.
	if err = errors.Join(err, unix.Flock(int(s.lock.Fd()), unix.LOCK_UN)); err != nil {
		return fmt.Errorf("hand over %s: %w", s.options.Dir, err)
	}
	return nil
}
