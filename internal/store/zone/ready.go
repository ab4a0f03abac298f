package zone

import (
	"context"

	"larder/internal/base/waker"
)

// Ready reports whether the disk's index has been loaded. If not, w is woken when it has.
func (z *Zone) Ready(w Waker) bool {
	d := z.disk
	if d == nil || d.ready.Load() {
		return true
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.ready.Load() {
		d.unready = remember(d.unready, w)
	}
	return d.ready.Load()
}

// remember adds w to a list, or if that is full, has it ask again.
func remember(list []Waker, w Waker) []Waker {
	switch {
	case w == nil:
	case len(list) == maxWakers:
		w.Wake()
	default:
		return append(list, w)
	}
	return list
}

// prepare waits for the index, and then lets everybody in. A zone that is closed first does so too.
func (z *Zone) prepare() {
	d := z.disk
	select {
	case <-d.store.Loaded():
		if d.keeper != nil && !d.store.Stats().Loading {
			d.checkFileSystem()
			if err := d.freeOrphans(); err != nil {
				z.options.Log.Warn("cannot free the room of unfinished uploads", "error", err)
			}
		}
	case <-z.stop:
	}
	d.mu.Lock()
	d.ready.Store(true)
	wakers := d.unready
	d.unready = nil
	d.mu.Unlock()
	wakeAll(wakers)
}

// Sync returns a Write that is done when all removals so far are on stable storage, and in a Keep zone all
// writes too; or nil without a disk. In a Keep zone only a removal makes it fail. w may be nil.
func (z *Zone) Sync(w Waker) *Write {
	d := z.disk
	if d == nil {
		return nil
	}
	if w == nil {
		w = waker.New()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.refusal != nil {
		return failedWrite(d.refusal)
	}
	d.queue.sync = true
	return d.requestRound(w)
}

// AwaitReady returns when the disk's index has been loaded, or reports false if ctx ends first. It is not called on a loop.
func (z *Zone) AwaitReady(ctx context.Context) bool {
	loaded := waker.New()
	return loaded.Until(ctx, func() bool { return z.Ready(loaded) })
}

// AwaitSync is Sync for a goroutine that can wait.
func (z *Zone) AwaitSync(ctx context.Context) error {
	synced := waker.New()
	write := z.Sync(synced)
	if write != nil && !synced.Until(ctx, write.Done) {
		return ctx.Err()
	}
	return write.Err()
}
