package cache

import "larder/httpparse"

// This file is a Search's side of a flight.

// A Role is how a request takes part in the fetch of a key.
type Role uint8

// The results of Join.
const (
	// Leader: it fetches. It looks once more first, as the last flight may have ended just before.
	Leader Role = iota
	// Waiter: it waits until Answered, and then starts over.
	Waiter
	// Streamer: the response is already arriving, and is this request's variant.
	Streamer
)

// Join joins the fetch of the key and variant that Find last looked for, or starts one. Without
// together it always starts one, for which nobody waits. A Streamer gets the object in o, which is empty.
func (s *Search) Join(o *Object, together bool) Role {
	hash, stripe := s.cache.locate(s.Key)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	for f := range stripe.openFlights(hash, s.Key) {
		switch {
		case !together:
		case f.fill == nil && f.variant == s.variant && len(f.waiters) < maxWaiters:
			f.waiters = append(f.waiters, s.task)
			s.awaited = f
			return Waiter
		case f.fill != nil && f.fill.carries(s):
			*o = f.fill.snapshot()
			return Streamer
		}
	}
	s.led = stripe.start(hash, s.Key, together)
	s.led.variant = s.variant
	s.cache.stamp(s.led, s.task.Loop().UnixMilli())
	return Leader
}

// Lead starts a flight that nobody waits for, so that a removal of the key from now on is not missed.
func (s *Search) Lead() { s.Join(nil, false) }

// Leading reports whether the search leads a flight for the variant that Find last looked for.
func (s *Search) Leading() bool { return s.led != nil && s.led.variant == s.variant }

// Cancelled reports whether a removal has ended the flight that the search leads.
func (s *Search) Cancelled() bool {
	if s.led == nil {
		return false
	}
	s.led.stripe.mu.Lock()
	defer s.led.stripe.mu.Unlock()
	return !s.led.listed
}

// Waiting reports whether the search is a Waiter.
func (s *Search) Waiting() bool { return s.awaited != nil }

// Underway reports whether the variant that Find last looked for is being fetched anew.
func (s *Search) Underway() bool {
	hash, stripe := s.cache.locate(s.Key)
	stripe.mu.Lock()
	defer stripe.mu.Unlock()
	for f := range stripe.openFlights(hash, s.Key) {
		if f.variant == s.variant && (f.fill == nil || f.fill.carries(s)) {
			return true
		}
	}
	return false
}

// Answered reports whether a Waiter's wait is over, and how the leader fared: the failure to
// reach the origin, or that it got a response which nobody else may have.
func (s *Search) Answered() (answered bool, failure *httpparse.Error, declined bool) {
	if f := s.awaited; f.answered.Load() {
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
