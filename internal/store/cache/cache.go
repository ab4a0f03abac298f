// Package cache keeps HTTP responses in a zone, and shares those that are still arriving.
//
// A [Search] finds the [Object] under a key, or else leads or waits for the flight that fetches it.
// A [Fill] writes a response into the zone as it arrives. A [Reader] yields an object's bytes from
// wherever they are: memory, disk, a fill, or the origin. What may be stored and reused is for
// the caller to decide; this package keeps versions apart and makes removals final.
package cache

import (
	"hash/maphash"
	"sync/atomic"

	"larder/cachecore"
	"larder/internal/store/zone"
)

const (
	// maxInline is the largest body that shares one entry with its head.
	maxInline = 32 << 10
	// maxWholeParts bounds the parts that one reader pins of an object that cannot be fetched in pieces.
	maxWholeParts = 16 << 10
	stripeCount   = 256
)

// A Cache is safe for use by all loops.
type Cache struct {
	zone   *zone.Zone
	memory *cachecore.Store
	size   int64 // of the memory tier
	seed   maphash.Seed
	keeps  bool // it holds values, which are nowhere else and so are never dropped

	shared *sharing // nil without a shared tier

	purges   atomic.Uint64
	scans    scanQueue
	stripes  [stripeCount]stripe
	refusals [refusalCount]atomic.Uint64
	servers  [serverCount]atomic.Uint64
	spills   spillLimits
}

// New returns the cache that lives in z. With keep, z is a zone that evicts nothing, and holds uploaded values.
func New(z *zone.Zone, keep bool) *Cache {
	c := &Cache{zone: z, memory: z.Memory(), size: z.Memory().Stats().Capacity, seed: maphash.MakeSeed(), keeps: keep, spills: newSpillLimits(z.Dir())}
	c.scans.turn = make(chan struct{}, 1)
	for i := range c.stripes {
		c.stripes[i].flights = map[uint64]*flight{}
	}
	return c
}

// PartSize returns the size of the parts of new objects.
func (c *Cache) PartSize() int64 { return int64(c.memory.PartSize()) }

// Largest returns the size of the largest object that is stored although it is of use only when whole.
func (c *Cache) Largest(place zone.Place) int64 {
	return min(c.zone.Largest(place), maxWholeParts*c.PartSize())
}

func (c *Cache) inlineLimit() int64 { return min(maxInline, c.PartSize()) }

// Ready reports whether all that the disk holds can be found. If not, w is woken when it can.
func (c *Cache) Ready(w zone.Waker) bool { return c.zone.Ready(w) }

// Empty reports whether neither tier has anything, as far as that is known.
func (c *Cache) Empty() bool {
	stats := c.zone.Stats()
	return stats.Memory.Entries == 0 && stats.Disk.Records == 0 && !stats.Disk.Loading
}

// Sync returns a write that is done when every removal so far, and every write of a value, would survive a power cut; nil without a disk.
func (c *Cache) Sync(w zone.Waker) *zone.Write { return c.zone.Sync(w) }

// Terms say where and for how long an object is kept. Times are Unix milliseconds.
type Terms struct {
	Place zone.Place
	// Expires is when its head leaves memory, and DiskExpires the disk.
	Expires, DiskExpires int64
	// PartsExpire is later than both if a hit can put them off, since parts are not written again.
	PartsExpire int64
}

// Remove takes away every variant and part under key, and what is being fetched for it: a response
// that was asked for before now is not stored. It reports whether anything was there.
func (c *Cache) Remove(key []byte, now int64) bool {
	hash, s := c.locate(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cancel(hash, key)
	if e, ok := c.memory.Peek(key, now); ok {
		if list, ok := decodeVariants(e.Bytes()); ok {
			c.removeVariants(key, list, len(list.digests)/digestSize)
		}
		e.Release()
	}
	found, _ := c.zone.Remove(key, nil)
	return found
}

// present reports whether e is an entry, and not the zero that stands for none.
func present(e cachecore.Entry) bool { return e != cachecore.Entry{} }

func retain(e cachecore.Entry) cachecore.Entry {
	if present(e) {
		e.Retain()
	}
	return e
}
