package zone

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"larder/persist"
)

// This file is the writer of a Keep zone.

// deleteBatch records are deleted in one call.
const deleteBatch = 1 << 14

var errPartsMissing = errors.New("zone: a part of the value could not be written")

// keepRound makes the last change to each key durable. Parts go before heads, so that no head on
// the disk ever lacks one. Each write has its own outcome, so the error is that of the removals.
func (w *writer) keepRound() error {
	var parts, heads, removals []*item
	last := make(map[persist.ID]*item, len(w.items))
	for _, it := range slices.Backward(w.items) {
		if later := last[it.id]; later != nil {
			// If a later write is given up, the value before the removal must not be found again.
			if later.inherit(it); it.isRemoval() && !later.retry {
				removals = append(removals, it)
			}
			continue
		}
		switch last[it.id] = it; {
		case it.isRemoval():
			removals = append(removals, it)
		case len(it.entry.Key()) == 0:
			parts = append(parts, it)
		default:
			heads = append(heads, it)
		}
	}
	slices.Reverse(parts)
	err := w.deleteItems(removals)
	failure := errors.Join(err, w.writeItems(parts), w.writeItems(heads))
	w.checkFileSystem()
	w.conclude(last, failure)
	return err
}

// checkFileSystem asks for room for the write queue twice over, and for the store's own needs.
func (d *disk) checkFileSystem() {
	var fs unix.Statfs_t
	if unix.Statfs(d.dir, &fs) == nil && fs.Blocks != 0 {
		d.nearlyFull.Store(fs.Bavail*uint64(fs.Bsize) < uint64(2*d.queue.maxBytes+persist.MinLimit))
	}
}

// inherit takes over from an earlier item for the same key, which is not written.
func (it *item) inherit(earlier *item) {
	if it.note == earlier.note {
		it.first, earlier.first = it.first || earlier.first, false
	}
}

func (w *writer) deleteItems(items []*item) error {
	if len(items) == 0 {
		return nil
	}
	ids := make([]persist.ID, len(items))
	for i, it := range items {
		ids[i] = it.id
	}
	err := w.store.Delete(ids...)
	for _, it := range items {
		it.written = err == nil
	}
	return err
}

func (w *writer) writeItems(items []*item) (failure error) {
	for batch := range slices.Chunk(items, batchItems) {
		w.records = w.records[:0]
		for _, it := range batch {
			if it.written = w.hasParts(it); it.written {
				w.records = append(w.records, w.record(it))
			} else {
				failure = errPartsMissing
			}
		}
		if err := w.store.Write(w.records...); err != nil {
			failure = err
			// Some of the batch may be there all the same, and their parts must stay.
			for _, it := range batch {
				r := w.record(it)
				it.written = it.written && w.stored(&r)
			}
		}
	}
	if errors.Is(failure, persist.ErrNoRoom) {
		return ErrNoRoom
	}
	return failure
}

func (w *writer) hasParts(it *item) bool {
	body, parts := it.owned()
	for number := range parts {
		if !w.store.Has(name{body: body, number: number}.id()) {
			return false
		}
	}
	return true
}

// conclude queues again what has failed and is to be retried, and takes back the other failures.
func (w *writer) conclude(last map[persist.ID]*item, err error) {
	var again, over []*item
	w.mu.Lock()
	for _, it := range w.items {
		if !it.written && !last[it.id].written {
			it.err = err
		}
		failed := !it.written && last[it.id] == it
		if failed && it.retry && w.refusal != nil {
			w.lost = err
		}
		switch {
		case failed && it.retry && w.refusal == nil:
			again = append(again, it)
			continue
		case failed && w.queue.pending[it.id] == it && !it.isRemoval():
			w.overtake(it.id)
			it.entry.Remove()
		}
		over = append(over, it)
	}
	if w.queue.stalled = nil; len(again) > 0 {
		w.queue.next, w.queue.stalled = append(again, w.queue.next...), err
	}
	w.mu.Unlock()
	for _, it := range over {
		if it.first && !it.written && !w.failing() {
			w.keeper.release(it.owned())
		} else if it.first && !it.written {
			w.failedHeads = append(w.failedHeads, it.note)
		}
	}
	w.retire(over, nil)
}

func (w *writer) failing() bool { return w.store.Usage(0).Err != nil }

// reclaim frees the room of expired values, and of parts whose head is gone.
func (w *writer) reclaim() {
	q := &w.queue
	// The slot of a head that failed may be on the disk until a flush has succeeded, and needs its parts until then.
	if len(w.failedHeads) > 0 && w.store.Flush() == nil {
		for _, note := range w.failedHeads {
			w.keeper.release(unpackBody(note))
		}
		w.failedHeads = nil
	}
	if w.headDamaged.Swap(false) && !w.store.Stats().Loading {
		_ = w.freeOrphans() // the next start tries again, and reports a failure
	}
	w.mu.Lock()
	expire := q.expireDue
	q.expireDue, q.expiring = false, expire
	w.mu.Unlock()
	if expire {
		_ = w.store.Expire(w.keeper.Now()) // the store logs what fails, and refuses writes
	}
	w.mu.Lock()
	q.expiring = false
	var orphans []orphan
	// An upload that broke off may have parts in the queue, which must not be written after this.
	q.orphans = slices.DeleteFunc(q.orphans, func(o orphan) bool {
		due := !slices.ContainsFunc(q.next, func(it *item) bool { return it.isPartOf(o.body) })
		if due {
			orphans = append(orphans, o)
		}
		return due
	})
	w.mu.Unlock()
	if len(orphans) > 0 {
		w.deletePartsOf(orphans)
	}
}

func (w *writer) deletePartsOf(orphans []orphan) {
	var ids []persist.ID
	var err error
	for _, o := range orphans {
		for number := 0; number < o.parts && err == nil; number++ {
			if ids = append(ids, name{body: o.body, number: number}.id()); len(ids) == deleteBatch {
				ids, err = ids[:0], w.store.Delete(ids...)
			}
		}
	}
	if err == nil {
		err = w.store.Delete(ids...)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if err != nil {
		w.queue.orphans = append(w.queue.orphans, orphans...)
		return
	}
	w.queue.pendingOrphans -= len(orphans)
	for _, o := range orphans {
		w.keeper.partsDeleted(o)
	}
}

// retryFailed gives the writer another turn at what a failing disk has left it.
func (d *disk) retryFailed() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.requestRound(nil)
}
