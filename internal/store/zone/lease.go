package zone

import (
	"larder/cachecore"
	"larder/persist"
)

// A lease keeps one part of a cache within reach of LoadPart. disk.mu guards it.
type lease struct {
	count int
	// unwritten has a pin of the lease's own on its entry, since its write may yet fail.
	unwritten *item
}

// Lease reports whether the part is on the disk or queued for it, and sure to be found there until
// EndLease, whatever is evicted, expires or is removed. It is not a use. persist bounds what is leased.
// In a Keep zone it is Hold that keeps the part, and this only looks for it.
func (z *Zone) Lease(body cachecore.Body, number int) bool {
	d := z.disk
	if d == nil || d.keeper != nil {
		return z.OnDisk(body, number)
	}
	id := name{body: body, number: number}.id()
	d.mu.Lock()
	defer d.mu.Unlock()
	l := d.leases[id]
	if l.count == 0 && !d.store.Hold(id, 0) {
		it := d.queue.pending[id]
		if it == nil || !d.store.Hold(id, persist.Cost(len(it.note)+len(it.entry.Bytes()))) {
			return false
		}
		it.entry.Retain()
		l.unwritten = it
	}
	l.count++
	d.leases[id] = l
	return true
}

// EndLease undoes one Lease that has succeeded.
func (z *Zone) EndLease(body cachecore.Body, number int) {
	d := z.disk
	if d == nil || d.keeper != nil {
		return
	}
	id := name{body: body, number: number}.id()
	d.mu.Lock()
	defer d.mu.Unlock()
	l := d.leases[id]
	if l.count--; l.count > 0 {
		d.leases[id] = l
		return
	}
	delete(d.leases, id)
	if d.store.Unhold(id); l.unwritten != nil {
		l.unwritten.entry.Release()
	}
}

// settleLease gives up the pin on an item that leaves the queue, if the disk has it now. The caller holds mu.
func (d *disk) settleLease(it *item) {
	if l := d.leases[it.id]; l.unwritten == it && d.store.Hold(it.id, 0) {
		d.leases[it.id] = lease{count: l.count}
		it.entry.Release()
	}
}
