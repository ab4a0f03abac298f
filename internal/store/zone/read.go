package zone

import (
	"bytes"
	"cmp"
	"errors"

	"larder/cachecore"
	"larder/persist"
)

const (
	// readers goroutines wait for the disk, and at most maxReads reads wait for them. One more is a miss.
	readers  = 8
	maxReads = 4096
)

var errBusy = errors.New("zone: too many reads wait for the disk")

// A read fetches one entry for all the loads that want it. It is listed in disk.reads until the last
// of them has its result, so that a change can still overtake it. disk.mu guards it.
type read struct {
	id      persist.ID
	name    name
	now     int64
	promote bool
	loads   int
	wakers  []Waker

	entry                  cachecore.Entry // pinned, if found
	err                    error           // why it was not, if it may be there
	damage                 error           // of a part, until a load has taken it
	found, done, overtaken bool
}

// begin returns a read that counts the caller among its loads, or nil.
func (d *disk) begin(n name, wanted want) *read {
	id := n.id()
	d.mu.Lock()
	r, started := d.join(id, n, wanted.now, wanted.promote)
	if r == nil && wanted.thorough {
		r = d.recheck(id, n, wanted.now)
	}
	d.mu.Unlock()
	// Copying from the page cache here takes less than handing the job to a reader and being woken.
	if started && !d.perform(r, false) {
		d.handOver(r)
	}
	return r
}

// recheck returns a finished read unless the entry is certainly absent. The caller holds mu.
func (d *disk) recheck(id persist.ID, n name, now int64) *read {
	r := &read{id: id, loads: 1, done: true}
	if r.entry, r.found = n.peek(d.memory); r.found && r.entry.Expires() > now {
		return r
	}
	r.entry.Release()
	switch r.entry, r.found = (cachecore.Entry{}), false; {
	case d.closed:
		r.err = errClosed
	case d.queue.pending[id] == nil && d.store.Stats().Loading:
		r.err = errNotReady
	default:
		return nil
	}
	return r
}

// join reports whether the read is new and has yet to be performed. The caller holds mu.
func (d *disk) join(id persist.ID, n name, now int64, promote bool) (_ *read, started bool) {
	if r := d.reads[id]; r != nil {
		if !r.name.equal(n) {
			return nil, false
		}
		if !r.done || r.found && r.entry.Expires() > now {
			r.loads++
			r.promote = r.promote || promote
			return r, false
		}
		r.overtaken = true // the disk may know better by now
		delete(d.reads, id)
	}
	it := cmp.Or(d.queue.pending[id], d.leases[id].unwritten)
	queued := it != nil && !it.onlyIfSame
	if d.closed || queued && (it.isRemoval() || it.expires <= now || !nameOf(it.entry).equal(n)) || !queued && !d.store.Has(id) {
		return nil, false
	}
	r := &read{id: id, name: name{bytes.Clone(n.key), n.body, n.number}, now: now, promote: promote, loads: 1}
	if queued {
		r.entry, r.found, r.done = it.entry.Retain(), true, true
		if !r.entry.Current() || r.entry.Expires() <= now {
			r.entry.Prolong(it.expires)
		}
	}
	d.reads[id] = r
	return r, !queued
}

func (d *disk) handOver(r *read) {
	d.mu.Lock()
	if !d.closed {
		select {
		case d.readQueue <- r:
			d.mu.Unlock()
			return
		default:
		}
	}
	d.mu.Unlock()
	d.droppedReads.Add(1)
	d.finish(r, cachecore.Entry{}, nil, errBusy)
}

func (d *disk) readLoop() {
	for r := range d.readQueue {
		d.mu.Lock()
		wanted := r.loads > 0 && !r.overtaken
		if !wanted && !r.overtaken {
			d.overtake(r.id) // or a load that joins it now would take it for a miss
		}
		d.mu.Unlock()
		if wanted {
			d.perform(r, true)
		} else {
			d.finish(r, cachecore.Entry{}, nil, nil)
		}
	}
}

// perform finishes the read, unless it would have to wait and may not.
func (d *disk) perform(r *read, wait bool) bool {
	var e cachecore.Entry
	room := func(size int) (_ []byte, err error) {
		if e, err = r.name.reserve(d.memory, size); err != nil {
			d.droppedReads.Add(1)
			return nil, err
		}
		return e.Bytes(), nil
	}
	var buf persist.Note
	var record persist.Record
	var err error
	if key := r.name.diskKey(&buf); wait {
		record, err = d.store.Read(key, r.now, room)
	} else {
		record, err = d.store.ReadCached(key, r.now, room)
	}
	if err == nil {
		d.finish(r, e, &record, nil)
		return true
	}
	e.Release()
	if errors.Is(err, persist.ErrWouldBlock) {
		return false
	} else if errors.Is(err, persist.ErrNotFound) {
		err = nil
	}
	d.finish(r, cachecore.Entry{}, nil, err)
	return true
}

// finish takes over the pin of e, which holds the record's value. A nil record is a miss.
func (d *disk) finish(r *read, e cachecore.Entry, record *persist.Record, err error) {
	d.mu.Lock()
	if r.err = err; record != nil && !r.overtaken {
		r.entry, r.found = d.admit(r, e, record), true
	} else {
		e.Release()
	}
	wakers := r.wakers
	r.wakers, r.done = nil, true
	d.endIfUnwanted(r)
	d.mu.Unlock()
	wakeAll(wakers)
}

// admit makes a whole entry of e, or swaps it for the copy that memory has. The caller holds mu.
func (d *disk) admit(r *read, e cachecore.Entry, record *persist.Record) cachecore.Entry {
	if twin, ok := r.name.peek(d.memory); ok {
		if twin.Expires() <= r.now {
			twin.Prolong(record.Expires)
		}
		e.Release()
		return twin
	}
	if !r.name.isPart() {
		e.Own(unpackBody(record.Note))
	}
	if r.promote {
		tags := d.tagsOf(e, len(record.Value))
		defer tags.release()
		if e.PublishTagged(len(record.Value), record.Expires, tags.list()) == nil {
			d.notePromoted(r.id, r.name.key)
			return e
		}
	}
	e.Finish(len(record.Value), record.Expires)
	return e
}

// endIfUnwanted ends a read that is done and that no load wants any more. The caller holds mu.
func (d *disk) endIfUnwanted(r *read) {
	if r.done && r.loads == 0 {
		r.entry.Release()
		if d.reads[r.id] == r {
			delete(d.reads, r.id)
		}
	}
}
