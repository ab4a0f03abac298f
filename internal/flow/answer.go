package flow

import (
	"bytes"
	"math"
	"net/http"
	"strconv"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/policy"
)

var reasonOK = []byte("OK")

// An answer says how the response to the client differs from the one that is stored or being passed.
type answer struct {
	origin, status int   // the status of that response, and the client's
	size           int64 // of its whole body; negative if not known
	coding         policy.Coding
	recoded        bool // the client gets coding, which is not the origin's
	varies         bool // on Accept-Encoding, which the origin does not say
	stored         bool
	cacheControl   string     // in place of the origin's
	multipart      *multipart // for several spans
}

// answerConditions applies the client's conditions and ranges to a response with these fields.
func (x *Exchange) answerConditions(h *httpparse.Header) {
	a, w := &x.answer, x.worker
	v := policy.ValidatorsOf(h, x.now())
	// Date stands in for Last-Modified only in a cache's stored response (RFC 9110 13.1.3, RFC 9111
	// 4.3.2). A value, or a response that is made anew each time, can change many times in a second.
	if (x.route.Config.KV || !a.stored) && !h.Has(httpparse.LastModified) {
		v.Modified = math.MaxInt64
	}
	if a.recoded {
		w.more = policy.AppendRenditionETag(w.more[:0], v.ETag, a.coding)
		v.ETag = w.more
	}
	if policy.NotModified(&x.request, a.status, &v, x.now()) {
		a.status = 304
	} else if !a.recoded && x.request.Has(httpparse.Range) {
		a.status, x.spans = policy.SelectRanges(x.spans, &x.request, a.status, &v, a.size, x.now())
	}
}

// writeStoredHead sends the object's head as it is stored, if it can.
func (x *Exchange) writeStoredHead() step {
	if a := &x.answer; a.status == a.origin && !a.recoded && !a.varies && a.cacheControl == "" {
		return x.writeHead(x.object.Head)
	}
	return x.writeHead(x.appendHead(x.storedFields(), reasonOf(x.object.Head)))
}

// appendHead builds, in the worker's scratch space, the head that the answer makes of these fields.
func (x *Exchange) appendHead(h *httpparse.Header, reason []byte) []byte {
	a, w := &x.answer, x.worker
	if a.status != a.origin {
		reason = nil
	}
	lines := appendStatusLine(w.lines[:0], a.status, reason)
	start, varies := len(lines), a.varies
	for i := range h.Fields {
		switch f := &h.Fields[i]; {
		case h.HopByHop(f) || a.replaces(f):
		case (f.ID == httpparse.SurrogateKey || f.ID == httpparse.CacheTag) && len(x.route.Rules) > 0:
		case f.ID == httpparse.ETag && a.recoded:
			if w.more = policy.AppendRenditionETag(w.more[:0], f.Value, a.coding); len(w.more) > 0 {
				lines = msg.AppendField(lines, f.Name, w.more)
			}
		case f.ID == httpparse.Vary && varies && len(f.Value) > 0:
			lines = append(append(append(lines, "Vary: "...), f.Value...), ", Accept-Encoding\r\n"...)
			varies = false
		default:
			lines = msg.AppendField(lines, f.Name, f.Value)
		}
	}
	if varies {
		lines = append(lines, "Vary: Accept-Encoding\r\n"...)
	}
	if a.cacheControl != "" {
		lines = msg.AppendField(lines, "Cache-Control", a.cacheControl)
	}
	if a.status >= 200 && !a.stored && !h.Has(httpparse.Date) {
		lines = x.worker.appendDate(lines) // RFC 9110 6.6.1
	}
	if a.status == 304 && a.origin != 304 && a.stored {
		lines = policy.AppendNotModified(lines[:start], lines[start:])
	}
	w.lines = x.appendContentFields(lines)
	return w.lines
}

// replaces reports whether a field of the origin's would not be true of the answer.
func (a *answer) replaces(f *httpparse.Field) bool {
	// A 304 leaves alone how the client's own copy is to be read (RFC 9110 15.4.5).
	confirms := a.status == 304 && a.origin != 304
	switch f.ID {
	case httpparse.ContentLength:
		return true
	case httpparse.AcceptRanges:
		return a.recoded
	case httpparse.ContentEncoding:
		return a.recoded || confirms
	case httpparse.ContentType:
		return a.multipart != nil || confirms
	case httpparse.ContentRange:
		return a.status != a.origin
	case httpparse.CacheControl:
		return a.cacheControl != ""
	case httpparse.Other:
		return (a.recoded || a.status != a.origin) && digestsContent(f) ||
			(a.recoded || confirms) && (httpparse.EqualFold(f.Name, "repr-digest") || httpparse.EqualFold(f.Name, "digest"))
	default:
		return false
	}
}

