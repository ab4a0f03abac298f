package cache

import (
	"errors"
	"io"
	"math"

	"larder/cachecore"
	"larder/internal/msg"
	"larder/internal/store/zone"
)

// ErrIncomplete means that a part is gone and cannot be fetched.
var ErrIncomplete = errors.New("a part of the object is gone")

// An Origin fetches the parts that a joinable object lacks.
type Origin interface {
	// FetchParts starts f with a source for the bytes from start up to end, of this very version.
	FetchParts(f *Fill, start, end int64)
	// Terms returns how those parts are kept.
	Terms() Terms
}

// A Reader is the msg.Body of an object. It is a cursor with a pin on the part that it is in,
// and holds no copy. The zero Reader is closed.
type Reader struct {
	search *Search
	object *Object
	origin Origin

	position, end int64 // end is math.MaxInt64 while the size is not known
	keep          int64 // the lowest offset of the ranges still to come
	view          []byte
	pin           cachecore.Entry // under view
	err           error

	held           []cachecore.Entry // by number from heldFrom; empty where the part is leased
	heldFrom       int
	heldIn         *zone.Zone // with heldOf, what the leases are on
	heldOf         cachecore.Body
	released       int // so many of held have been let go
	load           *zone.Load
	aside          *zone.Aside // under view, or being read
	sharedRead     *sharedRead
	loading        bool // it waits for one of those three
	sharedTimedOut bool // the shared tier has kept it waiting in vain

	fill      *Fill
	cursor    cursor
	base      int64 // where the fill's window began when the reader came
	hurried   bool
	spilled   *spillLoad // under way
	unspilled *spillLoad // under view

	files        msg.FileWriter // see SendFilesTo
	verifyAlways bool

	fetchOnce bool // see FetchOnce
	fetched   bool // the fill is a fetch of parts that this reader began
	fetchedAt int64
	missedAt  int64 // where it last found that a part which it had missed was there after all
	run       int64 // the length of its next fetch
}

// Open starts to read o, which s has found. Both outlast the reader.
func (r *Reader) Open(s *Search, o *Object, origin Origin) {
	r.search, r.object, r.origin = s, o, origin
	if s.cache.keeps && !o.inline && !s.cache.zone.Hold(o.body) {
		r.err = ErrIncomplete // the value has been replaced since it was found
	}
	if r.base = math.MaxInt64; o.fill != nil {
		r.base = r.attach(o.fill, 0)
	}
}

// Streaming reports whether the reader takes its bytes from a fill.
func (r *Reader) Streaming() bool { return r.fill != nil }

// OnePass reports whether the object's bytes come through a window that may not hold them all, and cannot be fetched again.
func (r *Reader) OnePass() bool {
	return r.fill != nil && !r.object.Joinable && r.object.Size > r.search.cache.inlineLimit()
}

// Select chooses the bytes to read next, from start up to end, which is negative for all. keep is
// the lowest offset that a later call will ask for. With open, the client may well leave early.
func (r *Reader) Select(start, end, keep int64, open bool) {
	if end < 0 {
		end = math.MaxInt64
	}
	r.position, r.end, r.keep, r.view = start, end, keep, nil
	r.fetchedAt, r.missedAt = -1, -1
	if r.run = maxRun; open {
		r.run = firstRun
	}
	if r.search.joined != nil && r.fill == nil && r.object.Joinable {
		r.attachToAwaited()
	}
}

// Peek implements msg.Body.
func (r *Reader) Peek() ([]byte, error) {
	for len(r.view) == 0 || r.position == r.end {
		switch {
		case r.err != nil:
			return nil, r.err
		case r.position == r.end:
			return nil, io.EOF
		case r.object.inline:
			r.view = r.object.content[r.position:]
			r.end = min(r.end, r.object.Size)
		case !r.advance():
			return nil, nil
		}
	}
	return r.view[:min(int64(len(r.view)), r.end-r.position)], nil
}

// Discard implements msg.Body.
func (r *Reader) Discard(n int) {
	r.view = r.view[n:]
	r.position += int64(n)
}

