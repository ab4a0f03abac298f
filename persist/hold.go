package persist

const (
	// Held records make up at most heldShare sixteenths of the limit: enough for a value of half the
	// limit, and little enough that new records always find room.
	heldShare = 10
	maxHeld   = 1 << 17
)

// Hold keeps the record under id from being evicted, or swept once it has expired, until Unhold.
// It can still be replaced, forgotten, or lost to a failing disk. Holds are not counted, and a store
// that keeps has no need of them. Hold does not wait for the disk.
//
// For a record that is yet to be written, coming is its [Cost]; with 0, Hold reports false unless the
// record is there. It also does so beyond five eighths of the limit, 131,072 records, or half of a full index.
func (s *Store) Hold(id ID, coming int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	e, cost := s.index.find(id), coming
	if e != nil && !s.handles[e.handle()].leaving {
		cost = e.cost()
	}
	if cost <= 0 || s.isHeld(id) {
		return cost > 0
	}
	if s.heldCost+cost > s.options.Limit/16*heldShare || len(s.held) == maxHeld || s.indexFull && len(s.held) >= s.index.capacity()/2 {
		return false
	}
	s.held[id] = cost
	if s.heldCost += cost; e != nil {
		s.handles[e.handle()].held += e.cost()
	}
	return true
}

// Unhold ends the hold on id, if there is one. It does not wait for the disk.
func (s *Store) Unhold(id ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.index.find(id); e != nil && s.isHeld(id) {
		s.handles[e.handle()].held -= e.cost()
	}
	s.heldCost -= s.held[id]
	delete(s.held, id)
}

// isHeld is for a caller that holds mu.
func (s *Store) isHeld(id ID) bool { return s.held[id] != 0 }

// evict drops a segment unless something in it is held, and reports whether it did. The look and the
// end of new holds are one step, so a hold that comes after the segment's review is not lost.
func (s *Store) evict(g *segment) bool {
	s.mu.Lock()
	free := g.held == 0
	g.leaving = g.leaving || free
	s.mu.Unlock()
	if free {
		s.drop(g)
	}
	return free
}

func (s *Store) heldCostIn(g *segment) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return g.held
}

// carryHeld copies the held records of a segment to the survivor segment, and nothing else.
func (s *Store) carryHeld(g *segment) {
	chosen := make(slotSet, g.slots()/64+1)
	s.scratch.reader.walk(g, func(slots []slot) {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, sl := range slots {
			if sl.kind == slotRecord && s.isHeld(sl.id) {
				chosen.add(sl.number)
			}
		}
	})
	_ = s.carry(g, chosen, &s.survivor) // what is not copied keeps the segment
}
