package persist

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// This file is how a store finds room when its file system is full before its limit is reached. Compaction
// is of no use then, since it needs room for a segment's copies before it frees any. So holes are punched where
// dead records lie. Small records share their blocks, and a store that keeps first moves those together, a few
// at a time, with the help of a little room that it has set aside.

const (
	blockSize = 4 << 10
	// The reserve is one in reserveShare of the limit, and at most maxReserve.
	reserveShare = 16
	maxReserve   = 256 << 10
	// packBudget bytes of records are moved together in one go.
	packBudget = 4 << 20
	// A file system with less than minFree is nearly full.
	minFree     = 4 << 20
	reserveName = namePrefix + "reserve"
)

func isFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// nearlyFull reports that no room should be taken before it is needed.
func (s *Store) nearlyFull() bool {
	var fs unix.Statfs_t
	return s.health.full || unix.Fstatfs(int(s.lock.Fd()), &fs) == nil && fs.Blocks != 0 && fs.Bavail*uint64(fs.Bsize) < minFree
}

// A reserve is room that new records cannot have. Its file has no name, and so goes with the process.
type reserve struct {
	file *os.File
	held bool
}

func (s *Store) reserveSize() int64 { return min(s.options.Limit/reserveShare, maxReserve) }

// takeReserve fails only for lack of room. A file system that cannot set room aside has to do without.
func (s *Store) takeReserve() (err error) {
	r := &s.spare
	if r.held {
		return nil
	}
	if r.file == nil {
		path := filepath.Join(s.options.Dir, reserveName)
		if r.file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600); err == nil {
			err = os.Remove(path)
		}
	}
	if err == nil {
		err = os.NewSyscallError("fallocate", unix.Fallocate(int(r.file.Fd()), 0, 0, s.reserveSize()))
	}
	if r.held = err == nil || errors.Is(err, unix.EOPNOTSUPP); isFull(err) {
		return err
	}
	return nil
}

// release reports whether there was anything to give back.
func (r *reserve) release() bool {
	held := r.held
	r.held = false
	return r.file != nil && r.file.Truncate(0) == nil && held
}

func (r *reserve) close() {
	if r.file != nil {
		_ = r.file.Close() // nothing has been written
	}
	*r = reserve{}
}

// announceReader tells the directory's next owner that this store still reads the records, live or not, that it had.
func (s *Store) announceReader() {
	_ = unix.FcntlFlock(s.lock.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK}) // at worst a read fails its checksum
}

func (s *Store) hasOtherReader() bool {
	lock := unix.Flock_t{Type: unix.F_WRLCK}
	return unix.FcntlFlock(s.lock.Fd(), unix.F_OFD_GETLK, &lock) == nil && lock.Type != unix.F_UNLCK
}

// regainRoom reports whether it may have freed any. It does next to nothing unless records have died since its last call.
func (s *Store) regainRoom() bool {
	due := slices.DeleteFunc(slices.Clone(s.segments), func(g *segment) bool { return s.unpunched(g) < blockSize })
	if len(due) == 0 && !s.packing || s.hasOtherReader() || s.options.Keep && s.makeDurable() != nil {
		return false
	}
	for _, g := range due {
		s.freeDead(g)
	}
	if s.options.Keep {
		s.spare.release()
		s.packing = s.pack() >= packBudget
		_ = s.takeReserve() // the next write asks again
	}
	return true
}

func (s *Store) unpunched(g *segment) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return g.unpunched
}

// An extent is a stretch of a data file.
type extent struct{ start, end int64 }

// freeDead gives the blocks of a segment that hold no live record back to the file system. In a store that
// keeps it follows makeDurable, so that no slot can point there.
func (s *Store) freeDead(g *segment) {
	s.mu.Lock()
	g.unpunched = 0
	s.mu.Unlock()
	if entries, _ := s.contents(g); entries == 0 {
		s.drop(g)
		return
	}
	var holes []extent
	from := int64(fileHeaderSize)
	holeUpTo := func(end int64) {
		if end-from >= blockSize {
			holes = append(holes, extent{from, end})
		}
	}
	whole := s.walkLive(g, func(sl slot) {
		holeUpTo(int64(sl.offset))
		from = int64(sl.offset) + int64(sl.size)
	})
	if holeUpTo(g.dataSize); !whole || len(holes) == 0 {
		return
	}
	// A read that found its record alive may still be under way.
	s.mu.Lock()
	earlier := g.readers
	g.readers = new(sync.WaitGroup)
	s.mu.Unlock()
	earlier.Wait()
	unit := s.holeUnit(g)
	punch := func(f *os.File) (err error) {
		for i := 0; i < len(holes) && err == nil; i++ {
			if start, end := (holes[i].start+unit-1)&^(unit-1), holes[i].end&^(unit-1); start < end {
				err = unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, start, end-start)
			}
		}
		return err
	}
	_ = g.changeData(func() error { return g.withData(punch) }) // where there are no holes, only whole segments free room
	if _, live := s.contents(g); unit > blockSize && live < g.allocated()/2 {
		s.evict(g) // it is a cache, and there is no other way to this room
	}
}

// holeUnit returns what holes in a segment are multiples of. One that cuts into a folio zeroes some of it, for
// a client that is still being sent it too. No folio is larger than a huge page, which is what one page table maps.
func (s *Store) holeUnit(g *segment) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	if page := int64(os.Getpagesize()); g.lent {
		return page / 8 * page
	}
	return blockSize
}

// pack moves the small records out of segments whose blocks are largely dead, and returns how many bytes that was.
func (s *Store) pack() (moved int64) {
	for _, g := range slices.Clone(s.segments) {
		if _, live := s.contents(g); g.stuck || g.allocated()-live < max(live/sparseShare, 4*blockSize) {
			continue
		}
		// Each step ends when the room does, and frees more for the next.
		for step := int64(1); step > 0 && !g.dropped && moved < packBudget; moved += step {
			step = s.packSome(g, packBudget-moved)
		}
	}
	return moved
}

func (s *Store) packSome(g *segment, budget int64) (moved int64) {
	var chosen slotSet
	s.walkLive(g, func(sl slot) {
		if budget > 0 && int64(sl.size) <= s.packBatch() {
			chosen.add(sl.number)
			budget -= int64(sl.size)
		}
	})
	if chosen == nil {
		return 0
	}
	_, before := s.contents(g)
	_ = s.carry(g, chosen, &s.active) // what counts is how far it has got
	_, after := s.contents(g)
	if before == after || s.makeDurable() != nil {
		return 0
	}
	s.freeDead(g)
	return before - after
}

// packBatch bytes are copied at a time while the file system is full. With their slots and a new segment they fit in the reserve.
func (s *Store) packBatch() int64 { return s.reserveSize() / 4 }

// allocated returns what the segment takes of the file system.
func (g *segment) allocated() (bytes int64) {
	add := func(f *os.File) error {
		var stat unix.Stat_t
		err := unix.Fstat(int(f.Fd()), &stat)
		bytes += stat.Blocks * 512
		return err
	}
	if g.withData(add) != nil || g.withSummary(add) != nil {
		return 0
	}
	return min(bytes, g.size()+2*blockSize) // what is allocated ahead of the end goes back by itself
}
