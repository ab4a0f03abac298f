package policy

import (
	"bytes"
	"fmt"

	"larder/httpparse"
)

// Confirms reports whether a 304 is about the stored response whose validators
// were sent to the origin (RFC 9111 4.3.4). If it is not, the request has to be
// repeated without them.
//
// The conditions named one response, so a 304 without validators can mean no
// other. Tags are compared weakly, because servers that compress on the fly
// weaken the tag of a 200 and not that of a 304, or add the coding's name to it.
func Confirms(stored *httpparse.Header, update *httpparse.Response, now int64) bool {
	if update.Has(httpparse.ETag) {
		ours, _ := bareTag(stored.Get(httpparse.ETag))
		theirs, _ := bareTag(update.Get(httpparse.ETag))
		return len(ours) > 0 && bytes.Equal(ours, theirs) || weakMatch(stored.Get(httpparse.ETag), update.Get(httpparse.ETag))
	}
	return sameModified(stored, &update.Header, now)
}

// codingMarks are what Apache, Jetty, Caddy, Traefik and others add to the tag of content that they compress.
var codingMarks = [...]string{"--gzip", "-gzip", ";gzip", "--br", "-br", "--zstd", "-zstd", "-deflate"}

// bareTag returns a tag without its weakness, its quotes and the mark of a coding, and whether it had that mark.
func bareTag(tag []byte) (bare []byte, marked bool) {
	tag = bytes.Trim(bytes.TrimPrefix(tag, []byte("W/")), `"`)
	for _, mark := range &codingMarks {
		if bare, marked = bytes.CutSuffix(tag, []byte(mark)); marked {
			break
		}
	}
	return bare, marked
}

// Conditions returns the If-None-Match and If-Modified-Since that ask whether a stored response is still good. Either
// may be nil. It allocates for the tag of coded content.
func Conditions(stored *httpparse.Header, f *Freshness, now int64) (noneMatch, modifiedSince []byte) {
	// Validators that the cache has made up would mean nothing to the origin.
	if f.OriginETag() {
		noneMatch = stored.Get(httpparse.ETag)
		// Apache compares with the tag that it has before it compresses.
		if bare, marked := bareTag(noneMatch); marked && CodingOf(stored) != Identity {
			noneMatch = fmt.Appendf(nil, `%s, "%s"`, noneMatch, bare)
		}
	}
	if f.OriginLastModified() && !modifiedJustNow(stored, now) {
		modifiedSince = stored.Get(httpparse.LastModified)
	}
	return noneMatch, modifiedSince
}

// modifiedJustNow reports whether a response was made in the second that its Last-Modified names. The resource may
// have changed again within it, and would then have the same date for ever (RFC 9110 8.8.2.2).
func modifiedJustNow(h *httpparse.Header, now int64) bool {
	modified, ok := dateOf(h, httpparse.LastModified, now)
	return ok && modified >= generatedAt(h, now)/second
}

// HeadConfirms reports whether the answer to a HEAD request describes the
// stored response, whose body has the given length (RFC 9111 4.3.5). If so it
// is merged like a 304. After any other 200, the stored response is out of date.
func HeadConfirms(stored *httpparse.Header, status int, length int64, head *httpparse.Response, now int64) bool {
	return status == 200 && head.Status == 200 && (head.Has(httpparse.ETag) || !head.Has(httpparse.LastModified) || !modifiedJustNow(stored, now)) &&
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
	if CodingOf(stored) != Identity && VariesOnCoding(stored) && !VariesOnCoding(&dst.Header) {
		dst.Add(nameVary, nameAcceptEncoding)
	}
}

var nameVary, nameAcceptEncoding = []byte("Vary"), []byte("Accept-Encoding")

// VariesOnCoding reports whether Vary lists Accept-Encoding.
func VariesOnCoding(h *httpparse.Header) bool {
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
