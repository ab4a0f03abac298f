package cache

import (
	"larder/cachecore"
	"larder/httpparse"
	"larder/internal/zone"
	"larder/netpoll"
)

// A Result is what a look into the zone has found.
type Result uint8

// The results of Find.
const (
	Found Result = iota
	Missing
	VariantMissing // others are stored, and none for this request
	Pending        // the disk is being read: the task runs again, and Find is called again
	Unreadable     // a value is stored, and cannot be read now; a cached object would count as Missing
)

// A Role is how a request takes part in the fetch of a key.
type Role uint8

// The results of Board.
const (
	// Leader: it fetches. It looks once more first, as the last flight may have ended just before.
	Leader Role = iota
	// Follower: it waits until Landed, and then starts over.
	Follower
	// Rider: the response is already arriving, and is this request's variant.
	Rider
)

// A Search is one request's dealings with one key. It belongs to the request's task.
type Search struct {
	// Key is set by the caller, who may reuse its memory.
	Key []byte

	cache   *Cache
	request *httpparse.Request
	task    *netpoll.Task
	place   zone.Place

	load       *zone.Load
	ofVariant  bool   // the load is for variantKey
	list       []byte // the key's variant list as last read, if it lacked this request's variant or is not kept in memory
	variant    digest
	variantKey []byte

	led, followed *flight
	borrowing     *borrowing
}

// Begin readies the search for a request. The last one must have been ended.
func (s *Search) Begin(c *Cache, request *httpparse.Request, task *netpoll.Task, place zone.Place) {
	s.cache, s.request, s.task, s.place = c, request, task, place
	s.variant, s.list = digest{}, s.list[:0]
}

// Find fills o, which is empty, with the object that answers the request.
func (s *Search) Find(o *Object, now int64) Result {
	if !s.ofVariant {
		s.variant, s.list = digest{}, s.list[:0]
		e, result := s.get(s.Key, now)
		if result != Found {
			return result
		}
		list, varies := decodeVariants(e.Bytes())
		if !varies {
			return resultOf(o.adopt(e), Missing)
		}
		s.variant, s.variantKey = digestOf(s.variantKey, list.names, s.request)
		s.variantKey = list.appendKey(s.variantKey[:0], s.Key, s.variant[:])
		if !s.place.Memory || s.led != nil {
			s.list = append(s.list, e.Bytes()...)
		}
		e.Release()
	}
	e, result := s.get(s.variantKey, now)
	if s.ofVariant = result == Pending; s.ofVariant {
		return Pending
	}
	return resultOf(result == Found && o.adopt(e), VariantMissing)
}

func resultOf(found bool, otherwise Result) Result {
	if found {
		return Found
	}
	return otherwise
}

func (s *Search) get(key []byte, now int64) (cachecore.Entry, Result) {
	if s.load == nil {
		if e, ok := s.cache.memory.Get(key, now); ok {
			return e, Found
		}
		if s.load = s.cache.zone.Load(key, now, s.place.Memory, s.task); s.load == nil {
			return cachecore.Entry{}, Missing
		}
	}
	e, found, done := s.load.Result()
	if !done {
		return e, Pending
	}
	unreadable := !found && s.cache.keeps && s.load.Err() != nil
	if s.load = nil; unreadable {
		return e, Unreadable
	}
	return e, resultOf(found, Missing)
}

// Board joins the fetch of the key and variant that Find last looked for, or starts one. Without
// share it always starts one, for which nobody waits. A Rider gets the object in o, which is empty.
func (s *Search) Board(o *Object, share bool) Role {
	hash, stripe := s.cache.locate(s.Key)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	for f := range stripe.shared(hash, s.Key) {
		switch {
		case !share:
		case f.fill == nil && f.variant == s.variant && len(f.followers) < maxFollowers:
			f.followers = append(f.followers, s.task)
			s.followed = f
			return Follower
		case f.fill != nil && f.fill.carries(s.request):
			*o = f.fill.share()
			return Rider
		}
	}
	s.led = stripe.launch(hash, s.Key, share)
	s.led.variant = s.variant
	s.cache.stamp(s.led, s.task.Loop().UnixMilli())
	return Leader
}

// Leading reports whether the search leads a flight for the variant that Find last looked for.
func (s *Search) Leading() bool { return s.led != nil && s.led.variant == s.variant }

// Doomed reports whether a removal has ended the flight that the search leads.
func (s *Search) Doomed() bool {
	if s.led == nil {
		return false
	}
	s.led.stripe.mu.Lock()
	defer s.led.stripe.mu.Unlock()
	return !s.led.listed
}

// Following reports whether the search is a Follower.
func (s *Search) Following() bool { return s.followed != nil }

// Underway reports whether the variant that Find last looked for is being fetched anew.
func (s *Search) Underway() bool {
	hash, stripe := s.cache.locate(s.Key)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	for f := range stripe.shared(hash, s.Key) {
		if f.variant == s.variant && (f.fill == nil || f.fill.carries(s.request)) {
			return true
		}
	}
	return false
}

// Landed reports whether a Follower's wait is over, and how the leader fared: the failure to
// reach the origin, or that it got a response which nobody else may have.
func (s *Search) Landed() (landed bool, failure *httpparse.Error, refused bool) {
	if f := s.followed; f.landed.Load() {
		return true, f.failure, f.refused
	}
	return false, nil, false
}

// Refuse ends a flight whose response is not stored. With a failure, there was none.
func (s *Search) Refuse(failure *httpparse.Error) {
	if s.led != nil {
		s.led.end(s.task.Loop(), failure, true)
		s.led = nil
	}
}

// End gives up whatever the search is doing. If it leads a flight, a follower takes over.
func (s *Search) End() {
	if s.load != nil {
		s.load.Cancel()
		s.load, s.ofVariant = nil, false
	}
	if s.led != nil {
		if s.borrowing != nil {
			s.borrowing.errand.cancel(s.cache)
			s.borrowing = nil
		}
		s.led.end(s.task.Loop(), nil, false)
		s.led = nil
	}
	s.followed = nil
}

// Prolong keeps a found object until the times in terms, if it would have gone earlier.
func (s *Search) Prolong(o *Object, terms *Terms, diskExpiresOf func(expires int64) int64) {
	before := o.entry.Expires()
	o.entry.Prolong(terms.Expires)
	if terms.Place.Disk != zone.DiskOff && diskExpiresOf(before) < terms.DiskExpires {
		s.cache.zone.Rewrite(o.entry, terms.DiskExpires, terms.Place)
	}
}

// Drop removes an object that has proved to be out of date or incomplete, unless another has replaced it.
func (s *Search) Drop(o *Object) {
	_, stripe := s.cache.locate(s.Key)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	s.cache.drop(o)
}

// drop is called with the key's stripe locked.
func (c *Cache) drop(o *Object) {
	if !c.keeps && present(o.entry) && !c.replaced(o) {
		c.zone.Remove(o.entry.Key(), nil)
	}
}

// replaced reports whether memory holds another version in the place of a found object.
func (c *Cache) replaced(o *Object) bool {
	e, ok := c.memory.Peek(o.entry.Key(), 0)
	defer e.Release()
	return ok && e.Body() != o.body
}
