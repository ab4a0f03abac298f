package cachecore

const (
	// protectedShare of a shard, in fifths, is kept for entries that have been used again.
	protectedShare = 4
	// maxPinnedSkips bounds the search for a victim in each segment.
	maxPinnedSkips = 1024
	// ghostSteps is how often the ghosts' clock ticks while one shardful is evicted.
	ghostSteps = 16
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

func (s *shard) segment(r *record) *segment {
	switch r.state {
	case protected:
		return &s.protected
	case kept:
		return &s.kept
	default:
		return &s.probation
	}
}

func (s *shard) enter(r *record, in state) {
	r.state = in
	l, o := s.segment(r), s.offsetOf(r)
	r.prev, r.next = 0, l.newest
	*l.after(s.region, r) = o
	l.newest = o
	l.size += r.size
	l.count++
	s.account(r, int64(r.size))
}

func (s *shard) leave(r *record) {
	l := s.segment(r)
	*l.before(s.region, r) = r.next
	*l.after(s.region, r) = r.prev
	l.size -= r.size
	l.count--
	s.account(r, -int64(r.size))
	r.state = unlisted
}

func (s *shard) use(r *record) {
	if r.state == probation || r.state == protected && r.prev != 0 {
		s.leave(r)
		s.protect(r)
	}
}

// protect makes r the newest protected entry. Those that it displaces get another term of probation.
func (s *shard) protect(r *record) {
	s.enter(r, protected)
	for s.protected.size > (s.capacity-s.kept.size)/5*protectedShare {
		oldest := s.at(s.protected.oldest)
		s.leave(oldest)
		s.enter(oldest, probation)
	}
}

// evict removes the least valuable entry that is not pinned, and reports whether there was one.
func (s *shard) evict() bool {
	for _, l := range [...]*segment{&s.probation, &s.protected} {
		for range min(l.count, maxPinnedSkips) {
			r := s.at(l.oldest)
			if r.pins.Load() == 0 {
				s.addGhost(r)
				s.remove(r)
				s.evictions++
				return true
			}
			in := r.state
			s.leave(r)
			s.enter(r, in)
		}
	}
	return false
}

// Ghosts remember what was evicted lately: 16 bits of the hash, and when. Without them, a new
// working set larger than the probation segment would be evicted before its second use every
// time, while the old one sat protected for ever.

func (s *shard) ghost(hash uint32) *uint32 {
	return &s.ghosts[uint64(hash)*uint64(len(s.ghosts))>>32]
}

func (s *shard) ghostTime() uint16 { return uint16(s.evicted / uint64(s.span()/ghostSteps)) }

func (s *shard) addGhost(r *record) {
	s.evicted += uint64(r.size)
	*s.ghost(r.hash) = (r.hash|1)<<16 | uint32(s.ghostTime())
}

// recentlyEvicted reports whether the entry would still be here had the whole shard been its to use.
func (s *shard) recentlyEvicted(hash uint32) bool {
	g := *s.ghost(hash)
	return g>>16 == (hash|1)&0xffff && s.ghostTime()-uint16(g) <= ghostSteps*protectedShare/5
}
