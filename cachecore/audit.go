package cachecore

// Audit shows leaks. It returns the number of entries that are pinned, and the bytes that are neither
// free nor in the index, so that no eviction could win them back. Both are 0 once every [Entry] has been
// released. Pinning keeps no count, so this visits every entry, and a shard is locked while it has its turn.
func (s *Store) Audit() (pinned int, stray int64) {
	for i := range s.shards {
		sh := &s.shards[i]
		sh.mu.Lock()
		pinned += sh.pinned()
		stray += (int64(sh.capacity-sh.free) - sh.indexed()) * granule
		sh.mu.Unlock()
	}
	return pinned, stray
}

func (s *shard) pinned() (count int) {
	for o := s.first; o != s.end; o += offset(s.at(o).size) {
		if r := s.at(o); r.state != vacant && r.pins.Load() != 0 {
			count++
		}
	}
	return count - int(s.ceded)
}

func (s *shard) indexed() (granules int64) {
	for _, o := range s.buckets {
		for ; o != 0; o = s.at(o).chain {
			granules += int64(s.at(o).size)
		}
	}
	return granules
}
