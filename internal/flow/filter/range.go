package filter

import (
	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/policy"
)

var nameContentRange = []byte("Content-Range")

// Range makes a 206 of one span of a response. Whoever sends the body stops at the head's length.
type Range struct {
	Span policy.Span
	// Skip is how much of the body that is wrapped comes before the span.
	Skip int64

	msg.Body
}

// Head implements Filter.
func (r *Range) Head(h *Head) {
	size := h.Length
	makePartial(h, r.Span.End-r.Span.Start)
	h.Add(nameContentRange, h.Value(httpparse.AppendContentRange(h.Text, r.Span.Start, h.Length, size)))
}

func makePartial(h *Head, length int64) {
	h.Status, h.Reason, h.Length = 206, nil, length
	h.DeleteFunc(func(f *httpparse.Field) bool {
		return f.ID == httpparse.ContentRange || f.ID == httpparse.Trailer || msg.DigestsContent(f)
	})
}

// Wrap implements Filter.
func (r *Range) Wrap(body msg.Body) msg.Body {
	if r.Skip == 0 {
		return body
	}
	r.Body = body
	return r
}

// Peek implements msg.Body.
func (r *Range) Peek() ([]byte, error) { return msg.PeekPast(r.Body, &r.Skip) }

// AppendContentRange appends that field. An empty span gives the form for a 416.
func AppendContentRange(dst []byte, span policy.Span, size int64) []byte {
	dst = httpparse.AppendContentRange(append(dst, "Content-Range: "...), span.Start, span.End-span.Start, size)
	return append(dst, "\r\n"...)
}
