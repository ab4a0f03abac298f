package persist

import "slices"

// This file is how a cache finds room. Segments take turns. One that is mostly worth keeping goes to
// the back of the queue as it is. From any other, what is worth keeping is copied to the survivor segment,
// apart from new records, so that its next turns are likely to cost no copy.

// Shares of the store, in sixteenths.
const (
	// Records that have been used since their last turn stay while the protected ones make up less
	// than usedShare. Protected ones that have lain idle stay while it is less than idleShare. So a
	// scan leaves at least half of the store alone, and a new working set displaces an old one.
	usedShare = 12
	idleShare = 8
	// Segments are passed over while the retained ones, with all that is dead or idle in them,
	// make up less than retainedShare. The rest is where new records prove themselves.
	retainedShare = 14
)

// makeRoom reclaims segments in turn until there is room for cost bytes and so many index entries.
func (s *Store) makeRoom(cost int64, entries int) error {
	// After a whole lap, whatever is left has been spared once, and only what is held is spared again.
	// The two laps after that cover the copies too.
	lap := len(s.segments)
	for turn := 0; s.health.paused == nil; turn++ {
		if s.size.Load()+cost+s.reserve() <= s.options.Limit && len(s.segments) < maxSegments-2 && s.growIndex(entries) {
			return nil
		}
		if len(s.segments) == 0 || turn > 3*lap {
			return ErrNoRoom
		}
		g := s.segments[0]
		if s.loading() { // the order must stay, and nothing can be copied
			if !s.evict(g) {
				return ErrNoRoom
			}
			continue
		}
		// Turns are not in order of age, so no slot may depend on being hidden by this segment's.
		if s.eraseQueued(); !g.dropped && !s.reclaim(g, turn < lap) {
			s.segments = append(slices.Delete(s.segments, 0, 1), g)
		}
	}
	return s.health.paused
}

// reserve is the room kept free for the copies, which exist before their segment is deleted.
func (s *Store) reserve() int64 {
	size := s.segmentSize
	if len(s.segments) > 0 {
		size = max(size, s.segments[0].size())
	}
	return min(size, s.options.Limit/4) + 4*segmentOverhead
}

// reclaim gives the first segment its turn, and reports false if it is to be passed over.
func (s *Store) reclaim(g *segment, lenient bool) bool {
	s.seal(g)
	var chosen slotSet
	var cost int64
	if lenient {
		chosen, cost = s.review(g)
	}
	switch held := s.heldCostIn(g); {
	case held > g.size()/8*7, // copying would gain next to nothing
		cost > g.size()/2 && s.retainedWith(g) <= s.share(retainedShare):
		g.retained = true
		return false
	case cost > 0:
		_ = s.carry(g, chosen, &s.survivor) // what is not copied is evicted
	case held > 0:
		s.carryHeld(g)
	}
	return s.evict(g)
}

func (s *Store) share(sixteenths int64) int64 { return s.size.Load() / 16 * sixteenths }

func (s *Store) retainedWith(g *segment) (size int64) {
	for _, other := range s.segments {
		if other.retained || other == g {
			size += other.size()
		}
	}
	return size
}

// review returns the records of a segment that are worth keeping, and their cost.
func (s *Store) review(g *segment) (chosen slotSet, cost int64) {
	w := window{file: g}
	s.walkLive(g, func(sl slot) {
		if s.grade(g, sl, s.judge(&w, sl, g.readAhead())) {
			chosen.add(sl.number)
			cost += int64(sl.size) + slotSize
		}
	})
	return chosen, cost
}

// grade settles whether a record is protected until its next turn, and reports whether it is worth keeping.
func (s *Store) grade(g *segment, sl slot, worth Worth) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.entryAt(sl.id, g, sl.number)
	if e == nil {
		return false
	}
	var share int64
	if e.place&flagProtected != 0 {
		s.protected -= e.cost()
		share = s.share(idleShare)
	}
	if e.place&flagUsed != 0 || worth == Hot {
		share = s.share(usedShare)
	}
	// What is held takes its room from the protected share, and not from that of new records.
	if e.place &^= flagMask; s.protected+e.cost() > share && !s.isHeld(sl.id) {
		return worth == Needed
	}
	e.place |= flagProtected
	s.protected += e.cost()
	return true
}

// judge reads only the record's key and note, unverified: the worst that damage can do here is a wrong guess.
func (s *Store) judge(w *window, sl slot, ahead int) Worth {
	if s.options.Judge == nil {
		return Ordinary
	}
	head, err := w.at(sl.offset, headSize, ahead)
	if err == nil && headSize+keyLength(head) <= int(sl.size) {
		if head, err = w.at(sl.offset, headSize+keyLength(head), ahead); err == nil {
			r := parseRecord(head)
			return s.options.Judge(r.Key, r.Note)
		}
	}
	return Ordinary
}
