package cache

import (
	"math"

	"larder/cachecore"
	"larder/internal/store/zone"
)

// This file is how a Reader makes sure of its bytes before the response begins.

// maxSurvey bounds the parts that are looked for only to say whether a response is a hit.
const maxSurvey = 256

// Secure makes sure of the bytes from start up to end, which is negative for all. It reports whether
// they can be had, and whether that is so without a new request to the origin.
//
// No part of an object that is not joinable could be replaced, so each is pinned in memory or leased
// on the disk now, until the reader has passed it. Those still to come from a fill stay in its window.
func (r *Reader) Secure(start, end int64) (possible, stored bool) {
	o := r.object
	if o.inline || r.err != nil {
		return o.inline, o.inline
	}
	if !o.Joinable && r.fill != nil && r.fill.gaveUp() {
		return false, false
	}
	if end < 0 {
		end = math.MaxInt64
	}
	if end = min(end, r.base); o.Size >= 0 {
		end = min(end, o.Size)
	}
	if start >= end {
		return true, true
	}
	first, last := int(start/o.partSize), int((end-1)/o.partSize)
	if o.Joinable {
		last = min(last, first+maxSurvey)
		missing := r.firstMissing(first, last)
		// A fill that is gone by the second look has stored its part by the third.
		return true, missing < 0 || r.arrived(max(start, int64(missing)*o.partSize), end) || r.firstMissing(missing, last) < 0
	}
	possible = r.hold(first, last, max(o.Size, end) > r.search.cache.size/16)
	return possible, possible
}

// hold prefers leases for a large object, so that a few slow readers cannot pin the whole zone.
// A cache's reader pins no more than the largest object that memory alone would store.
func (r *Reader) hold(first, last int, large bool) bool {
	c, body := r.search.cache, r.object.body
	r.releaseHeld(len(r.held))
	r.held, r.heldFrom, r.released = r.held[:0], first, 0
	r.heldIn, r.heldOf = c.zone, body
	allowance := c.zone.Largest(zone.Place{Memory: true})
	for number := first; number <= last; number++ {
		var e cachecore.Entry
		if !large || !c.zone.Lease(body, number) {
			if allowance > 0 || c.keeps {
				e, _ = c.memory.Part(body, number)
			}
			if present(e) {
				allowance -= int64(len(e.Bytes()))
			} else if !c.zone.Lease(body, number) {
				return false
			}
		}
		r.held = append(r.held, e)
	}
	return true
}

func (r *Reader) releaseHeld(count int) {
	for ; r.released < min(count, len(r.held)); r.released++ {
		if e := r.held[r.released]; present(e) {
			e.Release()
		} else {
			r.heldIn.EndLease(r.heldOf, r.heldFrom+r.released)
		}
	}
}

func (r *Reader) firstMissing(first, last int) int {
	for number := first; number <= last; number++ {
		if !r.search.cache.zone.HasPart(r.object.body, number) {
			return number
		}
	}
	return -1
}
