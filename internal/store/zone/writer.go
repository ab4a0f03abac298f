package zone

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/valyala/bytebufferpool"

	"larder/persist"
)

const (
	// linger is how long the writer lets work gather that nobody waits for.
	linger = 5 * time.Millisecond
	// Pins are given up after each batch of about so many items or bytes.
	batchItems = 512
	batchBytes = 1 << 20
)

// A writer is the one goroutine that takes work from the queue.
type writer struct {
	*disk
	items       []*item
	records     []persist.Record
	failedHeads []persist.Note // the bodies of heads whose write has failed
}

func (d *disk) writeLoop() {
	w, timer := writer{disk: d}, time.NewTimer(linger)
	defer timer.Stop()
	for {
		select {
		case <-d.queue.work:
		case <-d.halt:
			_ = w.round() // a Keep zone notes in d.lost what it could not write
			return
		}
		timer.Reset(linger)
		select {
		case <-d.queue.hurry:
		case <-timer.C:
		}
		_ = w.round() // those who wait have been told
	}
}

// round writes all that has been queued or removed so far. The store logs and counts what fails.
func (w *writer) round() (err error) {
	q := &w.queue
	w.mu.Lock()
	w.items, q.next = q.next, w.items[:0]
	wakers, write, sync := q.wakers, q.write, q.sync
	q.wakers, q.write, q.sync, q.called, q.hurried = nil, nil, false, false, false
	w.mu.Unlock()
	if w.keeper != nil {
		err = w.keepRound()
	} else {
		err = w.cacheRound(sync)
	}
	clear(w.items)
	if write != nil {
		write.finish(err)
	}
	wakeAll(wakers)
	if w.keeper != nil {
		w.reclaim()
		w.wakePaused()
	}
	return err
}

// cacheRound leaves the failure of a write out of a sync's outcome: the version before it is gone all the same.
func (w *writer) cacheRound(sync bool) (err error) {
	for left := w.items; len(left) > 0; {
		n := w.prepare(left)
		if failure := w.store.Write(w.records...); failure != nil {
			err = failure
		}
		w.retire(left[:n], left[n:])
		left = left[n:]
	}
	if sync {
		return w.store.SyncRemovals()
	}
	return errors.Join(err, w.store.Flush())
}

func (w *writer) record(it *item) persist.Record {
	r := persist.Record{Expires: it.expires, Value: it.entry.Bytes(), Marks: w.signatureOf(it.entry)}
	key := it.entry.Key()
	if len(key) != 0 {
		r.Key, r.Note = persist.Key{Space: spaceKeyed, Name: key}, it.note
	} else {
		r.Key = persist.Key{Space: spacePart, Name: it.note[:]}
	}
	switch _, parts := it.owned(); {
	case w.keeper == nil:
		r.Withdrawn = &it.withdrawn
	case len(key) == 0:
		r.Marks = markPart
	case parts > 0:
		r.Marks |= persist.Watched
	}
	return r
}

// prepare makes records of a batch of items, and returns how many it has dealt with.
func (w *writer) prepare(items []*item) (n int) {
	w.records = w.records[:0]
	for size := 0; n < min(len(items), batchItems) && size < min(w.queue.maxBytes/4, batchBytes); n++ {
		it := items[n]
		size += cost(it.entry)
		if r := w.record(it); !it.withdrawn.Load() && (!it.onlyIfSame || w.stored(&r)) {
			w.records = append(w.records, r)
		}
	}
	return n
}

var errOtherSize = errors.New("zone: the stored value has another size")

// comparePool lends room for a value that is read back only to be compared.
var comparePool bytebufferpool.Pool

// stored reports whether the disk has this very record, its expiry aside.
func (w *writer) stored(r *persist.Record) bool {
	buf := comparePool.Get()
	defer comparePool.Put(buf)
	old, err := w.store.Read(r.Key, math.MinInt64, func(size int) ([]byte, error) {
		if size != len(r.Value) {
			return nil, errOtherSize
		}
		buf.B = slices.Grow(buf.B, size)[:size]
		return buf.B, nil
	})
	return err == nil && old.Note == r.Note && bytes.Equal(old.Value, r.Value)
}

// retire takes a batch off the queue.
func (w *writer) retire(batch, left []*item) {
	q := &w.queue
	var paused []Waker
	w.mu.Lock()
	for _, it := range batch {
		if q.pending[it.id] == it {
			delete(q.pending, it.id)
		}
		w.settleLease(it)
		q.count--
		q.bytes -= cost(it.entry)
	}
	if len(left) > 0 {
		q.oldest = left[0].queued
	} else if len(q.next) > 0 {
		q.oldest = q.next[0].queued
	}
	if !q.crowded() {
		paused, q.paused = q.paused, nil
	}
	w.mu.Unlock()
	for _, it := range batch {
		it.entry.Release()
	}
	wakeAll(paused)
}
