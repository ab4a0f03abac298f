package persist

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// Flush hands all removals so far to the kernel. An error means that some could come undone
// at the next start; the store keeps trying.
func (s *Store) Flush() error {
	s.writing.Lock()
	err := s.settle()
	s.writing.Unlock()
	if !errors.Is(err, errUnrecorded) {
		return err
	}
	<-s.loaded
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.settle()
}

var errUnrecorded = errors.New("persist: removals wait for the index to load")

// settle makes the files agree with the index.
func (s *Store) settle() error {
	if s.yielded {
		return ErrYielded
	} else if s.options.Keep {
		return s.makeDurable()
	}
	recorded := s.recordRemovals()
	s.eraseQueued()
	if !recorded {
		return errUnrecorded
	}
	if len(s.leftovers) > 0 && s.health.paused != nil {
		return s.health.paused
	}
	return s.unlinkLeftovers()
}

// recordRemovals writes down the removals that the loader has yet to apply, and reports whether that is all of them.
func (s *Store) recordRemovals() bool {
	s.mu.Lock()
	l := s.load // it stays, since the load ends under s.writing
	if l == nil {
		s.mu.Unlock()
		return true
	}
	ids, failed := l.removals, false
	l.removals = nil
	s.mu.Unlock()
	for some := range slices.Chunk(ids, lockStep) {
		failed = failed || s.makeRoom(int64(len(some))*slotSize, 0) != nil || s.append(&s.active, nil, some, true, nil) != nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	l.unrecorded = l.unrecorded || failed
	return !l.unrecorded
}

// An eraseJob is the slots to clear in one segment.
type eraseJob struct {
	segment *segment
	marks   slotSet
}

func (s *Store) takeEraseJobs() (jobs []eraseJob) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.toErase {
		for _, g := range s.segments {
			if g.toErase != nil {
				jobs = append(jobs, eraseJob{g, g.toErase})
				g.toErase = nil
			}
		}
		s.toErase = false
	}
	return jobs
}

// eraseQueued clears the slots of records that are gone. Where that fails, the whole segment goes.
func (s *Store) eraseQueued() {
	for _, j := range s.takeEraseJobs() {
		if err := j.segment.erase(j.marks, s.scratch.erase[:]); err != nil {
			s.fail(err)
			s.dropOutOfTurn(j.segment)
		}
	}
}

// dropOutOfTurn drops a segment out of turn. During a load it may be all that hides older records, so those go first.
func (s *Store) dropOutOfTurn(g *segment) {
	for s.loading() && !g.dropped {
		s.drop(s.segments[0])
	}
	s.drop(g)
}

// drop evicts what is left in a segment and deletes it.
func (s *Store) drop(g *segment) {
	if g.dropped {
		return
	}
	s.mu.Lock()
	g.leaving, g.dropped = true, true
	s.mu.Unlock()
	s.evictAll(g)
	s.mu.Lock()
	s.handles[g.handle] = nil
	s.stats.Segments--
	s.mu.Unlock()
	s.segments = slices.DeleteFunc(s.segments, func(other *segment) bool { return other == g })
	s.seal(g)
	_ = s.closeSegment(g) // nothing in it is wanted any more
	s.leftovers = append(s.leftovers, leftover{g.serial, g.size() + g.ahead})
	_ = s.unlinkLeftovers() // it has been logged, and settle tries again
}

func (s *Store) evictAll(g *segment) {
	if entries, _ := s.contents(g); entries == 0 {
		return
	}
	s.scratch.reader.walk(g, func(slots []slot) {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, sl := range slots {
			if e := s.entryAt(sl.id, g, sl.number); e != nil {
				s.unindex(e)
				s.stats.Evicted++
			}
		}
	})
	for _, sl := range s.indexedSlots(g) {
		s.discard(sl.id, g, sl.number, &s.stats.Evicted)
	}
}

func (s *Store) contents(g *segment) (entries int, live int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return g.entries, g.live
}

// A leftover is a segment that is no longer used but still on the disk, where it counts against the limit.
type leftover struct {
	serial uint64
	size   int64
}

func (s *Store) unlinkLeftovers() error {
	for ; len(s.leftovers) > 0; s.leftovers = s.leftovers[1:] {
		s.unsynced = true
		if err := unlinkSegment(s.options.Dir, s.leftovers[0].serial); err != nil {
			s.fail(err)
			return err
		}
		s.size.Add(-s.leftovers[0].size)
	}
	return nil
}

// unlinkSegment begins with the summary, without which the data is nothing. It leaves alone
// whatever has one of the names but is not a plain file.
func unlinkSegment(dir string, serial uint64) error {
	for _, suffix := range [...]string{summarySuffix, dataSuffix} {
		path := filepath.Join(dir, fileName(serial, suffix))
		info, err := os.Lstat(path)
		if err == nil && info.Mode().IsRegular() {
			err = os.Remove(path)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
