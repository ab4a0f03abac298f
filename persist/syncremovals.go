package persist

import (
	"os"

	"golang.org/x/sys/unix"
)

// SyncRemovals is Flush, and then waits until no record that has been removed or replaced so far can come back
// after a power cut. In a store that evicts, the records that have been written may still be lost.
func (s *Store) SyncRemovals() error {
	if err := s.Flush(); err != nil || s.options.Keep {
		return err
	}
	if err := s.beginChange(); err != nil {
		return err
	}
	defer s.writing.Unlock()
	if s.loading() { // a removal slot counts only if its segment has both files
		return s.syncEvicting(s.syncSegment)
	}
	s.writeBackSummaries()
	return s.syncEvicting(func(g *segment) error {
		if !g.unsyncedSummary {
			return nil
		}
		return g.withSummary(func(f *os.File) error { return s.syncFile(f, &g.unsyncedSummary) })
	})
}

// writeBackSummaries has the kernel begin with all of them, so that the syncs which follow share one commit of its journal.
func (s *Store) writeBackSummaries() {
	for _, g := range s.segments {
		if g.unsyncedSummary && g.summary != nil {
			_ = unix.SyncFileRange(int(g.summary.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE) // the sync reports a failure
		}
	}
}
