package cache

import "hash/maphash"

// Keys whose responses could not be shared are remembered for a while, so that their requests do
// not wait for one another in vain. The table has a fixed size and forgets on collision: a mistake
// costs a wait or a fetch, never a wrong answer. Each word holds the top of the key's hash, the
// refusal, and the second in which it was noted.
const (
	refusalCount   = 1 << 14
	refusalSeconds = 60

	secondBits  = 24
	secondMask  = 1<<secondBits - 1
	refusalBits = 2
	hashShift   = secondBits + refusalBits
)

// A Refusal is what is remembered of a key.
type Refusal uint8

// The refusals.
const (
	NotRefused Refusal = iota
	// Unshared: the last response could not answer any request but its own.
	Unshared
	// TooLarge: nor did it fit, which showed only when much of it had been stored.
	TooLarge
	// Unavailable: it was an error or a redirect, which says nothing of what the object is like once it is there.
	Unavailable
)

// Refused returns what is remembered of the search's key.
func (s *Search) Refused(now int64) Refusal {
	hash := s.refusalHash()
	word := s.cache.refusals[hash%refusalCount].Load()
	if word>>hashShift != hash>>hashShift || (uint64(now/1000)-word)&secondMask >= refusalSeconds {
		return NotRefused
	}
	return Refusal(word >> secondBits & (1<<refusalBits - 1))
}

// Remember notes a refusal of the search's key; NotRefused forgets one.
func (s *Search) Remember(r Refusal, now int64) { s.cache.remember(s.refusalHash(), r, now) }

// refusalHash keeps what is remembered of HEAD apart, as it says nothing of GET.
func (s *Search) refusalHash() uint64 {
	hash := maphash.Bytes(s.cache.seed, s.Key)
	if s.Head {
		return ^hash
	}
	return hash
}

func (c *Cache) remember(hash uint64, r Refusal, now int64) {
	slot := &c.refusals[hash%refusalCount]
	word := hash>>hashShift<<hashShift | uint64(r)<<secondBits | uint64(now/1000)&secondMask
	if old := slot.Load(); old != word && (r != NotRefused || old>>hashShift == hash>>hashShift) {
		slot.Store(word)
	}
}
