package policy

import (
	"slices"

	"larder/httpparse"
)

// MaxRanges bounds the ranges of one request. With more it gets the whole response.
const MaxRanges = 64

// A Span is the bytes from Start up to End.
type Span struct{ Start, End int64 }

// AppendAskedRanges appends the ranges that req asks for, if they are to be honoured.
func AppendAskedRanges(dst []httpparse.ByteRange, req *httpparse.Request) []httpparse.ByteRange {
	if !req.Has(httpparse.Range) || string(req.Method) != "GET" {
		return dst
	}
	return httpparse.AppendRanges(dst, single(&req.Header, httpparse.Range), MaxRanges)
}

// SelectRanges decides what of a response with the given status and size answers req (RFC 9110
// 14.2): 206 with spans, which it puts in the memory of dst; 416; or the same status, and so the whole.
//
// Spans come in the order asked for (RFC 9110 15.3.7.2). Those that overlap are joined, so that no
// response is larger than its object by more than the framing.
func SelectRanges(dst []Span, req *httpparse.Request, status int, v *Validators, size, now int64) (answer int, spans []Span) {
	var room [MaxRanges]httpparse.ByteRange
	asked, spans := AppendAskedRanges(room[:0], req), dst[:0]
	if len(asked) == 0 || status != 200 || size <= 0 || !ifRangeHolds(&req.Header, v, now) {
		return status, spans
	}
	for _, r := range asked {
		if start, length, ok := r.Resolve(size); ok {
			spans = addSpan(spans, Span{start, start + length})
		}
	}
	if len(spans) == 0 {
		return 416, spans
	}
	return 206, spans
}

// addSpan adds s to spans that do not overlap. Joined with any, it takes the place of the first.
func addSpan(spans []Span, s Span) []Span {
	at := len(spans)
	for i := len(spans) - 1; i >= 0; i-- {
		if other := spans[i]; s.Start < other.End && other.Start < s.End {
			s = Span{min(s.Start, other.Start), max(s.End, other.End)}
			spans, at = slices.Delete(spans, i, i+1), i
		}
	}
	return slices.Insert(spans, at, s)
}

// ifRangeHolds needs an exact match with a strong validator (RFC 9110 13.1.5).
func ifRangeHolds(h *httpparse.Header, v *Validators, now int64) bool {
	if !h.Has(httpparse.IfRange) {
		return true
	}
	condition := single(h, httpparse.IfRange)
	if date, ok := httpparse.ParseDate(condition, now/second); ok {
		return v.ModifiedStrong && date == v.Modified
	}
	return strongMatch(condition, v.ETag)
}
