package zone

import (
	"bytes"
	"errors"
	"math"

	"larder/cachecore"
	"larder/persist"
)

const (
	// readers goroutines wait for the disk, and at most maxReads reads wait for them. One more is a miss.
	readers  = 8
	maxReads = 4096
)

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
	found, done, overtaken bool
}

// A Load is a read from the disk tier, for use by one goroutine at a time. The caller either
// takes its result or cancels it.
type Load struct {
	disk    *disk
	read    *read // nil once it is over
	waiting *read // the read that knows of waker
	now     int64
	promote bool
	waker   Waker
}

// Load starts to read key from the disk tier, or returns nil if that has nothing for it. With promote
// the entry is published in memory; otherwise it goes when it is released.
//
// What is queued for writing or in the page cache is there at once: ask for the Result first,
// since w is woken only after a Result that was not done.
func (z *Zone) Load(key []byte, now int64, promote bool, w Waker) *Load {
	if z.disk == nil {
		return nil
	}
	return z.disk.loadKey(key, now, promote, w)
}

// LoadPart is Load for a part of a body. It finds a part until the disk gets round to its expiry.
func (z *Zone) LoadPart(body cachecore.Body, number int, promote bool, w Waker) *Load {
	if z.disk == nil {
		return nil
	}
	return z.disk.loadPart(body, number, promote, w)
}

func (d *disk) loadKey(key []byte, now int64, promote bool, w Waker) *Load {
	if len(key) == 0 {
		return nil
	}
	return d.load(name{key: key}, now, promote, w)
}

func (d *disk) loadPart(body cachecore.Body, number int, promote bool, w Waker) *Load {
	return d.load(name{body: body, number: number}, math.MinInt64, promote, w)
}

func (d *disk) load(n name, now int64, promote bool, w Waker) *Load {
	r := d.begin(n, now, promote)
	if r == nil {
		return nil
	}
	return &Load{disk: d, read: r, now: now, promote: promote, waker: w}
}

// begin returns a read that counts the caller among its loads, or nil.
func (d *disk) begin(n name, now int64, promote bool) *read {
	id := n.id()
	d.mu.Lock()
	r, started := d.join(id, n, now, promote)
	d.mu.Unlock()
	// Copying from the page cache here takes less than handing the job to a reader and being woken.
	if started && !d.perform(r, false) {
		d.handOver(r)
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
	it := d.queue.pending[id]
	queued := it != nil && !it.doubtful
	if d.closed || queued && (it.expires <= now || !nameOf(it.entry).equal(n)) || !queued && !d.store.Has(id) {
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
	d.finish(r, cachecore.Entry{}, nil)
}

func (d *disk) readLoop() {
	for r := range d.readQueue {
		d.mu.Lock()
		wanted := r.loads > 0 && !r.overtaken
		d.mu.Unlock()
		if wanted {
			d.perform(r, true)
		} else {
			d.finish(r, cachecore.Entry{}, nil)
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
		d.finish(r, e, &record)
		return true
	}
	e.Release()
	if errors.Is(err, persist.ErrWouldBlock) {
		return false
	}
	d.finish(r, cachecore.Entry{}, nil)
	return true
}

// finish takes over the pin of e, which holds the record's value. A nil record is a miss.
func (d *disk) finish(r *read, e cachecore.Entry, record *persist.Record) {
	d.mu.Lock()
	if record != nil && !r.overtaken {
		r.entry, r.found = d.admit(r, e, record), true
	} else {
		e.Release()
	}
	wakers := r.wakers
	r.wakers, r.done = nil, true
	d.tidy(r)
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
		e.Publish(len(record.Value), record.Expires)
	} else {
		e.Finish(len(record.Value), record.Expires)
	}
	return e
}

// tidy ends a read that is done and that no load wants any more. The caller holds mu.
func (d *disk) tidy(r *read) {
	if r.done && r.loads == 0 {
		r.entry.Release()
		if d.reads[r.id] == r {
			delete(d.reads, r.id)
		}
	}
}

// Result returns the entry once the load is done. If it was found, the pin is then the caller's, and
// any later call reports it as not found. If the key has changed meanwhile, the load starts again.
func (l *Load) Result() (e cachecore.Entry, found, done bool) {
	for l.read != nil {
		r := l.read
		if e, found, done = l.collect(); l.read != nil || done {
			return e, found, done
		}
		// The new version may be in memory alone.
		if e, found = r.name.peek(l.disk.memory); found && e.Expires() > l.now {
			return e, true, true
		}
		e.Release()
		l.read = l.disk.begin(r.name, l.now, l.promote)
	}
	return cachecore.Entry{}, false, true
}

// collect leaves the read if it is done or has been overtaken.
func (l *Load) collect() (e cachecore.Entry, found, done bool) {
	r := l.read
	l.disk.mu.Lock()
	defer l.disk.mu.Unlock()
	if !r.done && !r.overtaken {
		if l.waker != nil && l.waiting != r {
			r.wakers, l.waiting = append(r.wakers, l.waker), r
		}
		return e, false, false
	}
	if done = !r.overtaken; done && r.found && r.entry.Expires() > l.now {
		e, found = r.entry.Retain(), true
	}
	l.leave()
	return e, found, done
}

func (l *Load) leave() {
	l.read.loads--
	l.disk.tidy(l.read)
	l.read = nil
}

// Cancel gives up the load. It does nothing if the result has been taken.
func (l *Load) Cancel() {
	if l.read != nil {
		l.disk.mu.Lock()
		defer l.disk.mu.Unlock()
		l.leave()
	}
}
