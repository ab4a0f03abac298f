package cache

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"larder/cachecore"
	"larder/internal/zone"
)

const (
	// maxBans bounds the purges that one fetch remembers. After more, its response is not stored.
	maxBans = 64
	// clockLag is more than a loop's clock can be behind, in milliseconds. What is made stale is backdated by it.
	clockLag = 250
)

// A Purge chooses objects by their labels.
type Purge struct {
	// Match is called from any goroutine, also after the purge is over. Nil matches all.
	Match func(*Label) bool
	// Tags, if there are any, narrow the choice to objects that have one of them.
	Tags []string
	// Soft makes objects stale in place of removing them.
	Soft bool
}

// covers is false for a rendition, which has no label, and is out of reach once its object is gone.
func (p *Purge) covers(o *Object, key []byte) bool {
	if len(o.label) == 0 {
		return false
	}
	label := o.labelUnder(key)
	return (len(p.Tags) == 0 || p.hasTagIn(label.Tags)) && (p.Match == nil || p.Match(&label))
}

func (p *Purge) hasTagIn(tags []byte) bool {
	for tag := range bytes.SplitSeq(tags, []byte(" ")) {
		if slices.Contains(p.Tags, string(tag)) {
			return true
		}
	}
	return false
}

// banned reports whether a purge since the flight began covers its response. The stripe is locked.
func (f *flight) banned(o *Object) bool {
	return slices.ContainsFunc(f.bans, func(p *Purge) bool { return p.covers(o, f.key) })
}

// Purge removes the objects that p covers, and returns how many there were. When it returns without
// an error, none of them is served again: not from a fetch that was under way, nor after a crash.
// It waits for the disk, and so is not called on a loop.
func (c *Cache) Purge(ctx context.Context, p Purge) (count int, err error) {
	c.CountPurge()
	c.Ban(p)
	c.warnFlights(&p)
	var hashes []uint64
	for _, tag := range p.Tags {
		hashes = append(hashes, xxhash.Sum64String(tag))
	}
	var o Object
	err = c.zone.Scan(ctx, hashes, func(key, record []byte) {
		if !o.decode(record) || !p.covers(&o, key) {
			return
		}
		count++
		primary := key
		if o.variant {
			primary = key[:max(len(key)-variantSuffix, 0)]
		}
		if !p.Soft || !c.soften(ctx, primary, key) {
			c.evict(primary, key)
		}
	})
	if err != nil {
		return count, err
	}
	return count, c.awaitSync(ctx)
}

// CountPurge is called before Remove or Soften where that is a purge.
func (c *Cache) CountPurge() { c.purges.Add(1) }

// Purges returns how many have begun. It tells a fetch that boards only once it has its response whether it has missed any.
func (c *Cache) Purges() uint64 { return c.purges.Load() }

// warnFlights deals with the fetches under way. Dooming them all would keep a long download out of a cache
// that is purged every second, so those without a response yet take the purge along.
func (c *Cache) warnFlights(p *Purge) {
	for i := range c.stripes {
		c.stripes[i].ban(p)
	}
}

func (s *stripe) ban(p *Purge) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for hash := range s.flights {
		s.doomIf(hash, func(f *flight) bool {
			if f.fill == nil {
				f.bans = append(f.bans, p)
				return len(f.bans) > maxBans
			}
			f.fill.mu.Lock()
			defer f.fill.mu.Unlock()
			return p.covers(&f.fill.object, f.key)
		})
	}
}

// evict also dooms the key's flights, one of which may be about to renew the object.
func (c *Cache) evict(primary, key []byte) {
	hash, s := c.locate(primary)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.doom(hash, primary)
	c.zone.Remove(key, nil)
}

// Soften is Remove, but makes what is stored stale. It waits for the disk, and so is not called on a loop.
func (c *Cache) Soften(ctx context.Context, key []byte) (found bool, err error) {
	hash, s := c.locate(key)
	s.mu.Lock()
	s.doom(hash, key)
	s.mu.Unlock()
	e, _, found := c.await(ctx, key)
	if !found {
		return false, ctx.Err()
	}
	defer e.Release()
	keys := [][]byte{key}
	if list, varies := decodeVariants(e.Bytes()); varies {
		keys = nil
		for d := range slices.Chunk(list.digests, digestSize) {
			keys = append(keys, list.appendKey(nil, key, d))
		}
	}
	for _, k := range keys {
		if !c.soften(ctx, key, k) {
			c.evict(key, k)
		}
	}
	return true, c.awaitSync(ctx)
}

// soften stores the object under key again, stale, in the tiers that have it. It does so as a
// flight, so that it cannot undo a removal. If it reports false, the object must be removed.
func (c *Cache) soften(ctx context.Context, primary, key []byte) bool {
	hash, s := c.locate(primary)
	s.mu.Lock()
	sh := shelf{cache: c, flight: s.launch(hash, primary, false), key: key}
	s.mu.Unlock()
	defer sh.flight.end(nil, nil, false)

	var o Object
	e, place, found := c.await(ctx, key)
	if !found || !o.adopt(e) {
		return false
	}
	defer o.Release()
	for bell := newBell(); c.zone.Busy(place.Disk, bell) && bell.wait(ctx); {
		continue
	}
	o.Freshness.Expire(time.Now().UnixMilli() - clockLag)
	sh.terms = Terms{Place: place, Expires: e.Expires(), DiskExpires: e.Expires()}
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.replaced(&o) {
		return true
	}
	stored, _ := sh.put(&o, nil)
	return stored
}

// await gets an entry from whichever tier has it, and says which do.
func (c *Cache) await(ctx context.Context, key []byte) (e cachecore.Entry, place zone.Place, found bool) {
	bell, now := newBell(), time.Now().UnixMilli()
	e, place.Memory = c.memory.Peek(key, now)
	load := c.zone.Load(key, now, false, bell)
	if load == nil {
		return e, place, place.Memory
	}
	defer load.Cancel()
	place.Disk = zone.DiskBehind
	for found = place.Memory; !found; {
		var done bool
		if e, found, done = load.Result(); done || !bell.wait(ctx) {
			break
		}
	}
	return e, place, found
}

func (c *Cache) awaitSync(ctx context.Context) error {
	bell := newBell()
	write := c.zone.Sync(bell)
	if write == nil {
		return nil
	}
	for !write.Done() {
		if !bell.wait(ctx) {
			return ctx.Err()
		}
	}
	return write.Err()
}

// A bell is a zone.Waker for a goroutine that may block.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) Wake() {
	select {
	case b <- struct{}{}:
	default:
	}
}

func (b bell) wait(ctx context.Context) bool {
	select {
	case <-b:
		return true
	case <-ctx.Done():
		return false
	}
}
