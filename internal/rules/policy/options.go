// Package policy decides what a shared HTTP cache may store, reuse and say.
//
// It is RFC 9111 (caching), RFC 5861 (stale responses), RFC 9213
// (CDN-Cache-Control) and RFC 9211 (Cache-Status) as pure functions. Nothing
// here reads a clock, keeps state or does I/O, and nothing allocates unless its
// comment says so. Times are Unix milliseconds, passed in by the caller.
package policy

import "time"

// CookieMode says what becomes of a response that carries Set-Cookie.
type CookieMode uint8

const (
	// CookiePass forwards the response and does not store it.
	CookiePass CookieMode = iota
	// CookieStrip stores the response without its cookies.
	CookieStrip
	// CookieStore stores the cookies too, so every client gets them.
	CookieStore
)

// Options is what one rule says about storing and reusing responses.
type Options struct {
	// Auto takes the lifetime from the response. Otherwise it is TTL, counted
	// from receipt, and a TTL of 0 never expires.
	Auto bool
	TTL  time.Duration
	// DefaultTTL is the lifetime of a response that states none; 0 is unset.
	DefaultTTL time.Duration
	// Heuristic caps a lifetime guessed from Last-Modified; 0 turns guessing off.
	Heuristic time.Duration

	// Codes lists the statuses to store. With neither Codes nor AllCodes set,
	// they are those that RFC 9111 allows under Auto, and 200 otherwise.
	Codes    []int
	AllCodes bool

	// Force overrides the origin's and the client's objections to storing.
	Force     bool
	SetCookie CookieMode
	// ClientRefresh lets a request's Cache-Control and Pragma demand a fresher response.
	ClientRefresh bool

	// UseStale serves an expired object while it is being refreshed, even under s-maxage. With a
	// StaleFor it does so for that long, and while the origin fails too.
	UseStale bool
	StaleFor time.Duration
	// StaleIfError is how long an expired object stands in for a failing origin, where RFC 9111 allows that.
	StaleIfError time.Duration
	// Extend holds the thresholds and the percentage by which a popular object
	// outlives its lifetime; all zero is off.
	Extend [4]uint8
	// Inactive drops an object that has not been asked for in this long; 0 is off.
	Inactive time.Duration

	// ETag and LastModified add that validator to a response that lacks it.
	ETag, LastModified bool
	// CacheControl replaces the origin's Cache-Control on the way to the client.
	CacheControl string
}
