package cache

import (
	"bytes"

	"larder/internal/store/zone"
	"larder/netpoll"
)

// A Response is what a leader has got and wants stored.
type Response struct {
	// Object has its exported fields set. Its Head is the cache's from now on.
	Object
	Terms Terms
	// Vary lists the request fields that chose it, as policy.AppendVaryNames gives them.
	Vary []byte
	// Narrows says that the key no longer varies on any others. Else it goes on varying on those that it does.
	Narrows bool
	// Start and End are the bytes of the body that will come: Start is at the beginning of a part,
	// and End is negative if the size is not known. Only a joinable object may come in part.
	Start, End int64
	// Extends is a found object of the same version, whose parts this response adds to; or nil.
	Extends *Object
	// Tags are the origin's, as AppendTags gives them. When an object is renewed, nil keeps those it has.
	Tags []byte
	// MakeETag asks for a strong ETag to be added.
	MakeETag bool
	// Declined says that a renewal leaves nothing that those who wait for it could use.
	Declined bool
}

// A slot is the place of one response under a flight's key.
type slot struct {
	cache   *Cache
	flight  *flight
	terms   Terms
	vary    []byte
	variant digest
	key     []byte // the flight's, or the variant's; nil if there is no room for the list of variants
}

// takeSlot turns the search's flight into the place for r. The stripe is locked.
func (s *Search) takeSlot(r *Response, o *Object) slot {
	if s.led.banned(o) {
		s.led.stripe.unlist(s.led)
	}
	sh := slot{cache: s.cache, flight: s.led, terms: r.Terms, key: s.led.key}
	s.led = nil
	if sh.vary = bytes.Clone(r.Vary); !r.Narrows {
		sh.vary = s.cache.widen(s.Key, s.list, sh.vary)
	}
	if len(sh.vary) > 0 {
		sh.key = nil
		if sh.variant, _ = s.digest(nil, sh.vary); sh.flight.listed {
			sh.key = s.cache.enlist(s.Key, s.list, sh.vary, sh.variant, r.Terms.Place)
		}
	}
	return sh
}

// put stores the record of o, unless a removal has cancelled the flight, and makes o refer to it.
// The stripe is locked. With a waker, it may return a write to wait for.
func (sh *slot) put(o *Object, waker zone.Waker) (stored bool, _ *zone.Write) {
	if !sh.flight.listed || sh.key == nil {
		return false, nil
	}
	e, err := sh.cache.memory.Reserve(sh.key, o.recordSize())
	if err != nil {
		return false, nil
	}
	o.variant = len(sh.key) > len(sh.flight.key)
	o.encode(e.Bytes())
	e.Own(o.body, o.parts())
	write := sh.cache.zone.Put(e, o.recordSize(), sh.terms.Expires, sh.terms.DiskExpires, sh.terms.Place, waker)
	previous := o.entry
	o.adopt(e)
	previous.Release()
	sh.writeShared(o)
	return true, write
}

// Store makes a leader's response the object o, which is empty, and returns the fill that writes its body,
// which the caller starts. The search has a place in the flight afterwards, as a Streamer has.
// stored is false if a removal has come in between, so that the fill only passes the body on.
func (s *Search) Store(o *Object, r *Response) (_ *Fill, stored bool) {
	c := s.cache
	object := r.Object
	object.partSize, object.body = c.PartSize(), c.memory.NewBody(s.Key)
	if r.Extends != nil {
		object.partSize, object.body = r.Extends.partSize, r.Extends.body
	}
	if s.request != nil {
		object.label = appendLabel(nil, s.Key, s.request.Host, s.request.Path, s.request.Query, r.Tags)
	}
	f := newFill(s.task.Loop(), object, r.Start, r.End)
	f.first, f.staging = true, r.Extends == nil && object.Size <= c.inlineLimit()
	if r.MakeETag {
		f.makeETag()
	}

	flight := s.led
	flight.stripe.mu.Lock()
	defer flight.stripe.mu.Unlock()
	f.slot = s.takeSlot(r, &object)
	if f.object.Joinable = object.Joinable && !f.staging; f.object.Joinable {
		// Its parts are of use one by one, so it is found from now on.
		f.published, _ = f.put(&f.object, nil)
	}
	f.open()
	s.takePlace(flight)
	*o = f.snapshot()
	return f, flight.listed
}

// Renew stores o again with the head, freshness and terms of r, and keeps its body. The leader's
// flight ends. Whether or not there is room, o has the new head afterwards.
func (s *Search) Renew(o *Object, r *Response) (stored bool) {
	flight := s.led
	defer flight.endWith(s.task.Loop(), nil, r.Declined)
	flight.stripe.mu.Lock()
	defer flight.stripe.mu.Unlock()
	o.Head, o.Freshness, o.Rule = r.Head, r.Freshness, r.Rule
	if s.cache.replaced(o) {
		s.led = nil
		return false
	}
	if r.Tags != nil {
		old := o.labelUnder(s.Key)
		o.label = appendLabel(nil, s.Key, old.Host, old.Path, old.Query, r.Tags)
	}
	sh := s.takeSlot(r, o)
	if !bytes.Equal(sh.key, o.entry.Key()) && !o.inline {
		// It varies in another way now. The old record would take the parts along when it goes.
		s.cache.drop(o)
		return false
	}
	stored, _ = sh.put(o, nil)
	return stored
}

// writeWaker returns task if it has to wait for its writes to reach the disk, and else nil.
func writeWaker(place zone.Place, task *netpoll.Task) zone.Waker {
	if place.Disk == zone.DiskThrough {
		return task
	}
	return nil
}
