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
	s.writeBackErasures()
	return s.syncEvicting(func(g *segment) error {
		if !g.unsyncedErasure {
			return nil
		}
		g.unsyncedErasure = false // the segment goes if this fails
		return g.withSummary(func(f *os.File) error { return s.syncFile(f, &g.unsyncedSummary) })
	})
}

// writeBackErasures has the kernel begin with all the summaries, so that the syncs which follow share one commit of its journal.
func (s *Store) writeBackErasures() {
	for _, g := range s.segments {
		if g.unsyncedErasure && g.summary != nil {
			_ = unix.SyncFileRange(int(g.summary.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE) // the sync reports a failure
		}
	}
}
