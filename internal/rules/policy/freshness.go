package policy

import (
	"encoding/binary"
	"math"
)

const (
	// Never is the time that does not come.
	Never int64 = math.MaxInt64
	// FreshnessSize is the number of bytes that Freshness.Put writes.
	FreshnessSize = 32

	second = 1000
	// maxLifetime is what fits beside the flags: almost 9,000 years.
	maxLifetime = 1<<48 - 1
)

// The flags are part of the stored form: their values do not change.
const (
	flagNoCache = 1 << iota
	// flagRevalidate stands for must-revalidate, proxy-revalidate and s-maxage.
	flagRevalidate
	// flagShared allows the response to answer requests with Authorization.
	flagShared
	flagImmutable
	flagNoTransform
	flagOriginETag
	flagOriginModified
	flagRefreshFailed
	// flagImplied says that s-maxage is the only reason for flagRevalidate.
	flagImplied
)

// Freshness is all that Use needs to know about a stored response, so that a
// hit never parses a stored head. Judge makes one.
type Freshness struct {
	// birth is response_time minus corrected_initial_age (RFC 9111 4.2.3).
	birth int64
	// expires is the first instant at which the response is stale.
	expires int64
	// packed holds the lifetime in milliseconds above 16 bits of flags.
	packed uint64
	// The allowances of RFC 5861, in seconds.
	whileRevalidate, ifError uint32
}

// Put writes f into the first FreshnessSize bytes of b.
func (f *Freshness) Put(b []byte) {
	_ = b[FreshnessSize-1]
	binary.LittleEndian.PutUint64(b, uint64(f.birth))
	binary.LittleEndian.PutUint64(b[8:], uint64(f.expires))
	binary.LittleEndian.PutUint64(b[16:], f.packed)
	binary.LittleEndian.PutUint32(b[24:], f.whileRevalidate)
	binary.LittleEndian.PutUint32(b[28:], f.ifError)
}

// Load reads what Put wrote.
func (f *Freshness) Load(b []byte) {
	_ = b[FreshnessSize-1]
	f.birth = int64(binary.LittleEndian.Uint64(b))
	f.expires = int64(binary.LittleEndian.Uint64(b[8:]))
	f.packed = binary.LittleEndian.Uint64(b[16:])
	f.whileRevalidate = binary.LittleEndian.Uint32(b[24:])
	f.ifError = binary.LittleEndian.Uint32(b[28:])
}

// Age is the value of the Age field at now, in seconds (RFC 9111 5.1).
func (f *Freshness) Age(now int64) int64 {
	return min(max(now-f.birth, 0)/second, 1<<31)
}

// TTL is the freshness left at now, in seconds: positive while the response is
// fresh, negative once it is stale, and Never if it does not expire. It rounds
// up where Age rounds down, so that the two add up to the lifetime.
func (f *Freshness) TTL(now int64) int64 {
	switch left := f.expires - now; {
	case f.expires == Never:
		return Never
	case left > 0:
		return (left + second - 1) / second
	default:
		return min(left/second, -1)
	}
}

// FreshUntil returns the time from which the response is not used without revalidation.
func (f *Freshness) FreshUntil() int64 {
	if f.has(flagNoCache) {
		return 0
	}
	return f.expires
}

// NoTransform reports whether the origin forbids a change of content coding.
func (f *Freshness) NoTransform() bool { return f.has(flagNoTransform) }

// OriginETag reports whether the stored ETag came from the origin. One that the
// cache made up means nothing there, and is not sent in a revalidation.
func (f *Freshness) OriginETag() bool { return f.has(flagOriginETag) }

// OriginLastModified is OriginETag's counterpart for Last-Modified.
func (f *Freshness) OriginLastModified() bool { return f.has(flagOriginModified) }

// MarkRefreshFailed records that a background refresh met a failing origin.
// That ends the allowance of a UseStale without a time, which covers a refresh
// and not an outage.
func (f *Freshness) MarkRefreshFailed() { f.packed |= flagRefreshFailed }

// MarkRefused records that the origin has refused a request for the response, which may be that request's
// fault or mean that the response is withdrawn. It is not served stale until the origin has confirmed it.
func (f *Freshness) MarkRefused() { f.packed = f.packed&^flagImplied | flagRevalidate }

// Expire makes the response stale from now on, if it would have been fresh for longer.
func (f *Freshness) Expire(now int64) { f.expires = min(f.expires, now) }

// has reports whether any of the flags is set.
func (f *Freshness) has(flags uint64) bool { return f.packed&flags != 0 }

func (f *Freshness) lifetime() int64 { return int64(f.packed >> 16) }

// mayBeStale reports whether the origin has not forbidden stale use in so many words. s-maxage implies
// that it does (RFC 9111 5.2.2.10), but origins and operators who ask for stale use mean it all the same.
func (f *Freshness) mayBeStale() bool {
	return !f.has(flagNoCache) && (!f.has(flagRevalidate) || f.has(flagImplied))
}

// stretchable reports whether RFC 9111 4.2.4 lets a rule or a client prolong the response's
// use. One that never had a lifetime is kept for its validator alone and may be
// personal, so nobody but the origin can allow that.
func (f *Freshness) stretchable() bool { return !f.has(flagNoCache|flagRevalidate) && f.lifetime() > 0 }

// usesStale reports whether the rule's UseStale applies to the response.
func (f *Freshness) usesStale(o *Options) bool {
	return o.UseStale && f.mayBeStale() && f.lifetime() > 0
}
