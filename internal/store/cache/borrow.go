package cache

import (
	"bytes"
	"slices"

	"larder/cachecore"
	"larder/internal/rules/policy"
	"larder/internal/store/shared"
)

// maxPrefetch is the largest joinable object whose parts are read from the shared tier together with its head.
const maxPrefetch = 4 << 20

// A Wish says what a request would take from the shared tier.
type Wish struct {
	// Terms returns how an object is to be kept, and whether it answers the request. It is called on another goroutine.
	Terms func(*Object) (_ Terms, answers bool)
	// Stale is the object that the zone has, if any. Its parts are kept if the shared one has the same body.
	Stale *Object
	// Whole says that the client wants the whole body.
	Whole bool
}

// borrowed is an object from the shared tier. Its parts may be in the zone already, and its head is not.
type borrowed struct {
	Object
	terms  Terms
	loaded int // parts that nothing else owns
}

func (b *borrowed) giveUp(c *Cache) { c.memory.DeleteParts(b.body, b.loaded) }

// A borrowing is a search's look into the shared tier.
type borrowing struct {
	errand *errand
	wish   Wish
	vary   []byte
}

// Shares reports whether the zone has a shared tier.
func (c *Cache) Shares() bool { return c.shared != nil }

// Borrow has a leader look into the shared tier. Borrowed tells how that has gone.
func (s *Search) Borrow(wish Wish) {
	if s.led != nil && s.led.stamp != nil {
		if wish.Stale != nil && wish.Stale.Joinable {
			wish.Stale, _ = wish.Stale.detached()
		} else {
			wish.Stale = nil
		}
		s.borrowing = &borrowing{wish: wish}
		s.ask(digest{})
	}
}

func (s *Search) ask(variant digest) {
	c, key, vary, wish := s.cache, s.led.key, s.borrowing.vary, s.borrowing.wish
	s.borrowing.errand = c.sendErrand(s.task, func(e *errand) loan { return c.borrow(e, key, vary, variant, wish) })
}

// Borrowed returns Found once the object is in the zone, which ends the flight; or Missing, or Pending.
func (s *Search) Borrowed() Result {
	for b := s.borrowing; b != nil; {
		l, done := b.errand.result()
		if !done {
			return Pending
		}
		if l.vary != nil && b.vary == nil {
			b.vary = l.vary
			variant, _ := s.digest(nil, b.vary)
			s.ask(variant)
			continue
		}
		if s.borrowing = nil; l.object != nil {
			return resultOf(s.shelve(l.object, b.vary), Missing)
		}
		break
	}
	return Missing
}

// shelve stores a borrowed object under the leader's flight, so that no purge can come in between.
func (s *Search) shelve(b *borrowed, vary []byte) (stored bool) {
	flight := s.led
	defer flight.end(s.task.Loop())
	flight.stripe.mu.Lock()
	defer flight.stripe.mu.Unlock()
	flight.stamp = nil // it is not written back
	sh := s.takeShelf(&Response{Terms: b.terms, Vary: vary}, &b.Object)
	if stored, _ = sh.put(&b.Object, nil); stored {
		b.Release()
	} else {
		b.giveUp(s.cache)
	}
	return stored
}

// borrow is the errand for a key or one of its variants.
func (c *Cache) borrow(e *errand, key, vary []byte, variant digest, wish Wish) loan {
	item := shared.Item{Name: objectName(key, vary, variant)}
	if !c.shared.Get(&item) {
		return loan{}
	}
	if names, varies := bytes.CutPrefix(item.Value, []byte{sharedVary}); varies && len(names) > 0 {
		return loan{vary: names}
	}
	b := new(borrowed)
	ed, ok := b.decodeShared(item.Value)
	if !ok || !b.inline && b.partSize != c.PartSize() || c.shared.voids(item.Stamp, &b.Object, key, clockSkew) {
		return loan{}
	}
	if b.terms, ok = wish.Terms(&b.Object); !ok {
		return loan{}
	}
	if stale := wish.Stale; b.Joinable && stale != nil && editionOf(stale, variant) == ed {
		b.body = stale.body
		return loan{object: b}
	}
	b.body = c.memory.NewBody(key)
	if !c.borrowBody(e, key, ed, b, wish.Whole) && !b.Joinable {
		b.giveUp(c)
		return loan{}
	}
	return loan{object: b}
}

func (o *Object) decodeShared(value []byte) (e edition, ok bool) {
	if len(value) < 1+len(e) || value[0] != sharedObject {
		return e, false
	}
	return edition(value[1:]), o.decode(value[1+len(e):]) && len(o.label) > 0 && o.soundHead() && o.soundBody()
}

// borrowBody reports whether all parts are in the zone now.
func (c *Cache) borrowBody(e *errand, key []byte, ed edition, b *borrowed, whole bool) bool {
	if b.Joinable && (!whole || b.Size > maxPrefetch) || !b.inline && b.Size > min(maxSharedWhole, c.Largest(b.terms.Place)) {
		return false
	}
	for ; b.loaded < b.parts() && e.wanted(); b.loaded++ {
		part := c.borrowPart(key, ed, &b.Object, b.loaded, &b.terms)
		if !present(part) {
			return false
		}
		part.Release()
	}
	return b.loaded == b.parts()
}

// borrowPart reads a part straight into the zone, and returns it pinned; or nothing.
func (c *Cache) borrowPart(key []byte, ed edition, o *Object, number int, terms *Terms) cachecore.Entry {
	e, err := c.memory.ReservePart(o.body, number, o.partLength(number))
	if err != nil {
		return cachecore.Entry{}
	}
	offset := int64(number) * o.partSize
	for room := range slices.Chunk(e.Bytes(), shared.MaxValue) {
		item := shared.Item{Name: sliceName(key, ed, offset), Value: room}
		if !c.shared.Get(&item) || c.shared.voids(item.Stamp, o, key, clockSkew) {
			e.Release()
			return cachecore.Entry{}
		}
		offset += int64(len(room))
	}
	c.zone.Put(e, len(e.Bytes()), policy.Never, terms.PartsExpire, terms.Place, nil)
	return e
}

// borrow is part for the shared tier, which only a joinable object has any use for by now.
func (r *Reader) borrow(number int) (_ []byte, done bool) {
	s := r.search
	c := s.cache
	if r.errand == nil {
		if c.shared == nil || r.jaded || !r.object.Joinable || !present(r.object.entry) || r.fetchedAt == r.position {
			return nil, true
		}
		key, variant, terms := bytes.Clone(s.Key), variantOf(r.object), r.origin.Terms()
		o, _ := r.object.detached()
		r.errand = c.sendErrand(s.task, func(*errand) loan {
			return loan{part: c.borrowPart(key, editionOf(o, variant), o, number, &terms)}
		})
	}
	l, done := r.errand.result()
	if !done {
		return nil, false
	}
	if r.jaded, r.errand = s.task.Loop().Now() >= r.errand.deadline, nil; !present(l.part) {
		return nil, true
	}
	r.pin = l.part
	return r.pin.Bytes(), true
}
