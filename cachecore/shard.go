package cachecore

import (
	"math/rand/v2"
	"sync"
)

// slackShare is the part of a shard (one in so many) that may lie free in holes too small for a
// request before entries are moved together. Until then the next victim is evicted instead.
const slackShare = 16

// A shard is a cache of its own, behind one lock.
type shard struct {
	mu                         sync.Mutex
	store                      *Store
	buckets                    []offset
	probation, protected, kept segment
	orphans                    []orphan // bodies whose owners went while the lock was held
	heap
	ceded uint32 // blocks

	chains []offset // of tags; nil unless the store indexes them
	walks  []*walk
	salt   uint64

	sample  uint64 // steps by the golden ratio, so that no cycle of requests keeps time with it
	history history
	line    line
	sweep   sweep

	evictions, expirations int64
	_                      [cacheLine]byte
}

func (s *shard) init(store *Store, mem []byte, tags bool) {
	count := len(mem) / bytesPerBucket
	s.store = store
	s.buckets, mem = carve[offset](mem, count)
	s.history.ghosts, mem = carve[uint32](mem, count/2)
	if tags {
		s.chains, mem = carve[offset](mem, len(mem)/bytesPerTagBucket)
		s.salt = rand.Uint64()
	}
	s.heap.init(mem)
	store.capacity.Add(int64(s.capacity))
	s.sweep = sweep{soonest: Never, seen: Never}
}

// unlock also drops orphaned parts, which lie in other shards: no two locks are ever held at once.
func (s *shard) unlock() {
	if s.orphans == nil {
		s.mu.Unlock()
		return
	}
	orphans := s.orphans
	s.orphans = nil
	s.mu.Unlock()
	for _, o := range orphans {
		if keeper := s.store.keeper; keeper != nil {
			keeper.Orphaned(o.body, o.parts)
		} else {
			s.store.DeleteParts(o.body, o.parts)
		}
	}
}

func (s *shard) pin(r *record, use bool) Entry {
	if r == nil {
		return Entry{}
	}
	r.pins.Add(1)
	if use {
		s.use(r)
	}
	return Entry{s, r}
}

func (s *shard) largestValue(key []byte) int { return int(s.span())*granule/2 - len(key) }

func (s *shard) reserve(hash uint32, key []byte, size int) (Entry, error) {
	if size < 0 || size > s.largestValue(key) {
		return Entry{}, ErrTooLarge
	}
	length := recordSize + len(key) + size
	s.mu.Lock()
	defer s.unlock()
	o := s.allocate(granules(length))
	if o == 0 {
		return Entry{}, ErrFull
	}
	r := s.at(o)
	*r = record{
		size: r.size, sizeBefore: r.sizeBefore, state: unlisted,
		padding: uint8(int(r.size)*granule - length), keyLen: uint16(len(key)), hash: hash,
	}
	r.pins.Store(gone | 1)
	copy(r.key(), key)
	return Entry{s, r}, nil
}

// allocate may need several times size free: ceded blocks cut the heap into stretches,
// and only what is free within one of them can be joined.
func (s *shard) allocate(size uint32) offset {
	for stretch := range s.ceded + 1 {
		if o := s.gather(size, uint64(size)*uint64(stretch+1)); o != 0 {
			return o
		}
	}
	return 0
}

// gather evicts until a block of size granules turns up, or want are free beyond the slack.
func (s *shard) gather(size uint32, want uint64) offset {
	for {
		if o := s.take(size); o != 0 {
			return o
		}
		if uint64(s.free) >= want+uint64(s.capacity/slackShare) || !s.evict() {
			break
		}
	}
	if s.free < size {
		return 0
	}
	return s.compact(size)
}

func (s *shard) cut(r *record, length int) {
	s.trim(s.offsetOf(r), granules(length))
	r.padding = uint8(int(r.size)*granule - length)
}

func (s *shard) publish(r, tags *record, keep bool) {
	in, old := s.admit(r), s.findTwin(r)
	if tags != nil {
		s.linkTags(tags, s.tagsOf(old))
	}
	if old != nil {
		in = old.rank()
		if r.keyLen != 0 && old.body() == r.body() {
			old.parts = 0 // the new entry has taken them over
		}
		s.remove(old)
	}
	r.pins.And(^uint32(gone))
	bucket := s.bucket(r.hash)
	if tags != nil {
		tags.chain, *bucket = *bucket, s.offsetOf(tags)
	}
	r.chain, *bucket = *bucket, s.offsetOf(r)
	if keep {
		in = kept
	}
	s.enter(r, in)
	s.sweep.note(r.expires.Load())
}

// remove takes r out of the index. Its block is freed now, or by whoever releases it last.
func (s *shard) remove(r *record) {
	s.untag(r)
	*s.linkTo(r.hash, s.offsetOf(r)) = r.chain
	was := r.state
	if s.leave(r); was == kept {
		r.state = unkept
	}
	if r.pins.Or(gone) == 0 {
		s.discard(r)
	}
}

func (s *shard) discard(r *record) {
	if r.keyLen != 0 && r.parts != 0 && (s.store.keeper == nil || r.state == unkept) {
		// An unpublished copy of an owner leaves the parts to the published one.
		if twin := s.findTwin(r); twin == nil || twin.body() != r.body() {
			s.orphans = append(s.orphans, orphan{r.body(), int(r.parts)})
		}
	}
	if r.standsIn() {
		at, _ := r.slot()
		s.store.file.Load().remove(at)
	}
	s.give(s.offsetOf(r))
}
