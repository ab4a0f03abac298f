package flow

import (
	"cmp"
	"crypto/rand"
	"io"
	"math"
	"slices"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// A multipart is the body that carries several spans of an object (RFC 9110 14.6).
type multipart struct {
	reader   *cache.Reader
	spans    []policy.Span // those not yet begun
	size     int64
	kind     []byte // the object's Content-Type
	boundary string
	length   int64

	text   []byte // framing that is due before the reader's next bytes
	inSpan bool
	closed bool
}

func (x *Exchange) newMultipart() *multipart {
	if x.reader.OnePass() {
		// Its bytes pass once, through a bounded window: waiting for a late span while holding on
		// to an early one would stop the fill for good. RFC 9110 15.3.7.2 allows another order.
		slices.SortFunc(x.spans, func(a, b policy.Span) int { return cmp.Compare(a.Start, b.Start) })
	}
	m := &multipart{
		reader: &x.reader, spans: x.spans, size: x.object.Size,
		kind: x.storedFields().Get(httpparse.ContentType), boundary: rand.Text(),
	}
	for _, span := range m.spans {
		m.length += int64(len(m.opening(span))) + span.End - span.Start
	}
	m.length += int64(len(m.closing()))
	x.answer.multipart = m
	return m
}

func (m *multipart) opening(span policy.Span) []byte {
	text := []byte("\r\n--" + m.boundary + "\r\n")
	if m.kind != nil {
		text = msg.AppendField(text, "Content-Type", m.kind)
	}
	return append(appendContentRange(text, span, m.size), "\r\n"...)
}

func (m *multipart) closing() []byte { return []byte("\r\n--" + m.boundary + "--\r\n") }

// Peek holds a span's opening back until its first bytes are at hand, so that a failure to get the very first shows before the head has gone.
func (m *multipart) Peek() ([]byte, error) {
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

func (m *multipart) begin() {
	span, keep := m.spans[0], int64(math.MaxInt64)
	m.spans = m.spans[1:]
	for _, later := range m.spans {
		keep = min(keep, later.Start)
	}
	m.reader.Select(span.Start, span.End, keep, false)
	m.text, m.inSpan = m.opening(span), true
}

func (m *multipart) Discard(n int) {
	if len(m.text) > 0 {
		m.text = m.text[n:]
	} else {
		m.reader.Discard(n)
	}
}

func (m *multipart) Trailer() []byte { return nil }
