package zone

import (
	"errors"

	"larder/cachecore"
)

// Put stores a reserved, filled entry or part, cut to size bytes, which stays the caller's to release.
// Whatever was under its key before is never found again in either tier, even if this write is
// dropped or is not for the disk. The entry expires at expires in memory; read back from the disk,
// it expires at diskExpires.
//
// Given a Waker, Put returns a Write to wait for, or nil if there is nothing to wait for.
func (z *Zone) Put(e cachecore.Entry, size int, expires, diskExpires int64, place Place, w Waker) *Write {
	tags, d := z.tagsOf(e, size), z.disk
	defer tags.release()
	if d == nil {
		z.putInMemory(e, size, expires, diskExpires, place, tags.list())
		return nil
	}
	id := nameOf(e).id()
	d.mu.Lock()
	defer d.mu.Unlock()
	replaced := d.forget(id)
	z.putInMemory(e, size, expires, diskExpires, place, tags.list())
	d.noteChanged(e.Key())
	if place.Disk == DiskOff && !replaced || place.Disk != DiskOff && !d.enqueue(id, e, diskExpires, false) {
		w = nil
	}
	return d.requestRound(w)
}

func (z *Zone) putInMemory(e cachecore.Entry, size int, expires, diskExpires int64, place Place, tags []uint64) {
	if place.Memory && e.PublishTagged(size, expires, tags) == nil {
		return
	}
	e.Finish(size, diskExpires)
	if old, ok := nameOf(e).peek(z.memory); ok {
		old.Remove()
		old.Release()
	}
}

// Rewrite queues an entry that has been found again, with a later expiry on the disk, unless it has
// been replaced or removed. If the queue is full the disk keeps the earlier one.
func (z *Zone) Rewrite(e cachecore.Entry, diskExpires int64, place Place) {
	d := z.disk
	if d == nil || place.Disk == DiskOff || d.keeper != nil {
		return
	}
	id := nameOf(e).id()
	d.mu.Lock()
	defer d.mu.Unlock()
	queued := d.queue.pending[id]
	switch {
	case queued != nil && queued.entry == e:
		d.enqueue(id, e, diskExpires, queued.onlyIfSame)
	case e.Current():
		d.enqueue(id, e, diskExpires, false)
	case queued == nil && d.store.Has(id):
		// Memory cannot tell whether an entry that it does not list is the latest.
		d.enqueue(id, e, diskExpires, true)
	}
	d.requestRound(nil)
}

// Remove deletes key from both tiers at once. Given a Waker, it returns a Write that is done when the
// removal would survive the end of the process, or nil if there is nothing to wait for. A record
// that the disk's index has yet to load is removed too, but not reported as found.
//
// In a Keep zone the Write is done when the removal is on stable storage. If it fails, the key stays
// hidden and the removal is tried again.
func (z *Zone) Remove(key []byte, w Waker) (found bool, _ *Write) {
	d := z.disk
	if d == nil || len(key) == 0 {
		return z.memory.Delete(key), nil
	}
	id := name{key: key}.id()
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.keeper == nil:
		found = d.forget(id)
	case d.refusal != nil:
		return false, failedWrite(d.refusal)
	case d.queue.count >= maxQueueItems && !d.ready.Load():
		return false, failedWrite(errNotReady)
	default:
		found = d.pushRemoval(id)
	}
	if found = z.memory.Delete(key) || found; w != nil && errors.Is(d.refusal, ErrYielded) {
		return found, failedWrite(d.refusal)
	}
	return found, d.requestRound(w)
}
