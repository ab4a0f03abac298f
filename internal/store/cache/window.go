package cache

import (
	"cmp"
	"hash/maphash"

	"larder/cachecore"
	"larder/internal/rules/policy"
	"larder/netpoll"
)

const (
	// readAhead is how far a fill runs ahead of its fastest reader, or two parts if that is more.
	readAhead = 1 << 20
	// heapSegment is the size of the segments that stand in for a part which is not stored.
	// A fill has about two of them.
	heapSegment = 32 << 10
	// heapWindow is how far apart readers of such segments may be.
	heapWindow = 8 * heapSegment
)

// A segment is a stretch of a fill's window: a pinned part, or some heap.
type segment struct {
	start int64
	bytes []byte // its whole room; the fill's visible says how much of it may be read
	entry cachecore.Entry
}

func (s *segment) end() int64 { return s.start + int64(len(s.bytes)) }

// A cursor is what a fill knows of one reader. The fill's lock guards it.
type cursor struct {
	task    *netpoll.Task
	from    int64 // from here on, the bytes that it needs are in the window or the spill
	floor   int64 // the first byte that it still needs
	demand  int64 // the byte that it wants next
	onePass bool  // it cannot have those bytes from anywhere else
	waiting bool
	index   int
	err     error // why it has been left behind
}

// add is called with the fill locked.
func (f *Fill) add(c *cursor) {
	c.from, c.index = f.base, len(f.cursors)
	f.cursors = append(f.cursors, c)
}

// remove takes a cursor away, on the loop from. satisfied is as for Reader.Close.
func (f *Fill) remove(c *cursor, satisfied bool, from *netpoll.Loop) {
	f.mu.Lock()
	defer f.mu.Unlock()
	last := len(f.cursors) - 1
	moved := f.cursors[last]
	f.cursors[c.index], moved.index = moved, c.index
	f.cursors[last], f.cursors = nil, f.cursors[:last]
	if f.wanted = f.wanted || satisfied; last == 0 {
		f.trim()
		f.paused = true
	}
	f.resume(from)
}

// resume has a paused fill look at its readers again. The fill is locked.
func (f *Fill) resume(from *netpoll.Loop) {
	if f.paused && f.err == nil {
		f.paused = false
		from.Wake(f.task)
	}
}

// room returns where the next bytes go, of which some are at hand. With none the fill must wait or give up.
// Only the fill's task adds to the window, and readers never take its last segment away.
func (f *Fill) room(atHand int) ([]byte, error) {
	last := f.last()
	if f.received < last.end() {
		return last.bytes[f.received-last.start:], nil
	}
	if f.staging && f.received < f.cache.inlineLimit() {
		return f.stage(last, atHand), nil
	}
	if f.givesUp(true) {
		return nil, errAbandoned
	}
	if f.mustPause(present(last.entry) || f.staging) || f.cache.zone.Busy(f.terms.Place.Disk, f.task) {
		return nil, nil
	}
	next := f.newSegment(last)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.staging {
		f.window, f.staging, f.provisional = f.window[:0], false, false
		if next.start != 0 {
			f.window = append(f.window, last)
		}
	}
	f.window = append(f.window, next)
	return next.bytes[f.received-next.start:], nil
}

func (f *Fill) last() segment {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.window) == 0 {
		return segment{}
	}
	return f.window[len(f.window)-1]
}

// stage grows the one segment of a small body. Readers of the old bytes are not disturbed.
func (f *Fill) stage(last segment, atHand int) []byte {
	size := f.end
	if size < 0 {
		size = min(max(2*f.received, f.received+int64(atHand)), f.cache.inlineLimit())
	}
	grown := make([]byte, size)
	copy(grown, last.bytes)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.window = append(f.window[:0], segment{bytes: grown})
	return grown[f.received:]
}

// newSegment reserves the part that the next byte is in, and moves what is staged there. If that
// cannot be, the bytes still have to reach the readers.
func (f *Fill) newSegment(last segment) segment {
	o := &f.object
	if f.staging && f.received == o.partSize {
		f.storeStaged(last)
	}
	number := f.received / o.partSize
	start, end := number*o.partSize, (number+1)*o.partSize
	if o.Size >= 0 {
		end = min(end, o.Size)
	}
	if !o.Joinable && !f.passOnly && f.received >= f.cache.Largest(f.terms.Place) {
		f.cache.remember(maphash.Bytes(f.cache.seed, f.flight.key), TooLarge, f.loop.UnixMilli())
		f.stopStoring()
	}
	if !f.passOnly && (start == f.received || f.staging) {
		if e, err := f.cache.memory.ReservePart(o.body, int(number), int(end-start)); err == nil {
			if start < f.received {
				copy(e.Bytes(), last.bytes)
			}
			return segment{start, e.Bytes(), e}
		}
		f.stopStoring()
	}
	return segment{start: f.received, bytes: make([]byte, min(heapSegment, end-f.received))}
}

