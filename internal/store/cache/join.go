package cache

import (
	"larder/httpparse"
	"larder/internal/rules/policy"
)

// This file is a Search's side of a flight.

// A Role is how a request takes part in the fetch of a key.
type Role uint8

// The results of Join.
const (
	// Leader: it starts the fetch. It looks once more first, as the last flight may have ended just before.
	Leader Role = iota
	// Waiter: it waits until Answered, and then looks again.
	Waiter
	// Streamer: the response is already arriving, and is this request's variant.
	Streamer
)

// Join joins the fetch of the key and variant that Find last looked for, or starts one. Without
// together it always starts one, for which nobody waits. A Streamer gets the object in o, which is empty.
//
// A Waiter or Streamer has a place in the flight until Leave. The fetch goes on for as long as anybody
// has one, and the start of its body is kept for them.
//
// No request waits for one that has been through fewer Larders: in a loop of proxies, that one is waiting for it.
func (s *Search) Join(o *Object, together bool) Role {
	hash, stripe := s.cache.locate(s.Key)
	now, passes := s.task.Loop().UnixMilli(), 0
	if s.request != nil { // a rendition is made without one
		passes = policy.Passes(s.request)
	}
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	var idle *flight
	for f := range stripe.openFlights(hash, s.Key) {
		switch {
		case !together || f.head != s.Head:
		case f.fill == nil && f.variant == s.variant && f.passes >= passes && len(f.waiters) < maxWaiters:
			s.takePlace(f)
			return Waiter
		case f.fill == nil || !f.fill.carries(s):
		case f.fill.idle(now):
			idle = f
		default:
			s.takePlace(f)
			*o = f.fill.snapshot()
			return Streamer
		}
	}
	if s.leave(); idle != nil {
		stripe.unlist(idle) // it would end after the new one, and put the older response in its place
	}
	s.led = stripe.start(hash, s.Key, together)
	s.led.variant, s.led.head, s.led.passes = s.variant, s.Head, passes
	s.cache.stamp(s.led, now)
	return Leader
}

// takePlace adds the search to a flight's waiters. The stripe is locked.
func (s *Search) takePlace(f *flight) {
	if s.joined == f {
		return
	}
	s.leave()
	s.joined, s.waiter = f, waiter{task: s.task, index: len(f.waiters)}
	if f.waiters = append(f.waiters, &s.waiter); len(f.waiters) == 1 && f.fill != nil {
		f.fill.reserve()
	}
}

// Leave gives up the search's place in a flight, if it has one. Whoever wants the response opens its Reader first.
func (s *Search) Leave() {
	if f := s.joined; f != nil {
		f.stripe.mu.Lock()
		defer f.stripe.mu.Unlock()
		s.leave()
	}
}

// leave is Leave with the stripe locked.
func (s *Search) leave() {
	f := s.joined
	if f == nil {
		return
	}
	last := len(f.waiters) - 1
	moved := f.waiters[last]
	f.waiters[s.waiter.index], moved.index = moved, s.waiter.index
	f.waiters[last], f.waiters, s.joined = nil, f.waiters[:last], nil
	switch {
	case last > 0:
	case f.fill != nil:
		f.fill.remove(&f.fill.reserved, false, s.task.Loop())
	case f.leader != nil:
		s.task.Loop().Wake(f.leader)
	}
}

// Lead starts a flight that nobody waits for, so that a removal of the key from now on is not missed.
func (s *Search) Lead() { s.Join(nil, false) }

// Leading reports whether the search leads a flight for the variant that Find last looked for.
func (s *Search) Leading() bool { return s.led != nil && s.led.variant == s.variant }

// Awaited reports whether anybody waits for the flight that the search leads. If so, the task runs again when
// the last has left. If not, nobody can begin to.
func (s *Search) Awaited() bool {
	f := s.led
	if f == nil {
		return false
	}
	f.stripe.mu.Lock()
	defer f.stripe.mu.Unlock()
	if f.leader = s.task; len(f.waiters) == 0 {
		f.stripe.unlist(f)
	}
	return len(f.waiters) > 0
}

// Cancelled reports whether a removal has ended the flight that the search leads.
func (s *Search) Cancelled() bool {
	if s.led == nil {
		return false
	}
	s.led.stripe.mu.Lock()
	defer s.led.stripe.mu.Unlock()
	return !s.led.listed
}

// Underway reports whether the variant that Find last looked for is being fetched anew.
func (s *Search) Underway() bool {
	hash, stripe := s.cache.locate(s.Key)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	for f := range stripe.openFlights(hash, s.Key) {
		if !f.head && f.variant == s.variant && (f.fill == nil || f.fill.carries(s)) {
			return true
		}
	}
	return false
}

// Answered reports whether a Waiter's wait is over, and how the fetch has fared: the failure to
// reach the origin, or that it got a response which nobody else may have.
func (s *Search) Answered() (answered bool, failure *httpparse.Error, declined bool) {
	if f := s.joined; f.answered.Load() {
		return true, f.failure, f.declined
	}
	return false, nil, false
}

// Decline ends the flight of a leader whose response is not stored. With a failure, there was none.
func (s *Search) Decline(failure *httpparse.Error) {
	if s.led != nil {
		s.led.endWith(s.task.Loop(), failure, true)
		s.led = nil
	}
}
