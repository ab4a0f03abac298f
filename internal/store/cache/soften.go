package cache

import (
	"context"
	"slices"
	"time"

	"larder/internal/base/waker"
)

// clockLag is more than a loop's clock can be behind, in milliseconds. What is made stale is backdated by it.
const clockLag = 250

// softenKey is Remove, but makes what is stored stale.
func (c *Cache) softenKey(ctx context.Context, key []byte) (found bool, err error) {
	hash, s := c.locate(key)
	s.mu.Lock()
	s.cancel(hash, key)
	s.mu.Unlock()
	e, _, found := c.awaitKey(ctx, key)
	if !found { // or memory has no room to read it into
		return c.Remove(key, time.Now().UnixMilli()), ctx.Err()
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
	return true, nil
}

// soften stores the object under key again, stale, in the tiers that have it. It does so as a
// flight, so that it cannot undo a removal. If it reports false, the object must be removed.
func (c *Cache) soften(ctx context.Context, primary, key []byte) bool {
	hash, s := c.locate(primary)
	s.mu.Lock()
	sh := slot{cache: c, flight: s.start(hash, primary, false), key: key}
	s.mu.Unlock()
	defer sh.flight.end(nil)

	var o Object
	e, place, found := c.awaitKey(ctx, key)
	if !found || !o.adopt(e) {
		return false
	}
	defer o.Release()
	if o.HeadOnly { // a stale one is of no use
		return false
	}
	room := waker.New()
	room.Until(ctx, func() bool { return !c.zone.Busy(place.Disk, room) })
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
