package persist

import (
	"errors"
	"math/bits"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A store that keeps rests on two rules. A record enters the index only when it is on stable storage,
// so the slot before it can be erased at any time. And a record leaves the index, other than for a
// newer one, only when makeDurable has erased every older slot, so none of those can come back.

var (
	errHoldsKept  = errors.New("it holds key-value data, which a cache would evict: use it for that, or use another directory")
	errHoldsCache = errors.New("it holds a cache, not key-value data: empty it, or use another directory")
	errIndexFull  = errors.New("persist: no memory for the index")
	errLoading    = errors.New("persist: the index has not been loaded")
)

// prepareKept makes sure that the directory is usable and will be there after a power cut.
func (s *Store) prepareKept() error {
	if s.health.paused != nil {
		return s.health.paused
	}
	if err := unix.Access(s.options.Dir, unix.W_OK); err != nil {
		return err
	}
	_ = s.takeReserve() // a write asks again
	s.oversize = s.size.Load()+s.segmentSize > s.options.Limit
	dir, err := filepath.Abs(s.options.Dir)
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		err = syncParent(dir)
	}
	return err
}

// syncParent passes over a parent that cannot be read or has no fsync, which is not one that Open
// has made. A failed write-back is another matter: fsync(2) reports it once, and the entry may be lost.
func syncParent(dir string) error {
	parent, err := os.Open(filepath.Dir(dir))
	if err == nil {
		err = errors.Join(parent.Sync(), parent.Close())
	}
	if errors.Is(err, unix.EIO) || errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) {
		return err
	}
	return nil
}

// giveUp leaves the index incomplete for good, and so the files as they are.
func (s *Store) giveUp(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.load.err = err
}

// incomplete reports, and logs, that the load has to stop.
func (s *Store) incomplete() bool {
	s.mu.Lock()
	if s.load.abandoned {
		s.load.err = errIndexFull
	}
	err := s.load.err
	s.mu.Unlock()
	if err != nil {
		s.options.Log.Error("cannot load the disk index: nothing is changed or served until a restart", "error", err)
	}
	return err != nil
}

// makeDurable makes stable storage agree with the index.
func (s *Store) makeDurable() error {
	if s.loading() {
		return errLoading
	} else if s.health.paused != nil {
		return s.health.paused
	}
	// What a killed run has left may hide older slots without being stable itself.
	err := s.syncAll()
	if err == nil {
		err = s.writeCheckpoints()
	}
	jobs := s.takeEraseJobs()
	for _, j := range jobs {
		if err == nil {
			err = j.segment.erase(j.marks, s.scratch.erase[:])
		}
	}
	if err == nil {
		if err = s.unlinkLeftovers(); err == nil {
			err = s.syncAll()
		}
	}
	if err != nil {
		if s.requeueErases(jobs); isFull(err) && s.spare.release() {
			return s.makeDurable() // some file systems need room to overwrite
		}
		s.fail(err)
		return err
	}
	s.endTails()
	s.reportGone()
	return nil
}

func (s *Store) syncAll() error {
	for _, g := range s.segments {
		if err := s.syncSegment(g); err != nil {
			return err
		}
	}
	return s.syncDir()
}

// requeueErases has slots erased anew: a second fsync would succeed without writing what the first has lost.
func (s *Store) requeueErases(jobs []eraseJob) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, j := range jobs {
		for word, set := range j.marks {
			for ; set != 0; set &= set - 1 {
				s.queueErase(j.segment, uint32(word*64+bits.TrailingZeros64(set)))
			}
		}
	}
}

// eraseFailedAppend queues for erasure the slots of a failed append that could not be taken back.
func (s *Store) eraseFailedAppend(g *segment, cost int64, slots []slot) {
	g.summarySize += int64(len(slots)) * slotSize
	g.dataSize += cost - int64(len(slots))*slotSize
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, sl := range slots {
		s.queueErase(g, sl.number)
	}
}

func (s *Store) appendKept(records []Record, cost int64) error {
	if s.loading() {
		return errLoading
	}
	added := 0
	var gone []Note
	for i := range records {
		id := records[i].Key.ID()
		if note, ok := s.watchedNote(id); ok && note != records[i].Note {
			gone = append(gone, note)
		} else if !s.Has(id) {
			added++
		}
	}
	if !s.growIndex(added) {
		return ErrNoRoom
	}
	err := s.replace(records, cost)
	for isFull(err) && s.regainRoom() {
		err = s.replace(records, cost)
	}
	if err == nil {
		s.report(gone)
	}
	return err
}

// replace appends records, and erases the slots of those before them, which the loss of a new slot would
// otherwise bring back. That is left to the kernel, and done once more for stable storage by makeDurable.
func (s *Store) replace(records []Record, cost int64) error {
	if err := s.takeReserve(); err != nil {
		s.fail(err)
		return err
	}
	if err := s.compactFor(cost + int64(len(records))*slotSize); err != nil {
		return err
	}
	if err := s.limitTails(len(records)); err != nil {
		return err
	}
	replaced := map[*segment]slotSet{}
	err := s.append(&s.active, records, nil, true, func(r *Record, g *segment, sl slot) {
		if e := s.index.find(sl.id); e != nil && (r.Withdrawn == nil || !r.Withdrawn.Load()) {
			old := s.handles[e.handle()]
			slots := replaced[old]
			slots.add(e.slot())
			replaced[old] = slots
		}
		s.commit(r, g, sl)
	})
	for g, slots := range replaced {
		_ = g.overwrite(slots, &replacedSlot, s.scratch.erase[:]) // makeDurable reports a failure
	}
	return err
}

// Delete removes records from a store that keeps. After an error they may be there or not.
func (s *Store) Delete(ids ...ID) error {
	if err := s.beginChange(); err != nil {
		return err
	}
	defer s.writing.Unlock()
	if !s.settled() {
		if err := s.makeDurable(); err != nil {
			return err
		}
	}
	for _, id := range ids {
		if note, ok := s.watchedNote(id); ok {
			s.gone = append(s.gone, note)
		}
		s.Forget(id)
	}
	return s.makeDurable()
}

// settled reports whether the store works, and has no older slots to erase.
func (s *Store) settled() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.load == nil && s.paused == nil && !s.toErase
}

// noteGone remembers the note of the record in a slot, if that is the current one.
func (s *Store) noteGone(id ID, g *segment, slot uint32) {
	s.mu.Lock()
	current := s.entryAt(id, g, slot) != nil
	s.mu.Unlock()
	if current && s.options.Keep {
		if note, ok := s.watchedNote(id); ok {
			s.gone = append(s.gone, note)
		}
	}
}

// watchedNote reports false for a record that is absent, not Watched, or cannot be read.
func (s *Store) watchedNote(id ID) (Note, bool) {
	s.mu.Lock()
	l := s.index.linkOf(id)
	watched := l != 0 && s.index.marks(l)&Watched != 0
	s.mu.Unlock()
	if !watched {
		return Note{}, false
	}
	r, err := (&Cursor{store: s}).read(l, Filter{})
	return r.Note, err == nil
}

func (s *Store) reportGone() {
	s.report(s.gone)
	s.gone = nil
}

func (s *Store) report(gone []Note) {
	for _, note := range gone {
		if s.options.Gone != nil {
			s.options.Gone(note)
		}
	}
}
