package cache

import (
	"bytes"
	"hash/maphash"
	"iter"
	"sync"
	"sync/atomic"

	"larder/httpparse"
	"larder/internal/store/shared"
	"larder/netpoll"
)

// maxWaiters bounds the requests that wait for one fetch. Any more make their own.
const maxWaiters = 1 << 16

// A flight is a fetch for a key, from before its request is sent until its last byte is stored.
// Others wait for it in place of asking the origin, and a removal finds it to keep its
// result out of the zone. Its stripe's lock guards it, and every change to what is under the key.
type flight struct {
	stripe     *stripe
	hash       uint64
	key        []byte
	prev, next *flight // in a ring, the open ones first
	listed     bool    // false once it has ended, or been cancelled by a removal

	stamp *shared.Stamp // nil if its response does not go to a shared tier

	open    bool   // other requests may wait for it, or stream from it
	head    bool   // it brings no body
	variant digest // of the leader's request, if the key was known to vary
	passes  int    // policy.Passes of that request
	waiters []*waiter
	leader  *netpoll.Task // once it goes on only for the waiters
	fill    *Fill         // once the response is being stored
	bans    []*Purge      // purges since it began, which its response has yet to be held against

	answered atomic.Bool // waiters have something to learn; what follows may then be read without the lock
	failure  *httpparse.Error
	declined bool
}

// A waiter is a search's place in a flight.
type waiter struct {
	task  *netpoll.Task
	index int
}

// A stripe lists the flights of some of the keys, by their hashes.
type stripe struct {
	mu      sync.Mutex
	flights map[uint64]*flight
	_       [48]byte // to a cache line
}

func (c *Cache) locate(key []byte) (uint64, *stripe) {
	hash := maphash.Bytes(c.seed, key)
	return hash, &c.stripes[hash%stripeCount]
}

// openFlights yields the flights for a key that others may join. The stripe is locked.
func (s *stripe) openFlights(hash uint64, key []byte) iter.Seq[*flight] {
	return func(yield func(*flight) bool) {
		first := s.flights[hash]
		for f := first; f != nil && f.open; {
			if bytes.Equal(f.key, key) && !yield(f) {
				return
			}
			if f = f.next; f == first {
				return
			}
		}
	}
}

func (s *stripe) start(hash uint64, key []byte, open bool) *flight {
	f := &flight{stripe: s, hash: hash, key: bytes.Clone(key), open: open}
	s.list(f)
	return f
}

func (s *stripe) list(f *flight) {
	f.prev, f.next, f.listed = f, f, true
	first := s.flights[f.hash]
	if first != nil {
		f.prev, f.next = first.prev, first
		f.prev.next, first.prev = f, f
	}
	if first == nil || f.open {
		s.flights[f.hash] = f
	}
}

func (s *stripe) unlist(f *flight) {
	if !f.listed {
		return
	}
	f.prev.next, f.next.prev = f.next, f.prev
	if f.next == f {
		delete(s.flights, f.hash)
	} else if s.flights[f.hash] == f {
		s.flights[f.hash] = f.next
	}
	f.prev, f.next, f.listed = nil, nil, false
}

// cancel ends the flights for a key. Their fetches go on for those who already have them.
func (s *stripe) cancel(hash uint64, key []byte) {
	s.cancelIf(hash, func(f *flight) bool { return bytes.Equal(f.key, key) })
}

func (s *stripe) cancelIf(hash uint64, cancelled func(*flight) bool) {
	first := s.flights[hash]
	if first == nil {
		return
	}
	for f, last := first, first.prev; ; {
		next := f.next
		if cancelled(f) {
			s.unlist(f)
			f.notify(nil)
		}
		if f == last {
			return
		}
		f = next
	}
}

// notify wakes the waiters, from the given loop if there is one. The stripe is locked.
func (f *flight) notify(from *netpoll.Loop) {
	if f.answered.Swap(true) {
		return
	}
	for _, w := range f.waiters {
		if from != nil {
			from.Wake(w.task)
		} else {
			w.task.Wake()
		}
	}
}

// end takes the flight off the list. Those still waiting start over, and one of them may lead the next.
func (f *flight) end(from *netpoll.Loop) { f.endWith(from, nil, false) }

// endWith is end with news for them, as Search.Answered gives it.
func (f *flight) endWith(from *netpoll.Loop, failure *httpparse.Error, declined bool) {
	f.stripe.mu.Lock()
	defer f.stripe.mu.Unlock()
	f.stripe.unlist(f)
	if !f.answered.Load() {
		f.failure, f.declined = failure, declined
		f.notify(from)
	}
}
