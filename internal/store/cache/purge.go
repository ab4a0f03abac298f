package cache

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"
)

// maxBans bounds the purges that one fetch remembers. After more, its response is not stored.
const maxBans = 64

// A Purge chooses objects by their labels.
type Purge struct {
	// Match is called from any goroutine, also after the purge is over. Nil matches all.
	Match func(*Label) bool
	// Tags, if there are any, narrow the choice to objects that have one of them.
	Tags []string
	// Soft makes objects stale in place of removing them.
	Soft bool

	tagSet map[string]bool // of Tags, once the purge has begun
}

func (p *Purge) covers(o *Object, key []byte) bool {
	return o.labelled() && p.selects(new(o.labelUnder(key)))
}

func (p *Purge) selects(l *Label) bool {
	return (len(p.Tags) == 0 || p.hasTagIn(l.Tags)) && (p.Match == nil || p.Match(l))
}

func (p *Purge) hasTagIn(tags []byte) bool {
	for tag := range bytes.SplitSeq(tags, []byte(" ")) {
		if p.tagSet[string(tag)] {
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
	var hashes []uint64
	p.tagSet = make(map[string]bool, len(p.Tags))
	for _, tag := range p.Tags {
		hashes, p.tagSet[tag] = append(hashes, xxhash.Sum64String(tag)), true
	}
	c.warnFlights(&p)
	call := &purgeCall{Purge: &p}
	if len(hashes) > 0 {
		err = c.zone.Scan(ctx, hashes, c.purger(ctx, []*purgeCall{call}))
	} else {
		err = c.scanWithOthers(ctx, call)
	}
	if err == nil {
		err = c.zone.AwaitSync(ctx)
	}
	return int(call.count.Load()), err
}

// PurgeKeys is Purge for all that is under these keys, and returns how many of them had anything.
func (c *Cache) PurgeKeys(ctx context.Context, keys [][]byte, soft bool) (count int, failure error) {
	if !c.zone.AwaitReady(ctx) {
		return 0, ctx.Err()
	}
	c.CountPurge()
	for _, key := range keys {
		c.BanKey(key)
		var found bool
		var err error
		if soft {
			found, err = c.softenKey(ctx, key)
		} else {
			found = c.Remove(key, time.Now().UnixMilli())
		}
		if failure = errors.Join(failure, err); found {
			count++
		}
	}
	return count, errors.Join(failure, c.zone.AwaitSync(ctx))
}

// CountPurge is called before Remove where that is a purge.
func (c *Cache) CountPurge() { c.purges.Add(1) }

// Purges returns how many have begun. It tells a fetch that starts its flight only once it has its response whether it has missed any.
func (c *Cache) Purges() uint64 { return c.purges.Load() }

// warnFlights deals with the fetches under way. Cancelling them all would keep a long download out of a cache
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
		s.cancelIf(hash, func(f *flight) bool {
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

// evict also cancels the key's flights, one of which may be about to renew the object.
func (c *Cache) evict(primary, key []byte) {
	hash, s := c.locate(primary)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cancel(hash, primary)
	c.zone.Remove(key, nil)
}
