package persist

import (
	"errors"
	"slices"
)

// This file is how a store that keeps finds room.

// slackShare of the limit (one in so many) is never live, so that compaction always has something to gain.
const slackShare = 16

// Usage is what a caller needs to admit writes to a store that keeps.
type Usage struct {
	Live, Room int64 // the cost of all records, and how high it may go
	Spare      int   // records that the index can take without growing
	Err        error // why nothing can be written at present
}

// Cost returns what a record with a key and a value of so many bytes together takes of [Usage.Room].
func Cost(bytes int) int64 { return int64(headSize + bytes + slotSize) }

// Usage does not wait for the disk. largest is the cost of the largest record that the caller writes.
func (s *Store) Usage(largest int64) Usage {
	s.mu.Lock()
	defer s.mu.Unlock()
	u := Usage{Live: s.live, Spare: s.index.spare(), Err: s.paused}
	u.Room = s.options.Limit - s.options.Limit/slackShare - max(s.segmentSize, largest)
	if s.load != nil {
		u.Err = errLoading
	}
	return u
}

// Grow reports whether the index has, or could be given, room for so many more records, at most 2,048.
// It does not wait for the disk.
func (s *Store) Grow(records int) bool { return s.growIndex(records) }

// Stat returns the cost and marks of the record under id, or zero. It does not wait for the disk.
func (s *Store) Stat(id ID) (cost int64, _ Marks) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.index.linkOf(id); l != 0 {
		return s.index.at(l).cost(), s.index.marks(l)
	}
	return 0, 0
}

// Expirable reports whether Expire may find something. It does not wait for the disk.
func (s *Store) Expirable(now int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.handles[:], func(g *segment) bool { return g != nil && g.entries > 0 && g.soonest <= now })
}

// Expire removes from a store that keeps all the records that have expired by now.
func (s *Store) Expire(now int64) error {
	if err := s.beginChange(); err != nil {
		return err
	}
	defer s.writing.Unlock()
	if err := s.makeDurable(); err != nil {
		return err
	}
	for _, g := range s.segments {
		if g.soonest <= now { // only the writer changes it
			s.sweep(g, now)
		}
	}
	return s.makeDurable()
}

// maintainKept follows makeDurable.
func (s *Store) maintainKept(now int64) {
	budget, compacted := sweepBudget, false
	for _, g := range s.segments {
		if budget > 0 && s.due(g, now) {
			s.sweep(g, now)
			budget -= int(g.slots())
		}
	}
	for _, g := range slices.Clone(s.segments) {
		entries, live := s.contents(g)
		if entries == 0 || !compacted && !g.stuck && s.wasteful(g, live) && s.mayCopy(live) {
			compacted = compacted || entries > 0
			_ = s.compact(g) // its failures are in s.health
		}
	}
	_ = s.makeDurable()
}

// mayCopy lets a store whose limit has been lowered go further beyond it, as that is the only way back.
func (s *Store) mayCopy(live int64) bool {
	return live == 0 || s.oversize || s.used()+live+2*segmentOverhead <= s.options.Limit
}

// compactFor makes room for cost bytes, and if it can, for the copies of the compaction after that.
func (s *Store) compactFor(cost int64) error {
	for lap := len(s.segments); ; lap-- {
		free := s.options.Limit - s.used() - cost - 4*segmentOverhead
		g, largest := s.mostWasteful()
		switch {
		case free >= max(largest, s.segmentSize, cost) && len(s.segments) < maxSegments-2:
			s.oversize = false
			return nil
		case g == nil || lap < 0:
			if free < 0 {
				return ErrNoRoom
			}
			return nil
		}
		if err := s.compact(g); err != nil {
			return err
		}
	}
}

// mostWasteful returns the segment that compaction gains most from, or nil; and the most that is live in any.
func (s *Store) mostWasteful() (best *segment, largest int64) {
	most := int64(0)
	for _, g := range s.segments {
		_, live := s.contents(g)
		largest = max(largest, live)
		if waste := g.size() - segmentOverhead - live; waste > most && !g.stuck && s.mayCopy(live) {
			best, most = g, waste
		}
	}
	return best, largest
}

// compact deletes a segment once all its records have stable copies.
func (s *Store) compact(g *segment) error {
	if entries, _ := s.contents(g); entries > 0 {
		if err := s.carry(g, nil, &s.active); err != nil && !errors.Is(err, ErrNoRoom) {
			return err
		}
	}
	// Its slots may be all that hides older ones.
	if err := s.makeDurable(); err != nil {
		return err
	}
	if entries, _ := s.contents(g); entries > 0 {
		g.stuck = true
		return nil
	}
	s.drop(g)
	return s.health.paused
}
