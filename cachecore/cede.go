package cachecore

const (
	// A shard cedes a block of one in cedeShare of its size at a time. Such a block never moves,
	// so they must be few, or no room for a part would be left between them.
	cedeShare = 8
	// A step is at most cedeParts parts, or cedeBytes if that is more: the shard is locked while it is cleared.
	cedeParts = 4
	cedeBytes = 4 << 20
)

// Cede gives some of the store's memory back to the kernel for good, so that the caller can spend it
// on something else, and returns how many bytes. It evicts what it must. It returns 0 once half
// of the store is gone, or while pinned or kept entries are in the way.
func (s *Store) Cede() int {
	for range s.shards {
		sh := &s.shards[s.ceding.Add(1)%uint32(len(s.shards))]
		if r := sh.cede(); r != nil {
			return releasePages(r.value())
		}
	}
	return 0
}

// cede returns a block that is pinned for ever.
func (s *shard) cede() *record {
	part := granules(s.store.partSize)
	size := min(s.span()/cedeShare, max(cedeParts*part, cedeBytes/granule))
	s.mu.Lock()
	defer s.unlock()
	// The block may come out a little larger than asked for.
	if s.capacity < size+max(s.span()/2-cedeShare*minBlock, 3*part) {
		return nil
	}
	// Kept entries cannot make way, and must go on leaving room for others.
	if s.kept.size > (s.capacity-size)/8*7 {
		return nil
	}
	o := s.allocate(size)
	if o == 0 {
		return nil
	}
	r := s.at(o)
	*r = record{size: r.size, sizeBefore: r.sizeBefore, state: unlisted}
	r.pins.Store(1)
	s.capacity -= r.size
	s.store.capacity.Add(-int64(r.size))
	s.ceded++
	return r
}
