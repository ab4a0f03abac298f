package zone

import (
	"math"

	"larder/cachecore"
)

// A want is what a load asks for.
type want struct {
	now      int64
	promote  bool
	thorough bool // an entry that is in memory alone is found too, so a key on the move is never missed
}

// A Load is a read from the disk tier, for use by one goroutine at a time. The caller either
// takes its result or cancels it.
type Load struct {
	disk    *disk
	read    *read // nil once it is over
	waiting *read // the read that knows of waker
	want
	waker       Waker
	err, damage error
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
	return d.load(name{key: key}, want{now, promote, d.keeper != nil}, w)
}

func (d *disk) loadPart(body cachecore.Body, number int, promote bool, w Waker) *Load {
	return d.load(name{body: body, number: number}, want{math.MinInt64, promote, d.keeper != nil}, w)
}

func (d *disk) load(n name, wanted want, w Waker) *Load {
	r := d.begin(n, wanted)
	if r == nil {
		return nil
	}
	return &Load{disk: d, read: r, want: wanted, waker: w}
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
		l.read = l.disk.begin(r.name, l.want)
	}
	return cachecore.Entry{}, false, true
}

// Err returns, after a Result that found nothing, why the entry could not be read; or nil if it is
// absent. A cache drops a damaged record, which makes it absent.
func (l *Load) Err() error {
	if l == nil {
		return nil
	}
	return l.err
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
	} else if done {
		l.err, l.damage, r.damage = r.err, r.damage, nil
	}
	l.leave()
	return e, found, done
}

func (l *Load) leave() {
	l.read.loads--
	l.disk.endIfUnwanted(l.read)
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