// digestsContent reports whether a field is a checksum of the very bytes in its message.
func digestsContent(f *httpparse.Field) bool {
	return httpparse.EqualFold(f.Name, "content-md5") || httpparse.EqualFold(f.Name, "content-digest")
}

func (x *Exchange) appendContentFields(lines []byte) []byte {
	switch a := &x.answer; {
	case a.multipart != nil:
		return append(append(append(lines, "Content-Type: multipart/byteranges; boundary="...), a.multipart.boundary...), "\r\n"...)
	case a.status == 206 && a.origin != 206:
		return appendContentRange(lines, x.spans[0], a.size)
	case a.recoded && a.coding != policy.Identity && a.status != 304:
		return msg.AppendField(lines, "Content-Encoding", a.coding.String())
	}
	return lines
}

func appendContentRange(dst []byte, span policy.Span, size int64) []byte {
	dst = httpparse.AppendContentRange(append(dst, "Content-Range: "...), span.Start, span.End-span.Start, size)
	return append(dst, "\r\n"...)
}

func appendStatusLine(dst []byte, status int, reason []byte) []byte {
	dst = append(strconv.AppendInt(append(dst, "HTTP/1.1 "...), int64(status), 10), ' ')
	if len(bytes.TrimSpace(reason)) == 0 {
		return append(append(dst, http.StatusText(status)...), "\r\n"...)
	}
	return append(append(dst, reason...), "\r\n"...)
}

func (w *Worker) appendDate(dst []byte) []byte {
	return append(httpparse.AppendDate(append(dst, "Date: "...), w.loop.UnixMilli()/1000), "\r\n"...)
}

// length returns the size of the body that the answer has, or would have but for HEAD; negative if that is not to be said.
func (x *Exchange) length() int64 {
	switch a := &x.answer; {
	case !msg.HasContent(a.status):
		return -1
	case a.recoded && x.rendition.Present():
		return x.rendition.Size
	case a.recoded:
		return -1
	case a.multipart != nil:
		return a.multipart.length
	case a.status == 206 && a.origin != 206:
		return x.spans[0].End - x.spans[0].Start
	default:
		return a.size
	}
}

// writeHead sends lines with the fields that only this response has.
func (x *Exchange) writeHead(lines []byte) step {
	w, a, more := x.worker, &x.answer, x.worker.more[:0]
	if a.stored && x.route.Config.KV {
		more = w.appendDate(more)
	} else if a.stored {
		more = append(x.appendAge(more), x.withheld...)
	}
	more = append(more, x.sticky...)
	if x.route != nil && len(x.route.Rules) > 0 {
		if x.outcome.Status == a.status {
			x.outcome.Status = 0
		}
		more = append(x.outcome.AppendCacheStatus(append(more, "Cache-Status: "...)), "\r\n"...)
	}
	h := &w.head
	*h = Head{Status: a.status, Lines: lines, More: more, Length: x.length(), NoBody: x.head || !msg.HasContent(a.status)}
	if x.route != nil && x.route.Config.Response != nil && !x.actedOnHead {
		if reply := x.actOnResponse(h); reply != nil {
			return x.sendReply(reply)
		}
	}
	if x.owed, x.announced = h.Length, true; h.NoBody {
		x.owed = 0
	}
	x.client.WriteHead(h)
	x.countSent(len(h.Lines) + len(h.More))
	w.more = h.More
	return streaming
}

// appendAge says nothing of a response that the origin has just made or confirmed for this very request (RFC 9111 5.1).
func (x *Exchange) appendAge(dst []byte) []byte {
	age, outcome := x.object.Freshness.Age(x.now()), &x.outcome
	if outcome.Forward != policy.Hit && x.order.sentAt != 0 && !outcome.StaleOnError && (age == 0 || outcome.Reason != policy.Storable) {
		return dst
	}
	return append(strconv.AppendInt(append(dst, "Age: "...), age, 10), "\r\n"...)
}
