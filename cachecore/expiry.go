package cachecore

const (
	// sweepsPerLap calls of Sweep cover a whole shard.
	sweepsPerLap = 16
	// sweepBatch buckets are looked at for each hold of the lock.
	sweepBatch = 128
)

// A sweep walks a shard's index, which unlike its heap keeps its order between two steps.
type sweep struct {
	cursor  int
	soonest int64 // no entry expires earlier
	seen    int64 // the earliest expiry met or added in this lap
}

func (w *sweep) note(expires int64) {
	w.soonest, w.seen = min(w.soonest, expires), min(w.seen, expires)
}

func (s *shard) expire(r *record) {
	s.remove(r)
	s.expirations++
}

// Sweep frees expired entries that nobody asks for, so that live ones are not evicted in their
// stead. One call covers a sixteenth of the store and holds no lock for long; call it about once
// a second from a goroutine that may take some milliseconds.
func (s *Store) Sweep(now int64) {
	for i := range s.shards {
		sh := &s.shards[i]
		for left := len(sh.buckets)/sweepsPerLap + 1; left > 0 && sh.sweepSome(now); {
			left -= sweepBatch
		}
	}
	for {
		select {
		case o := <-s.orphans:
			s.deleteParts(o)
		default:
			return
		}
	}
}

// sweepSome reports false if nothing in the shard can have expired.
func (s *shard) sweepSome(now int64) bool {
	s.mu.Lock()
	defer s.unlock()
	w := &s.sweep
	if w.soonest > now {
		return false
	}
	end := min(w.cursor+sweepBatch, len(s.buckets))
	for ; w.cursor < end; w.cursor++ {
		for o := s.buckets[w.cursor]; o != 0; {
			r := s.at(o)
			if o = r.chain; r.keyLen == 0 {
				continue
			}
			if block := s.tagsOf(r); block != nil {
				o = block.chain
			}
			if expires := r.expires.Load(); expires <= now {
				s.expire(r)
			} else {
				w.seen = min(w.seen, expires)
			}
		}
	}
	if w.cursor == len(s.buckets) {
		*w = sweep{soonest: w.seen, seen: Never}
	}
	return true
}
