package cache

import (
	"errors"
	"io"
	"math"
	"sort"
)

// This file is a Reader's side of a Fill.

// attach gives the reader a cursor on a fill, and returns the offset from which that has the bytes or will have them.
func (r *Reader) attach(f *Fill, at int64) (base int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	r.fill, r.cursor = f, cursor{task: r.search.task, floor: at, demand: at, onePass: r.fetchOnce || !f.object.Joinable}
	f.add(&r.cursor)
	r.learn()
	return f.base
}

// attachToAwaited keeps the fetch that the request has waited for going, although its first parts are in the zone by now.
func (r *Reader) attachToAwaited() {
	flight := r.search.joined
	flight.stripe.mu.Lock()
	defer flight.stripe.mu.Unlock()
	if flight.fill == nil {
		return
	}
	if near, _ := flight.fill.approaches(r.object, r.position, r.position+1); near {
		r.attach(flight.fill, r.position)
	}
}

// learn copies what the fill has found out about a body that has all arrived. The fill is locked.
func (r *Reader) learn() {
	if f, o := r.fill, r.object; f.first && o.fill == f && errors.Is(f.err, io.EOF) {
		if o.Size = max(f.object.Size, f.visible); f.object.inline {
			o.Head, o.inline, o.content = f.object.Head, true, f.object.content
		}
	}
}

// detach gives up the cursor, if the reader has one.
func (r *Reader) detach(satisfied bool) {
	if f := r.fill; f != nil {
		r.fill = nil
		f.remove(&r.cursor, satisfied, r.search.task.Loop())
	}
}

// A windowRead is what a reader gets from its fill.
type windowRead uint8

const (
	gotBytes windowRead = iota // or the end, or an error
	gotNothing
	notInWindow // the bytes have passed, or will not come this way
)

// readWindow points the view at the next bytes in the window, and tells the fill how far the reader has come.
func (r *Reader) readWindow() windowRead {
	f := r.fill
	f.mu.Lock()
	defer f.mu.Unlock()
	if r.err = r.cursor.err; r.err != nil {
		return gotBytes
	}
	floor := min(r.position, r.keep)
	if floor < r.cursor.floor {
		r.cursor.from = f.base // nothing before the window has been kept for it
	}
	r.cursor.floor, r.cursor.demand = floor, r.position
	if len(f.window) > 1 && f.err != nil {
		f.trim()
	}
	f.resume(r.search.task.Loop())
	switch {
	case r.position < f.base && r.position >= r.cursor.from && r.cursor.onePass && f.spill != nil:
		r.spilled = f.loadSpill(r.position, r.search.task)
		return gotNothing
	case r.position < f.base:
		r.fetchedAt = -1 // a quicker reader has drawn the window on, so the fetch was not in vain
		return notInWindow
	case r.position < f.visible:
		s := &f.window[sort.Search(len(f.window), func(i int) bool { return f.window[i].end() > r.position })]
		r.view, r.pin = s.bytes[r.position-s.start:min(s.end(), f.visible)-s.start], retain(s.entry)
	case f.end >= 0 && r.position >= f.end, errors.Is(f.err, errAbandoned):
		return notInWindow
	case errors.Is(f.err, io.EOF):
		r.end = r.position
	case f.err != nil && !f.first && !r.fetched:
		return notInWindow // another client's request has failed, and ours may not
	case f.err != nil:
		r.err = f.err
	default:
		r.cursor.waiting = true
		return gotNothing
	}
	return gotBytes
}

// readSpill points the view at what has been loaded from the spill, and reports false if it has to wait for that.
func (r *Reader) readSpill() bool {
	l := r.spilled
	if !l.done.Load() {
		return false
	}
	if r.spilled, r.unspilled, r.err = nil, l, l.err; l.err == nil {
		r.view = l.buffer.B
	}
	return true
}

// Settled reports whether the object's head is final and, if size is asked for, its size is known
// or never will be. If not, the fill is hurried, and the task runs again when that may have changed.
// The caller bounds the wait, and then calls Settle.
func (r *Reader) Settled(size bool) bool {
	f := r.fill
	if f == nil {
		return true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	r.learn()
	size = size && r.object.Size < 0 && !f.stalled()
	if f.err != nil || !size && !f.provisional && !f.object.inline {
		return true
	}
	if r.cursor.waiting, r.cursor.demand = true, f.visible; size {
		r.cursor.demand = math.MaxInt64 / 2
		if !r.hurried {
			r.hurried = true
			f.resume(r.search.task.Loop())
		}
	}
	return false
}

// stalled reports whether the window is as full as it may be. The fill is locked.
func (f *Fill) stalled() bool { return f.paused && f.visible-f.base >= f.cache.size/2 }

// Settle makes the head that the reader's object has now the final one.
func (r *Reader) Settle() {
	if f := r.fill; f != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.provisional, r.cursor.demand = false, 0; f.object.inline {
			r.object.Head = f.object.Head
		}
	}
}
