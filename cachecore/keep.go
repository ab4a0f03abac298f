package cachecore

// A store that keeps entries cannot even out its shards by eviction. So it has few, each with room
// for so many parts that they fill at about the same rate.
const (
	keepShards     = 32
	keepShardParts = 256
)

// A Keeper lets a store have entries that are never evicted. Its methods are called with no lock of the store's held.
type Keeper interface {
	// Now returns the time, so that expired entries can make way.
	Now() int64
	// Orphaned says that the kept owner of a body is gone and released. A store with a Keeper
	// deletes no parts unless it is told to.
	Orphaned(body Body, parts int)
}

// Keep is PublishTagged for an entry that stays until it expires or is removed. The store must have a Keeper.
func (e Entry) Keep(size int, expires int64, tags []uint64) error {
	return e.publish(size, expires, tags, true)
}

// Kept returns the bytes that kept entries take, and those that all entries may take.
func (s *Store) Kept() (used, capacity int64) {
	return s.kept.Load() * granule, s.capacity.Load() * granule
}

// KeptSize returns the entry's share of [Store.Kept], apart from its tags.
func (e Entry) KeptSize() int64 {
	e.shard.mu.Lock()
	defer e.shard.mu.Unlock()
	if e.rec.state != kept {
		return 0
	}
	return int64(e.rec.size) * granule
}

// ReclaimSome looks at about reclaimSteps times sweepBatch buckets.
const reclaimSteps = 64

// Reclaim removes expired entries until enough says so, and reports whether it did. It may search the whole store.
func (s *Store) Reclaim(now int64, enough func() bool) bool {
	for {
		if satisfied, more := s.ReclaimSome(now, enough); !more {
			return satisfied
		}
	}
}

// ReclaimSome is Reclaim for a caller that must not take long. If it gives up, it reports that there is more to search.
func (s *Store) ReclaimSome(now int64, enough func() bool) (satisfied, more bool) {
	for steps := 0; steps < reclaimSteps; {
		before := steps
		for i := range s.shards {
			if s.shards[i].sweepSome(now) {
				if steps++; enough() {
					return true, false
				}
			}
		}
		if steps == before {
			return false, false
		}
	}
	return false, true
}

// reserveIn tries again after expired entries have gone, in any shard, since their parts lie in all.
func (s *Store) reserveIn(sh *shard, hash uint32, key []byte, size int) (Entry, error) {
	e, err := sh.reserve(hash, key, size)
	if err != nil && s.keeper != nil && size <= sh.largestValue(key) {
		before := s.kept.Load()
		s.ReclaimSome(s.keeper.Now(), func() bool {
			if after := s.kept.Load(); after != before {
				before = after
				e, err = sh.reserve(hash, key, size)
			}
			return err == nil
		})
	}
	return e, err
}

// account follows a change in the size of what r's state covers.
func (s *shard) account(r *record, granules int64) {
	if r.state == kept || r.state == keptTags {
		s.store.kept.Add(granules)
	}
}
