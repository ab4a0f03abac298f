package persist

import (
	"os"

	"golang.org/x/sys/unix"
)

// This file is how a store that keeps makes its syncs cheap. One that has to record a file's new size and blocks
// takes about twice as long as one that only overwrites. So zeros are written ahead of the active segment's records.

const (
	maxAhead = 256 << 10
	// Zeros do not pay for an append of more than one in aheadShare of them.
	aheadShare = 4
)

var zeros [maxAhead]byte

// writeAhead follows an append of so many bytes that has used the zeros up.
func (s *Store) writeAhead(g *segment, f *os.File, appended int64) {
	end := g.dataSize + appended
	// A crash leaves them in place, so they must not have the room that compaction needs. The summary grows too while they last.
	ahead := min(maxAhead, s.segmentSize-g.size()-appended, (s.options.Limit-s.size.Load()-s.segmentSize)/2-2*segmentOverhead)
	ahead = (end+ahead)&^(blockSize-1) - end
	if ahead < appended*aheadShare || s.nearlyFull() {
		return
	}
	n, _ := unix.Pwrite(int(f.Fd()), zeros[:ahead], end) // the records do not depend on it
	s.setAhead(g, int64(max(n, 0)))
}

func (s *Store) setAhead(g *segment, bytes int64) {
	s.size.Add(bytes - g.ahead)
	g.ahead = bytes
}

// trim gives the zeros back. If it cannot, they go with the segment.
func (s *Store) trim(g *segment) {
	if g.ahead > 0 && g.withData(func(f *os.File) error { return f.Truncate(g.dataSize) }) == nil {
		s.setAhead(g, 0)
	}
}

// used is the size of the files without the zeros that the next records will take.
func (s *Store) used() int64 {
	if s.active == nil {
		return s.size.Load()
	}
	return s.size.Load() - s.active.ahead
}
