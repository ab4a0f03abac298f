package cachecore

// clearBatch entries are removed for each hold of a shard's lock.
const clearBatch = 256

// Clear removes every entry, kept ones too, and gives the pages that are free then back to the kernel.
// Those who have an entry pinned keep its bytes, and the store stays usable. Its time grows with the store.
func (s *Store) Clear() {
	for i := range s.shards {
		// The bound is for a store that is being filled meanwhile.
		sh := &s.shards[i]
		for left := sh.span() / minBlock / clearBatch; left > 0 && sh.removeSome(); {
			left--
		}
	}
	for i := range s.shards {
		s.shards[i].releaseFree()
	}
}

// removeSome reports whether there may be more.
func (s *shard) removeSome() bool {
	s.mu.Lock()
	defer s.unlock()
	for range clearBatch {
		o := max(s.probation.oldest, s.protected.oldest, s.kept.oldest)
		if o == 0 {
			return false
		}
		s.remove(s.at(o))
	}
	return true
}

func (s *shard) releaseFree() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.lists {
		for ; o != 0; o = s.at(o).next {
			releasePages(s.at(o).block()[minBlock*granule:])
		}
	}
}
