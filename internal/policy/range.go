package policy

import (
	"cmp"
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
// Spans come in the order asked for, unless any overlap. Those are sorted and joined, so that no
// response is larger than its object by more than the framing.
func SelectRanges(dst []Span, req *httpparse.Request, status int, v *Validators, size, now int64) (answer int, spans []Span) {
	var room [MaxRanges]httpparse.ByteRange
	asked, spans := AppendAskedRanges(room[:0], req), dst[:0]
	if len(asked) == 0 || status != 200 || size <= 0 || !ifRangeHolds(&req.Header, v, now) {
		return status, spans
	}
	overlap := false
	for _, r := range asked {
		if start, length, ok := r.Resolve(size); ok {
			for _, earlier := range spans {
				overlap = overlap || start < earlier.End && earlier.Start < start+length
			}
			spans = append(spans, Span{start, start + length})
		}
	}
	if len(spans) == 0 {
		return 416, spans
	}
	if overlap {
		spans = join(spans)
	}
	return 206, spans
}

func join(spans []Span) []Span {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.Start, b.Start) })
	joined := spans[:1]
	for _, s := range spans[1:] {
		if last := &joined[len(joined)-1]; s.Start <= last.End {
			last.End = max(last.End, s.End)
		} else {
			joined = append(joined, s)
		}
	}
	return joined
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
