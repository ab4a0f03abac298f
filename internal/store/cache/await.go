package cache

import (
	"context"
	"time"

	"larder/cachecore"
	"larder/internal/base/waker"
	"larder/internal/store/zone"
)

// This file reads the zone for goroutines, which may wait for the disk as no loop can. Such a read is not a use.

// awaitKey gets an entry from whichever tier has it, and says which do.
func (c *Cache) awaitKey(ctx context.Context, key []byte) (e cachecore.Entry, place zone.Place, found bool) {
	loaded, now := waker.New(), time.Now().UnixMilli()
	e, place.Memory = c.memory.Peek(key, now)
	load := c.zone.Load(key, now, false, loaded)
	if load == nil {
		return e, place, place.Memory
	}
	if place.Disk = zone.DiskBehind; place.Memory {
		load.Cancel()
		return e, place, true
	}
	e, found = awaitLoad(ctx, load, loaded)
	return e, place, found
}

// awaitPart gets a part from whichever tier has it.
func (c *Cache) awaitPart(body cachecore.Body, number int) (e cachecore.Entry, found bool) {
	if e, found = c.memory.PeekPart(body, number); found {
		return e, true
	}
	loaded := waker.New()
	if load := c.zone.LoadPart(body, number, false, loaded); load != nil {
		return awaitLoad(context.Background(), load, loaded)
	}
	return e, false
}

// awaitLoad takes the result of a load that rings loaded, or cancels it when ctx ends.
func awaitLoad(ctx context.Context, load *zone.Load, loaded waker.Waker) (e cachecore.Entry, found bool) {
	defer load.Cancel()
	loaded.Until(ctx, func() (done bool) {
		e, found, done = load.Result()
		return done
	})
	return e, found
}
