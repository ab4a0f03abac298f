package policy

import (
	"bytes"

	"larder/httpparse"
)

// Validators is what a client's conditions are compared with.
type Validators struct {
	// ETag is the field value of the rendition being served; empty if it has none.
	ETag []byte
	// Modified is Last-Modified in Unix seconds, or else Date (RFC 9111 4.3.2).
	Modified int64
	// ModifiedStrong says that Modified is a Last-Modified and a strong validator.
	ModifiedStrong bool
}

// strongMargin is the number of seconds by which Date must follow Last-Modified
// to rule out two changes in one second, even if the two come from different
// clocks (RFC 9110 8.8.2.2).
const strongMargin = 60

// ValidatorsOf reads the validators of a head that was received at receivedAt.
// ETag points into h.
func ValidatorsOf(h *httpparse.Header, receivedAt int64) Validators {
	date := generatedAt(h, receivedAt) / second
	v := Validators{ETag: h.Get(httpparse.ETag), Modified: date}
	if modified, ok := dateOf(h, httpparse.LastModified, receivedAt); ok {
		// Coded content with a weak tag is made on the fly. Its date is the file's, which the plain
		// content and other runs of the compressor share (RFC 9110 8.8.1).
		onTheFly := len(v.ETag) > 0 && h.Has(httpparse.ContentEncoding) && !isStrongTag(v.ETag)
		v.Modified, v.ModifiedStrong = modified, date-modified >= strongMargin && !onTheFly
	}
	return v
}

// Strong reports whether equal validators mean equal bytes, so that parts
// fetched at different times may be joined (RFC 9111 3.4).
func (v *Validators) Strong() bool {
	if len(v.ETag) == 0 {
		return v.ModifiedStrong
	}
	return isStrongTag(v.ETag)
}

// NotModified reports whether req gets a 304 in place of a stored response with
// this status (RFC 9110 13.2). If-Match and If-Unmodified-Since never get this
// far: Use sends them to the origin.
func NotModified(req *httpparse.Request, status int, v *Validators, now int64) bool {
	byTag := req.Has(httpparse.IfNoneMatch)
	if !byTag && !req.Has(httpparse.IfModifiedSince) || status/100 != 2 || !isGetOrHead(req) {
		return false
	}
	if !byTag {
		since, ok := httpparse.ParseDate(single(&req.Header, httpparse.IfModifiedSince), now/second)
		return ok && v.Modified <= since
	}
	return namesTag(req, httpparse.IfNoneMatch, v.ETag, weakMatch)
}

// namesTag reports whether a list of tags has "*" or one that matches etag.
func namesTag(req *httpparse.Request, id httpparse.FieldID, etag []byte, match func(a, b []byte) bool) bool {
	for line := range lines(&req.Header, id) {
		for tag, rest := httpparse.NextETag(line); tag != nil; tag, rest = httpparse.NextETag(rest) {
			if string(tag) == "*" || match(tag, etag) {
				return true
			}
		}
	}
	return false
}

func strongMatch(a, b []byte) bool { return isStrongTag(a) && bytes.Equal(a, b) }

// weakMatch is the weak comparison of RFC 9110 8.8.3.2. A malformed tag, which
// many origins send, matches only the same bytes.
func weakMatch(a, b []byte) bool {
	opaqueA, _, okA := httpparse.ParseETag(a)
	opaqueB, _, okB := httpparse.ParseETag(b)
	if okA && okB {
		return bytes.Equal(opaqueA, opaqueB)
	}
	return len(a) > 0 && bytes.Equal(a, b)
}

func isStrongTag(tag []byte) bool {
	_, weak, ok := httpparse.ParseETag(tag)
	return ok && !weak
}

// InNotModified reports whether a 304 carries a stored field (RFC 9110 15.4.5): the client's cache needs it to renew its copy.
func InNotModified(id httpparse.FieldID) bool {
	switch id {
	case httpparse.Date, httpparse.ETag, httpparse.CacheControl, httpparse.LastModified, httpparse.Vary,
		httpparse.Expires, httpparse.ContentLocation, httpparse.CDNCacheControl:
		return true
	default:
		return false
	}
}
