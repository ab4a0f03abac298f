package main

// Release 0.4.5 of the suite predates RFC 9111. These are the points on which they disagree.
const (
	invalidAge   = "RFC 9111 5.1 has an invalid Age ignored; the test wants the response stale"
	repeatedAge  = "RFC 9111 5.1 uses the first of several Age values; the test wants the response stale"
	otherETag    = "RFC 9111 4.3.4 forbids updating a response from a 304 with another strong ETag"
	disconnected = "RFC 9111 4.2.4 forbids the stale response, which leaves an error; the test wants a 200 from an origin that has hung up"
)

// overruled lists the required tests that a cache which follows RFC 9111 fails.
var overruled = map[string]string{
	"age-parse-nonnumeric":          invalidAge,
	"age-parse-negative":            invalidAge,
	"age-parse-float":               invalidAge,
	"age-parse-parameter":           invalidAge,
	"age-parse-numeric-parameter":   invalidAge,
	"age-parse-prefix-twoline":      repeatedAge,
	"age-parse-dup-0":               repeatedAge,
	"age-parse-dup-0-twoline":       repeatedAge,
	"age-parse-dup-old":             repeatedAge,
	"304-etag-update-response-ETag": otherETag,
	"stale-close-must-revalidate":   disconnected,
	"stale-close-proxy-revalidate":  disconnected,
	"stale-close-no-cache":          disconnected,
	"stale-close-s-maxage=2":        disconnected,
}
