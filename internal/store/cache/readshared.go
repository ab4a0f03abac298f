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

// A Need says what a request would take from the shared tier.
type Need struct {
	// Terms returns how an object is to be kept, and whether it answers the request. It is called on another goroutine.
	Terms func(*Object) (_ Terms, answers bool)
	// Stale is the object that the zone has, if any. Its parts are kept if the shared one has the same body.
	Stale *Object
	// Whole says that the client wants the whole body.
	Whole bool
}

// sharedCopy is an object from the shared tier. Its parts may be in the zone already, and its head is not.
type sharedCopy struct {
	Object
	terms  Terms
	loaded int // parts that nothing else owns
}

func (b *sharedCopy) giveUp(c *Cache) { c.memory.DeleteParts(b.body, b.loaded) }

// A sharedLookup is a search's look into the shared tier.
type sharedLookup struct {
	sharedRead *sharedRead
	need       Need
	vary       []byte
}

// Shares reports whether the zone has a shared tier.
func (c *Cache) Shares() bool { return c.shared != nil }

// ReadShared has a leader look into the shared tier. SharedResult tells how that has gone.
func (s *Search) ReadShared(need Need) {
	if s.led != nil && s.led.stamp != nil {
		if need.Stale != nil && need.Stale.Joinable {
			need.Stale, _ = need.Stale.detached()
		} else {
			need.Stale = nil
		}
		s.sharedLookup = &sharedLookup{need: need}
		s.ask(digest{})
	}
}

func (s *Search) ask(variant digest) {
	c, key, vary, need := s.cache, s.led.key, s.sharedLookup.vary, s.sharedLookup.need
	s.sharedLookup.sharedRead = c.startSharedRead(s.task, func(e *sharedRead) result { return c.readShared(e, key, vary, variant, need) })
}

// SharedResult returns Found once the object is in the zone, which ends the flight; or Missing, or Pending.
func (s *Search) SharedResult() Result {
	for b := s.sharedLookup; b != nil; {
		l, done := b.sharedRead.take()
		if !done {
			return Pending
		}
		if l.vary != nil && b.vary == nil {
			b.vary = l.vary
			variant, _ := s.digest(nil, b.vary)
			s.ask(variant)
			continue
		}
		if s.sharedLookup = nil; l.object != nil {
			return resultOf(s.storeShared(l.object, b.vary), Missing)
		}
		break
	}
	return Missing
}

// storeShared stores an object from the shared tier under the leader's flight, so that no purge can come in between.
func (s *Search) storeShared(b *sharedCopy, vary []byte) (stored bool) {
	flight := s.led
	defer flight.end(s.task.Loop())
	flight.stripe.mu.Lock()
	defer flight.stripe.mu.Unlock()
	flight.stamp = nil // it is not written back
	sh := s.takeSlot(&Response{Terms: b.terms, Vary: vary}, &b.Object)
	if stored, _ = sh.put(&b.Object, nil); stored {
		b.Release()
	} else {
		b.giveUp(s.cache)
	}
	return stored
}

// readShared is the sharedRead for a key or one of its variants.
func (c *Cache) readShared(e *sharedRead, key, vary []byte, variant digest, need Need) result {
	item := shared.Item{Name: objectName(key, vary, variant)}
	if !c.shared.Get(&item) {
		return result{}
	}
	if names, varies := bytes.CutPrefix(item.Value, []byte{sharedVary}); varies && len(names) > 0 {
		return result{vary: names}
	}
	b := new(sharedCopy)
	ed, ok := b.decodeShared(item.Value)
	if !ok || !b.inline && b.partSize != c.PartSize() || c.shared.voids(item.Stamp, &b.Object, key, clockSkew) {
		return result{}
	}
	if b.terms, ok = need.Terms(&b.Object); !ok {
		return result{}
	}
	if stale := need.Stale; b.Joinable && stale != nil && editionOf(stale, variant) == ed {
		b.body = stale.body
		return result{object: b}
	}
	b.body = c.memory.NewBody(key)
	if !c.readSharedBody(e, key, ed, b, need.Whole) && !b.Joinable {
		b.giveUp(c)
		return result{}
	}
	return result{object: b}
}

func (o *Object) decodeShared(value []byte) (e edition, ok bool) {
	if len(value) < 1+len(e) || value[0] != sharedObject && value[0] != sharedManyTags {
		return e, false
	}
	return edition(value[1:]), o.decode(value[1+len(e):]) && len(o.label) > 0 && o.soundHead() && o.soundBody()
}

// readSharedBody reports whether all parts are in the zone now.
func (c *Cache) readSharedBody(e *sharedRead, key []byte, ed edition, b *sharedCopy, whole bool) bool {
	if b.Joinable && (!whole || b.Size > maxPrefetch) || !b.inline && b.Size > min(maxSharedWhole, c.Largest(b.terms.Place)) {
		return false
	}
	for ; b.loaded < b.parts() && e.wanted(); b.loaded++ {
		part := c.readSharedPart(key, ed, &b.Object, b.loaded, &b.terms)
		if !present(part) {
			return false
		}
		part.Release()
	}
	return b.loaded == b.parts()
}

// readSharedPart reads a part straight into the zone, and returns it pinned; or nothing.
func (c *Cache) readSharedPart(key []byte, ed edition, o *Object, number int, terms *Terms) cachecore.Entry {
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

// readShared is part for the shared tier, which only a joinable object has any use for by now.
func (r *Reader) readShared(number int) (_ []byte, done bool) {
	s := r.search
	c := s.cache
	if r.sharedRead == nil {
		if c.shared == nil || r.sharedTimedOut || !r.object.Joinable || !present(r.object.entry) || r.fetchedAt == r.position {
			return nil, true
		}
		key, variant, terms := bytes.Clone(s.Key), variantOf(r.object), r.origin.Terms()
		o, _ := r.object.detached()
		r.sharedRead = c.startSharedRead(s.task, func(*sharedRead) result {
			return result{part: c.readSharedPart(key, editionOf(o, variant), o, number, &terms)}
		})
	}
	l, done := r.sharedRead.take()
	if !done {
		return nil, false
	}
	if r.sharedTimedOut, r.sharedRead = s.task.Loop().Now() >= r.sharedRead.deadline, nil; !present(l.part) {
		return nil, true
	}
	r.pin = l.part
	return r.pin.Bytes(), true
}