// Trailer implements msg.Body. Trailers are not stored.
func (r *Reader) Trailer() []byte { return nil }

// leavePart lets go of what was under the view, and of the held parts that the reader has passed.
func (r *Reader) leavePart() {
	r.pin.Release()
	r.unspilled.release()
	if r.pin, r.unspilled = (cachecore.Entry{}), nil; !r.loading {
		r.aside.Release()
		r.aside = nil
	}
	r.releaseHeld(int(min(r.position, r.keep)/r.object.partSize) - r.heldFrom)
}

// advance looks for the next bytes, and reports false if it has to wait for them.
func (r *Reader) advance() bool {
	if r.leavePart(); r.spilled != nil {
		return r.readSpill()
	}
	o := r.object
	if r.fill != nil && !r.loading {
		if read := r.readWindow(); read != notInWindow {
			return read == gotBytes
		}
		if o.Joinable && (!r.fetchOnce || r.position >= r.cursor.from) {
			r.detach(false)
		}
	}
	number := int(r.position / o.partSize)
	bytes, done := r.seek(number)
	switch r.loading = !done; {
	case !done:
		return false
	case bytes != nil:
		r.enter(bytes, number)
	case o.Joinable:
		r.detach(false)
		r.fetch(number)
	default:
		r.err = ErrIncomplete
	}
	return true
}

// seek tries the tiers in turn. Once a sharedRead is out nothing else is tried, or its part would be taken for the next one.
func (r *Reader) seek(number int) (bytes []byte, done bool) {
	if r.sharedRead == nil {
		if bytes, done = r.part(number); bytes != nil || !done {
			return bytes, done
		}
	}
	return r.readShared(number)
}

// part returns the bytes of a part, which r.pin or r.aside then keeps; or nil if it is missing.
func (r *Reader) part(number int) (_ []byte, done bool) {
	s, body, found := r.search, r.object.body, false
	if r.aside != nil {
		return r.aside.Result()
	}
	if r.load == nil {
		if i := number - r.heldFrom; i >= r.released && i < len(r.held) && present(r.held[i]) {
			r.pin = r.held[i].Retain()
			return r.pin.Bytes(), true
		}
		if r.pin, found = s.cache.memory.Part(body, number); found {
			return r.pin.Bytes(), true
		}
		if r.load = s.cache.zone.LoadPart(body, number, s.place.Memory, s.task); r.load == nil {
			return nil, true
		}
	}
	if r.pin, found, done = r.load.Result(); !done {
		return nil, false
	}
	failed := r.load.Err() != nil
	if damage := r.load.Damage(); damage != nil {
		s.cache.zone.LogDamage(s.Key, damage)
	}
	if r.load = nil; found {
		return r.pin.Bytes(), true
	} else if failed && !r.object.Joinable {
		r.aside = s.cache.zone.ReadAside(body, number, s.task)
	}
	return nil, r.aside == nil
}

// enter points the view into a part, unless that lacks the length that the head implies.
func (r *Reader) enter(bytes []byte, number int) {
	o := r.object
	if offset := r.position - int64(number)*o.partSize; offset < int64(len(bytes)) && (o.Size < 0 || len(bytes) == o.partLength(number)) {
		r.view = bytes[offset:]
	} else {
		r.err = ErrIncomplete
	}
}

// Close ends the reading. satisfied says that the client has all it came for, be that little or
// nothing, so that a fill it was the last to leave is worth finishing.
func (r *Reader) Close(satisfied bool) {
	if r.object == nil {
		return
	}
	if !r.object.inline || r.fill != nil {
		r.detach(satisfied)
		r.releaseHeld(len(r.held))
		r.pin.Release()
		r.aside.Release()
		r.unspilled.release()
		r.sharedRead.cancel(r.search.cache)
		if r.load != nil {
			r.load.Cancel()
		}
		if c := r.search.cache; c.keeps {
			c.zone.Unhold(r.object.body, r.object.parts())
		}
	}
	if cap(r.held) > maxSurvey {
		r.held = nil
	}
	*r = Reader{held: r.held[:0]}
}
