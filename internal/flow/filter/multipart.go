package filter

import (
	"cmp"
	"crypto/rand"
	"io"
	"math"
	"slices"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/policy"
)

var nameContentType = []byte("Content-Type")

// A Seeker is a body whose bytes can be chosen, as cache.Reader's can.
type Seeker interface {
	msg.Body
	Select(start, end, keep int64, open bool)
	OnePass() bool
}

// Multipart makes a 206 that carries several spans of a response (RFC 9110 14.6). The body that it wraps is a Seeker.
type Multipart struct {
	reader   Seeker
	spans    []policy.Span // those not yet begun
	size     int64
	kind     []byte // the response's Content-Type
	boundary string
	length   int64

	text   []byte // framing that is due before the reader's next bytes
	inSpan bool
	closed bool
}

// NewMultipart takes the spans over. size and kind are those of the whole response.
func NewMultipart(spans []policy.Span, size int64, kind []byte) *Multipart {
	m := &Multipart{spans: spans, size: size, kind: kind, boundary: rand.Text()}
	for _, span := range spans {
		m.length += int64(len(m.opening(span))) + span.End - span.Start
	}
	m.length += int64(len(m.closing()))
	return m
}

// Head implements Filter.
func (m *Multipart) Head(h *Head) {
	makePartial(h, m.length)
	h.DeleteFunc(func(f *httpparse.Field) bool { return f.ID == httpparse.ContentType })
	h.Add(nameContentType, h.Value(append(append(h.Text, "multipart/byteranges; boundary="...), m.boundary...)))
}

// Wrap implements Filter.
func (m *Multipart) Wrap(body msg.Body) msg.Body {
	if m.reader = body.(Seeker); m.reader.OnePass() {
		// Its bytes pass once, through a bounded window: waiting for a late span while holding on
		// to an early one would stop the fill for good. RFC 9110 15.3.7.2 allows another order.
		slices.SortFunc(m.spans, func(a, b policy.Span) int { return cmp.Compare(a.Start, b.Start) })
	}
	return m
}

func (m *Multipart) opening(span policy.Span) []byte {
	text := []byte("\r\n--" + m.boundary + "\r\n")
	if m.kind != nil {
		text = msg.AppendField(text, "Content-Type", m.kind)
	}
	return append(AppendContentRange(text, span, m.size), "\r\n"...)
}

func (m *Multipart) closing() []byte { return []byte("\r\n--" + m.boundary + "--\r\n") }

// Peek holds a span's opening back until its first bytes are at hand, so that a failure to get the very first shows before the head has gone.
func (m *Multipart) Peek() ([]byte, error) {
	for {
		if m.inSpan {
			p, err := m.reader.Peek()
			if len(p) > 0 && len(m.text) > 0 {
				return m.text, nil
			} else if err != io.EOF { //nolint:errorlint // msg.Body returns it bare
				return p, err
			}
		}
		switch {
		case len(m.spans) > 0:
			m.begin()
		case !m.closed:
			m.text, m.inSpan, m.closed = m.closing(), false, true
		case len(m.text) > 0:
			return m.text, nil
		default:
			return nil, io.EOF
		}
	}
}

func (m *Multipart) begin() {
	span, keep := m.spans[0], int64(math.MaxInt64)
	m.spans = m.spans[1:]
	for _, later := range m.spans {
		keep = min(keep, later.Start)
	}
	m.reader.Select(span.Start, span.End, keep, false)
	m.text, m.inSpan = m.opening(span), true
}

// Discard implements msg.Body.
func (m *Multipart) Discard(n int) {
	if len(m.text) > 0 {
		m.text = m.text[n:]
	} else {
		m.reader.Discard(n)
	}
}

// Trailer implements msg.Body.
func (m *Multipart) Trailer() []byte { return nil }