// storeStaged stores a first part that was filled while it might still have been the whole body.
func (f *Fill) storeStaged(staged segment) {
	e, err := f.cache.memory.ReservePart(f.object.body, 0, len(staged.bytes))
	if err != nil {
		f.stopStoring()
		return
	}
	defer e.Release()
	f.putPart(e, copy(e.Bytes(), staged.bytes))
}

// storePart stores the last segment, which is complete, if it is a part.
func (f *Fill) storePart() {
	if last := f.last(); present(last.entry) {
		f.putPart(last.entry, int(f.received-last.start))
	}
}

func (f *Fill) putPart(e cachecore.Entry, size int) {
	f.write = f.cache.zone.Put(e, size, policy.Never, f.terms.PartsExpire, f.terms.Place, writeWaker(f.terms.Place, f.task))
	f.writeSharedPart(e)
}

// stopStoring gives up storing an object that has to be whole. A joinable one merely lacks a part.
func (f *Fill) stopStoring() {
	if !f.object.Joinable {
		f.passOnly = true
		f.flight.end(f.loop)
	}
}

// mustPause reports whether the fill has to wait for its readers before it takes a new segment.
//
// The fastest sets the pace, so a slow client delays nobody. One that falls behind on a joinable
// object finds the parts elsewhere. For any other the window keeps them until that takes half the
// zone, or a little of the heap, and then they are spilled.
func (f *Fill) mustPause(inZone bool) bool {
	f.show(f.received, nil) // readers cannot move on over bytes that they have not been shown
	ahead, span := f.readAhead(), f.cache.size/2
	if !inZone && len(f.last().bytes) > 0 {
		ahead, span = 2*heapSegment, heapWindow
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	sated := f.received-ahead >= f.trim()
	full := f.received-f.base >= span && f.lowestFloor() < f.window[0].end()
	if f.paused = len(f.cursors) > 0 && (sated || full); !f.paused {
		f.pausedAt, f.heldAt = 0, 0
		return false
	}
	if f.waited = true; f.pausedAt == 0 {
		f.pausedAt = f.loop.UnixMilli()
	}
	if sated {
		f.heldAt = 0
	} else {
		f.heldAt = cmp.Or(f.heldAt, f.loop.UnixMilli())
		f.makeRoom(ahead)
	}
	return true
}

func (f *Fill) readAhead() int64 { return max(min(readAhead, f.cache.size/16), 2*f.object.partSize) }

// lowestFloor returns the first byte that a reader needs and can have from nowhere else. The fill is locked.
func (f *Fill) lowestFloor() int64 {
	floor := f.visible
	for _, c := range f.cursors {
		if c.onePass {
			floor = min(floor, c.floor)
		}
	}
	return floor
}

// trim lets go of what no reader needs, and returns the furthest demand. The fill is locked.
func (f *Fill) trim() (demand int64) {
	floor := f.visible
	for _, c := range f.cursors {
		floor, demand = min(floor, c.floor), max(demand, c.demand)
	}
	if f.object.Joinable {
		floor = min(max(floor, min(demand, f.visible)-f.readAhead()), f.lowestFloor())
	}
	f.dropBefore(floor)
	if f.err != nil && len(f.cursors) == 0 {
		for len(f.window) > 0 {
			f.dropFirst()
		}
		f.endSpill()
	}
	return demand
}

// dropBefore never drops the last segment, which the fill may be writing to.
func (f *Fill) dropBefore(offset int64) {
	for len(f.window) > 1 && f.window[0].end() <= offset {
		f.dropFirst()
	}
}

func (f *Fill) dropFirst() {
	f.window[0].entry.Release()
	f.base = min(f.window[0].end(), f.visible)
	f.window[0] = segment{}
	f.window = f.window[1:]
}

// show lets readers have the bytes before visible, and with an error tells them that no more follow.
func (f *Fill) show(visible int64, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if visible == f.visible && err == nil {
		return
	}
	f.visible, f.err = visible, err
	for _, s := range f.cursors {
		if s.waiting && (s.demand < visible || err != nil) {
			s.waiting = false
			f.loop.Wake(s.task)
		}
	}
	if len(f.window) > 1 || err != nil {
		f.trim()
	}
}
