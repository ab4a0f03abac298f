package cachecore

import "math"

const (
	// maxPinnedSkips bounds the search for a victim in each segment.
	maxPinnedSkips = 1024
	// Of the hits on protected entries that have been used in this epoch, one in moveEvery changes their order.
	moveEvery = 8
)

// A segment lists entries from the most recently used to the least.
type segment struct {
	newest, oldest offset
	size           uint32 // granules
	count          int
}

// before returns the link that leads to r from the newer side, and after the one from the older.
func (l *segment) before(g region, r *record) *offset {
	if r.prev == 0 {
		return &l.newest
	}
	return &g.at(r.prev).next
}

func (l *segment) after(g region, r *record) *offset {
	if r.next == 0 {
		return &l.oldest
	}
	return &g.at(r.next).prev
}

func (l *segment) moveToFront(g region, r *record) {
	if r.prev == 0 {
		return
	}
	o := g.offsetOf(r)
	g.at(r.prev).next, *l.after(g, r) = r.next, r.prev
	r.prev, r.next = 0, l.newest
	g.at(l.newest).prev, l.newest = o, o
}

func (r *record) protected() bool { return r.state >= probation && (r.state-probation)%2 == 1 }

// rank is the state that r passes on when it is replaced or moved, without its stamp.
func (r *record) rank() state {
	if r.protected() {
		return protected
	}
	return probation
}

func (s *shard) segment(r *record) *segment {
	switch {
	case r.state == kept:
		return &s.kept
	case r.protected():
		return &s.protected
	default:
		return &s.probation
	}
}

// enter makes r the newest entry of a segment: kept, probation or protected.
func (s *shard) enter(r *record, in state) {
	r.state = in
	l, o := s.segment(r), s.offsetOf(r)
	r.prev, r.next = 0, l.newest
	*l.after(s.region, r) = o
	l.newest = o
	l.size += r.size
	l.count++
	if in == kept {
		s.account(r, int64(r.size))
	} else {
		s.history.stamp(r)
	}
}

func (s *shard) leave(r *record) {
	l := s.segment(r)
	*l.before(s.region, r) = r.next
	*l.after(s.region, r) = r.prev
	l.size -= r.size
	l.count--
	if r.state == kept {
		s.account(r, -int64(r.size))
	} else {
		s.history.forget(s.history.age(r), r.size)
	}
	r.state = unlisted
}

// use makes r the newest protected entry.
func (s *shard) use(r *record) {
	s.line.hit()
	switch {
	case r.state == protected+s.history.now:
		// Its stamp is right already. Moving it touches three other entries, and a sample of
		// such hits keeps the popular ones in front just as well.
		if s.sample += golden; s.sample < math.MaxUint64/moveEvery {
			s.protected.moveToFront(s.region, r)
		}
	case r.state != kept:
		if r.protected() && s.history.age(r) > s.history.horizon {
			s.line.move(lineStep, r.size)
		}
		s.leave(r)
		s.enter(r, protected)
	}
}

// admit returns the segment for a new entry. One that was evicted lately is protected at once: otherwise
// a new working set larger than the probation segment would be evicted before its second use every time.
func (s *shard) admit(r *record) state {
	held, room := s.probation.size+s.protected.size, s.capacity-s.kept.size
	count := s.probation.count + s.protected.count
	if s.history.advance(held, room) {
		s.line.resize(room, held/uint32(max(count, 1)))
	}
	g, found := s.history.takeGhost(r)
	switch {
	case !found:
		return probation
	case !g.protected && g.age <= s.history.horizon:
		// It was evicted at about the age at which entries on probation are now.
		s.line.move(-lineStep*s.history.weight(g.age-s.oldestAge(&s.probation), count), r.size)
	case g.age > turnover:
		return probation
	case g.protected:
		s.line.move(returnStep*s.history.weight(g.age, count), r.size)
	}
	return protected
}

func (s *shard) oldestAge(l *segment) int {
	if l.count == 0 {
		return 0
	}
	return s.history.age(s.at(l.oldest))
}

// victims returns the segments in the order in which to evict from them. Above the line, protected
// entries compete with those on probation by age alone.
func (s *shard) victims() [2]*segment {
	if s.line.exceededBy(s.protected.size) && s.oldestAge(&s.protected) >= s.oldestAge(&s.probation) {
		return [...]*segment{&s.protected, &s.probation}
	}
	return [...]*segment{&s.probation, &s.protected}
}

// evict removes the least valuable entry that is not pinned, and reports whether there was one.
func (s *shard) evict() bool {
	for _, l := range s.victims() {
		for range min(l.count, maxPinnedSkips) {
			r := s.at(l.oldest)
			if r.pins.Load() == 0 {
				s.history.addGhost(r)
				s.remove(r)
				s.evictions++
				return true
			}
			in := r.rank()
			s.leave(r)
			s.enter(r, in)
		}
	}
	return false
}
