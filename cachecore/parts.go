package cachecore

import (
	"hash/maphash"
	"math"
)

const (
	// promptParts is the longest body whose parts are deleted on the caller's time.
	promptParts = 256
	// maxOrphans bounds the longer ones that wait for Sweep. The parts of any more are left to eviction.
	maxOrphans = 1024

	golden = 0x9e3779b97f4a7c15
)

// A Body names one version of a value. Parts of different versions can never be confused, even
// if they outlive the process: serials count on from the clock's nanoseconds, and should it step
// back to the very same ones, names are seeded anew for every store.
type Body struct {
	Serial uint64 // unique
	Name   uint32 // the same for all versions under one key, so that they share a history of use
}

type orphan struct {
	body  Body
	parts int
}

// NewBody returns a name for a new version of the value under key.
func (s *Store) NewBody(key []byte) Body {
	return Body{Serial: s.serial.Add(1), Name: uint32(maphash.Bytes(s.seed, key))}
}

func (r *record) body() Body { return Body{r.bodySerial, r.bodyName} }

// Own makes a reserved entry the owner of a body with so many parts, present or not. The parts are
// deleted when the entry is gone and its last reader has released it, unless it was replaced by
// an entry that owns the same body.
func (e Entry) Own(body Body, parts int) {
	e.rec.bodySerial, e.rec.bodyName, e.rec.parts = body.Serial, body.Name, uint32(parts)
}

// Body returns the body that the entry owns or is a part of.
func (e Entry) Body() Body { return e.rec.body() }

// Number returns how many parts the entry owns, or which part it is.
func (e Entry) Number() int {
	e.shard.mu.Lock()
	defer e.shard.mu.Unlock()
	return int(e.rec.parts)
}

// locatePart deals a body's parts round the shards, so that each gets an equal share of a large one.
func (s *Store) locatePart(body Body, number int) (*shard, uint32) {
	h := (uint64(body.Name)<<32 | uint64(uint32(number))) * golden
	h = (h ^ h>>32) * golden
	return &s.shards[(uint64(body.Name)+uint64(number))%uint64(len(s.shards))], uint32(h >> 32)
}

// ReservePart is Reserve for a part of a body. Parts are numbered from 0. One may be larger than
// PartSize, so that a body that was cut up under another setting can be taken in.
func (s *Store) ReservePart(body Body, number, size int) (Entry, error) {
	if number < 0 || number >= math.MaxUint32 {
		return Entry{}, ErrTooLarge
	}
	sh, hash := s.locatePart(body, number)
	e, err := s.reserveIn(sh, hash, nil, size)
	if err == nil {
		e.Own(body, number)
	}
	return e, err
}

// Part is Get for a part of a body. Parts do not expire: they go with their owner.
func (s *Store) Part(body Body, number int) (Entry, bool) { return s.part(body, number, true) }

// PeekPart is Part without counting as a use.
func (s *Store) PeekPart(body Body, number int) (Entry, bool) { return s.part(body, number, false) }

func (s *Store) part(body Body, number int, use bool) (Entry, bool) {
	sh, hash := s.locatePart(body, number)
	sh.mu.Lock()
	e := sh.pin(sh.findPart(hash, body, uint32(number)), use)
	sh.mu.Unlock()
	return e, e.rec != nil
}

// DeleteParts removes the parts of a body that nothing owns. Those of a long body are removed by a later Sweep,
// unless the store has a Keeper.
func (s *Store) DeleteParts(body Body, parts int) {
	if parts <= promptParts || s.keeper != nil {
		s.deleteParts(orphan{body, parts})
		return
	}
	select {
	case s.orphans <- orphan{body, parts}:
	default:
	}
}

func (s *Store) deleteParts(o orphan) {
	for number := range o.parts {
		sh, hash := s.locatePart(o.body, number)
		sh.mu.Lock()
		if r := sh.findPart(hash, o.body, uint32(number)); r != nil {
			sh.remove(r)
		}
		sh.mu.Unlock()
	}
}
