// Package cachecore keeps bytes by key in a fixed amount of memory that the garbage collector
// never sees: values, keys, index and recency lists all live in one anonymous mapping.
//
// A small value is one [Entry]. A large one is an entry that owns a [Body], whose fixed-size
// parts are entries of their own, each admitted, promoted and evicted by itself. Eviction is
// segmented LRU, so one pass over cold data does not push out what has been used twice. Where that
// loses hits against plain LRU, as when the popular keys keep changing, it turns into plain LRU.
//
// A part that is sent often can be moved to a file, for sendfile: see [Store.MoveToFile].
// A store with a [Keeper] can also have entries that are never evicted, and [Store.Scan] finds entries by tag.
//
// Every Entry that a method returns is pinned: its bytes neither move nor change hands until
// it is released. Times are in any one unit that the caller likes. All methods are safe for
// concurrent use.
package cachecore

import (
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// Never is the expiry time of an entry that stays until it is evicted or deleted.
const Never = math.MaxInt64

const (
	maxKey      = math.MaxUint16
	minMemory   = 64 << 10
	maxPartSize = 64 << 20
	maxShards   = 256
	// A shard has room for so many parts, or bytes if that is more, that its LRU order stands for the store's.
	shardParts   = 32
	minShardSize = 4 << 20
)

var (
	// ErrTooLarge means that an entry could not be stored even in an empty store, or has no key.
	ErrTooLarge = errors.New("cachecore: key or value is too large")
	// ErrFull means that pinned or kept entries leave no room.
	ErrFull = errors.New("cachecore: no room")
)

// Options size a Store.
type Options struct {
	Memory   int64  // for everything, index included
	PartSize int    // at most a quarter of Memory
	Tags     bool   // whether tags are indexed, which takes a 500th of Memory
	Keeper   Keeper // optional
}

// A Store is a cache of fixed size.
type Store struct {
	mapping        []byte
	shards         []shard
	seed           maphash.Seed
	partSize       int
	serial         atomic.Uint64
	orphans        chan orphan
	ceding         atomic.Uint32 // whose turn it is among the shards
	scans          atomic.Uint32
	keeper         Keeper
	kept, capacity atomic.Int64 // granules
	opening        sync.Mutex
	file           atomic.Pointer[memoryFile] // nil until a part moves there
}

// New maps the store's memory. Pages become resident as they are first used.
func New(o Options) (*Store, error) {
	if o.Memory < minMemory || o.PartSize <= 0 || o.PartSize > maxPartSize || int64(o.PartSize) > o.Memory/4 {
		return nil, fmt.Errorf("cachecore: %d bytes cannot hold parts of %d: give at least %d, and four times the part size",
			o.Memory, o.PartSize, minMemory)
	}
	count := min(max(o.Memory/max(shardParts*int64(o.PartSize), minShardSize), 1), maxShards)
	if o.Keeper != nil {
		count = min(max(count*shardParts/keepShardParts, 1), keepShards)
	}
	size := int(o.Memory/count) &^ (cacheLine - 1)
	if size/granule > math.MaxInt32 {
		return nil, fmt.Errorf("cachecore: %d bytes is more than one store can address", o.Memory)
	}
	mapping, err := mapMemory(size * int(count))
	if err != nil {
		return nil, fmt.Errorf("cachecore: map %d bytes: %w", o.Memory, err)
	}
	s := &Store{
		mapping: mapping, shards: make([]shard, count), seed: maphash.MakeSeed(),
		partSize: o.PartSize, keeper: o.Keeper, orphans: make(chan orphan, maxOrphans),
	}
	s.serial.Store(uint64(time.Now().UnixNano()))
	for i := range s.shards {
		s.shards[i].init(s, mapping[i*size:][:size], o.Tags)
	}
	return s, nil
}

// Close gives the memory back. No entry may be in use, now or later.
func (s *Store) Close() error {
	if f := s.file.Swap(nil); f != nil {
		return errors.Join(f.close(), unmapMemory(s.mapping))
	}
	return unmapMemory(s.mapping)
}

// PartSize returns the size of every part of a body but its last.
func (s *Store) PartSize() int { return s.partSize }

// locate splits a key's hash, so that the bits which choose the shard do not also choose the bucket.
func (s *Store) locate(key []byte) (*shard, uint32) {
	h := maphash.Bytes(s.seed, key)
	return &s.shards[(h>>32)*uint64(len(s.shards))>>32], uint32(h)
}

// Get returns the entry under key unless it has expired by now, and counts that as a use.
func (s *Store) Get(key []byte, now int64) (Entry, bool) {
	return s.get(key, now, true)
}

// Peek is Get without counting as a use.
func (s *Store) Peek(key []byte, now int64) (Entry, bool) {
	return s.get(key, now, false)
}

func (s *Store) get(key []byte, now int64, use bool) (Entry, bool) {
	sh, hash := s.locate(key)
	sh.mu.Lock()
	r := sh.findKey(hash, key)
	if r != nil && r.expires.Load() <= now {
		sh.expire(r)
		r = nil
	}
	e := sh.pin(r, use)
	sh.unlock()
	return e, r != nil
}

// Reserve returns room for a value of up to size bytes, evicting others if need be. The caller
// fills it and publishes it; released before that, it is gone.
func (s *Store) Reserve(key []byte, size int) (Entry, error) {
	if len(key) == 0 || len(key) > maxKey {
		return Entry{}, ErrTooLarge
	}
	sh, hash := s.locate(key)
	return s.reserveIn(sh, hash, key, size)
}

// Delete removes the entry under key and reports whether there was one. Those who have it pinned keep its bytes.
func (s *Store) Delete(key []byte) bool {
	sh, hash := s.locate(key)
	sh.mu.Lock()
	defer sh.unlock()
	r := sh.findKey(hash, key)
	if r != nil {
		sh.remove(r)
	}
	return r != nil
}

// Stats describes a store at about one moment.
type Stats struct {
	Capacity, Used int64 // bytes, the index aside
	Entries        int64 // parts included
	Evictions      int64
	Expirations    int64
}

// Stats adds up the store's counters.
func (s *Store) Stats() Stats {
	var total Stats
	for i := range s.shards {
		sh := &s.shards[i]
		sh.mu.Lock()
		total.Capacity += int64(sh.capacity) * granule
		total.Used += int64(sh.capacity-sh.free) * granule
		total.Entries += int64(sh.probation.count + sh.protected.count + sh.kept.count)
		total.Evictions += sh.evictions
		total.Expirations += sh.expirations
		sh.mu.Unlock()
	}
	return total
}
