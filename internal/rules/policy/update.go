package policy

import (
	"bytes"

	"larder/httpparse"
)

// Confirms reports whether a 304 is about the stored response whose validators
// were sent to the origin (RFC 9111 4.3.4). If it is not, the request has to be
// repeated without them.
//
// The conditions named one response, so a 304 without validators can mean no
// other. Tags are compared weakly, because servers that compress on the fly
// weaken the tag of a 200 and not that of a 304.
func Confirms(stored *httpparse.Header, update *httpparse.Response, now int64) bool {
	if update.Has(httpparse.ETag) {
		return weakMatch(stored.Get(httpparse.ETag), update.Get(httpparse.ETag))
	}
	return sameModified(stored, &update.Header, now)
}

// HeadConfirms reports whether the answer to a HEAD request describes the
// stored response, whose body has the given length (RFC 9111 4.3.5). If so it
// is merged like a 304. After any other 200, the stored response is out of date.
func HeadConfirms(stored *httpparse.Header, status int, length int64, head *httpparse.Response, now int64) bool {
	return status == 200 && head.Status == 200 &&
		(head.Length < 0 || head.Length == length) &&
		(!head.Has(httpparse.ETag) || bytes.Equal(stored.Get(httpparse.ETag), head.Get(httpparse.ETag))) &&
		sameModified(stored, &head.Header, now)
}

// sameModified holds unless update gives a Last-Modified that stored does not have.
func sameModified(stored, update *httpparse.Header, now int64) bool {
	updated, ok := dateOf(update, httpparse.LastModified, now)
	if !ok {
		return true
	}
	known, ok := dateOf(stored, httpparse.LastModified, now)
	return ok && known == updated
}

// Merge makes dst the stored response as updated by a 304 or by the answer to
// HEAD (RFC 9111 3.2), ready for Judge and AppendStored. f is the stored
// Freshness. dst points into both sources and says nothing of the body's length.
//
// Validators that the cache made up are left out, as they would be from a new
// response. The update may change Vary, and with it the object's key.
func Merge(dst *httpparse.Response, stored *httpparse.Header, f *Freshness, status int, update *httpparse.Response) {
	dst.Reset()
	*dst = httpparse.Response{Header: dst.Header, Status: status, Minor: update.Minor, Length: httpparse.UntilClose}
	for i := range stored.Fields {
		if field := &stored.Fields[i]; survives(field, f, &update.Header) {
			dst.Add(field.Name, field.Value)
		}
	}
	for i := range update.Fields {
		if field := &update.Fields[i]; updates(&update.Header, field) {
			dst.Add(field.Name, field.Value)
		}
	}
	// A server that compresses on the fly adds Accept-Encoding to the Vary of a 200 and not to that
	// of a 304. The stored bytes still depend on it.
	if CodingOf(stored) != Identity && variesOnCoding(stored) && !variesOnCoding(&dst.Header) {
		dst.Add(nameVary, nameAcceptEncoding)
	}
}

var nameVary, nameAcceptEncoding = []byte("Vary"), []byte("Accept-Encoding")

func variesOnCoding(h *httpparse.Header) bool {
	for name := range elements(h, httpparse.Vary) {
		if sameName(name, nameAcceptEncoding) {
			return true
		}
	}
	return false
}

func survives(field *httpparse.Field, f *Freshness, update *httpparse.Header) bool {
	switch {
	case field.ID == httpparse.Date:
		return false // Even if the update has none: the old one would age the renewed response.
	case field.ID == httpparse.ETag:
		return f.OriginETag()
	case field.ID == httpparse.LastModified && !f.OriginLastModified():
		return false
	}
	for i := range update.Fields {
		if newer := &update.Fields[i]; sameName(newer.Name, field.Name) && updates(update, newer) {
			return false
		}
	}
	return true
}

// updates reports whether a field of an update is taken. Those that describe
// the stored bytes are not, since the bytes stay as they are.
func updates(h *httpparse.Header, f *httpparse.Field) bool {
	switch f.ID {
	case httpparse.ContentLength, httpparse.ContentEncoding, httpparse.ContentRange, httpparse.ETag:
		return false
	case httpparse.Other:
		for _, digest := range [...]string{"content-md5", "content-digest", "repr-digest", "digest"} {
			if httpparse.EqualFold(f.Name, digest) {
				return false
			}
		}
	}
	return !h.HopByHop(f)
}
