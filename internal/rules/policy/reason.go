package policy

// Reason says why a response is not stored.
type Reason uint8

// Judge returns the reasons up to ReasonExpired. The rest are for what only
// the caller can know.
const (
	Storable             Reason = iota
	ReasonConditional           // it answers this client's own conditions or range
	ReasonRequestNoStore        // the request says no-store
	ReasonAuthorization         // the request has credentials, and the response does not allow sharing
	ReasonOriginError           // an error that may pass, and that nothing allows to be stored
	ReasonStatus                // the rule or RFC 9111 does not store this status
	ReasonNoStore               // the response says no-store
	ReasonPrivate               // the response says private
	ReasonSetCookie             // the response sets a cookie
	ReasonVary                  // no request can be known to match its Vary
	ReasonNoCache               // it must always be revalidated, and has no validator
	ReasonNoLifetime            // it has neither a lifetime nor a validator
	ReasonExpired               // it is stale on arrival, and has no validator
	ReasonRule                  // the rule's condition does not hold
	ReasonHead                  // it answers HEAD, so it has no body
	ReasonTooLarge              // the store has no room for it
	ReasonTooManyTags           // it has more tags than an object may have
	ReasonBodyTooLarge          // the rule reads the request's body, which is too long for that
	ReasonBuffersFull           // the rule reads the request's body, and other requests have all the room for that
)

var reasonTokens = [...]string{
	Storable:             "",
	ReasonConditional:    "conditional",
	ReasonRequestNoStore: "request-no-store",
	ReasonAuthorization:  "authorization",
	ReasonOriginError:    "origin-error",
	ReasonStatus:         "status",
	ReasonNoStore:        "no-store",
	ReasonPrivate:        "private",
	ReasonSetCookie:      "set-cookie",
	ReasonVary:           "vary",
	ReasonNoCache:        "no-cache",
	ReasonNoLifetime:     "no-lifetime",
	ReasonExpired:        "expired",
	ReasonRule:           "rule",
	ReasonHead:           "head",
	ReasonTooLarge:       "too-large",
	ReasonTooManyTags:    "too-many-tags",
	ReasonBodyTooLarge:   "body-too-large",
	ReasonBuffersFull:    "buffers-full",
}

// String returns the token for Cache-Status's detail; Storable has none.
func (r Reason) String() string { return reasonTokens[r] }

// OfKey reports whether the next request for the same key is likely to meet
// the same refusal, so that the key is worth remembering as uncacheable. The
// other reasons lie in one request or in a passing state.
func (r Reason) OfKey() bool {
	return ReasonStatus <= r && r <= ReasonExpired || r == ReasonTooLarge || r == ReasonTooManyTags
}
