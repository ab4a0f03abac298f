package policy

import "strconv"

// Forward says why a request went to the origin (RFC 9211 2.2).
type Forward uint8

// Hit is the absence of a reason: the request did not go to the origin.
const (
	Hit             Forward = iota
	ForwardURIMiss          // nothing is stored under the key
	ForwardVaryMiss         // only other variants are stored
	ForwardStale            // what is stored needs revalidation
	ForwardRequest          // what is stored is fresh, and the request does not allow its use
	ForwardMethod           // the method is not cached
	ForwardBypass           // no rule applies
	ForwardPartial          // the stored parts do not cover the request
)

var forwardTokens = [...]string{
	Hit:             "hit",
	ForwardURIMiss:  "uri-miss",
	ForwardVaryMiss: "vary-miss",
	ForwardStale:    "stale",
	ForwardRequest:  "request",
	ForwardMethod:   "method",
	ForwardBypass:   "bypass",
	ForwardPartial:  "partial",
}

// String returns the token that Cache-Status uses.
func (f Forward) String() string { return forwardTokens[f] }

// Forward returns how a verdict is reported.
func (v Verdict) Forward() Forward {
	switch v {
	case RevalidateStale:
		return ForwardStale
	case RevalidateRequest, Pass:
		return ForwardRequest
	default:
		return Hit
	}
}

// Outcome is what the cache did with one request.
type Outcome struct {
	// TTL is Freshness.TTL, for a hit.
	TTL int64
	// Status is the origin's, where it differs from the one sent; else 0.
	Status  int
	Forward Forward
	// Reason is why the response was not stored.
	Reason Reason
	Stored bool
	// Collapsed says that another request's fetch answered this one.
	Collapsed bool
	// StaleOnError says that a stored response stood in for a failing origin.
	StaleOnError bool
	// Shared says of a hit that the object has just come from the shared tier.
	Shared bool
}

// AppendCacheStatus appends the value of the Cache-Status field (RFC 9211).
func (o *Outcome) AppendCacheStatus(dst []byte) []byte {
	if o.Forward == Hit {
		if dst = append(dst, "larder; hit"...); o.TTL != Never {
			dst = strconv.AppendInt(append(dst, "; ttl="...), o.TTL, 10)
		}
		if o.Shared {
			dst = append(dst, "; detail=shared"...)
		}
		return dst
	}
	dst = append(append(dst, "larder; fwd="...), o.Forward.String()...)
	if o.Status != 0 {
		dst = strconv.AppendInt(append(dst, "; fwd-status="...), int64(o.Status), 10)
	}
	if o.Stored {
		dst = append(dst, "; stored"...)
	}
	if o.Collapsed {
		dst = append(dst, "; collapsed"...)
	}
	switch {
	case o.StaleOnError:
		dst = append(dst, "; detail=stale-if-error"...)
	case o.Reason != Storable:
		dst = append(append(dst, "; detail="...), o.Reason.String()...)
	}
	return dst
}
