package cache

import (
	"bytes"

	"larder/cachecore"
	"larder/httpparse"
	"larder/internal/rules/policy"
	"larder/internal/store/zone"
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

// A Search is one request's dealings with one key. It belongs to the request's task.
type Search struct {
	// Key is set by the caller, who may reuse its memory.
	Key []byte
	// Hop is set by the caller too. It has a part in choosing the request's variant.
	Hop policy.Hop
	// Head says that the request wants no body. It shares a fetch only with others of its kind.
	Head bool

	cache   *Cache
	request *httpparse.Request
	task    *netpoll.Task
	place   zone.Place

	load       *zone.Load
	ofVariant  bool   // the load is for variantKey
	list       []byte // the key's variant list as last read, by a leader or if it is not kept in memory
	variant    digest
	variantKey []byte
	byCoding   bool // the variant depends on Accept-Encoding

	led, joined  *flight
	waiter       waiter // in joined, whose stripe's lock guards it
	sharedLookup *sharedLookup
}

// Begin readies the search for a request. The last one must have been ended.
func (s *Search) Begin(c *Cache, request *httpparse.Request, task *netpoll.Task, place zone.Place) {
	s.cache, s.request, s.task, s.place = c, request, task, place
	s.variant, s.list = digest{}, s.list[:0]
}

// MoveTo gives a search that has no read under way to another task on the same loop, and its copy of the request.
func (s *Search) MoveTo(request *httpparse.Request, task *netpoll.Task) {
	s.request, s.task = request, task
}

// Find fills o, which is empty, with the object that answers the request. If the key holds a list of
// variants, that takes a second look, under the key of the request's variant.
func (s *Search) Find(o *Object, now int64) Result {
	if !s.ofVariant {
		s.variant, s.list, s.byCoding = digest{}, s.list[:0], false
		e, result := s.get(s.Key, now)
		if result != Found {
			return result
		}
		list, varies := decodeVariants(e.Bytes())
		if !varies {
			return resultOf(o.adopt(e), Missing)
		}
		s.variant, s.variantKey = s.digest(s.variantKey, list.names)
		s.variantKey = list.appendKey(s.variantKey[:0], s.Key, s.variant[:])
		s.byCoding = bytes.Contains(list.names, []byte("accept-encoding"))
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

// VariesOnCoding reports whether Accept-Encoding had a part in what Find last found.
func (s *Search) VariesOnCoding() bool { return s.byCoding }

func resultOf(found bool, otherwise Result) Result {
	if found {
		return Found
	}
	return otherwise
}

// get tries memory and then the disk. After Pending it is called with the same key.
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

// End gives up whatever the search is doing.
func (s *Search) End() {
	s.Stop()
	s.Leave()
}

// Stop is End, but keeps the search's place in a flight. If it leads one, a waiter takes over.
func (s *Search) Stop() {
	if s.load != nil {
		s.load.Cancel()
		s.load, s.ofVariant = nil, false
	}
	if s.led != nil {
		if s.sharedLookup != nil {
			s.sharedLookup.sharedRead.cancel(s.cache)
			s.sharedLookup = nil
		}
		s.led.end(s.task.Loop())
		s.led = nil
	}
}

// Prolong keeps a found object until the times in terms, if it would have gone earlier.
func (s *Search) Prolong(o *Object, terms *Terms, diskExpiresOf func(expires int64) int64) {
	before := o.entry.Expires()
	o.entry.Prolong(terms.Expires)
	if terms.Place.Disk != zone.DiskOff && !o.HeadOnly && diskExpiresOf(before) < terms.DiskExpires {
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
