// Package filter has what changes a response on its way to a client. Each kind of change is one file
// that implements [Filter]. A plain hit has none.
package filter

import (
	"larder/httpparse"
	"larder/internal/msg"
)

// A Filter is applied to one response, after those that come before it in the response's list.
type Filter interface {
	// Head makes the head true of the filter's output. It may be called more than once, each time with a new copy.
	Head(h *Head)
	// Wrap returns the body as the filter makes it. It is called once, and only if there is a body to send.
	Wrap(body msg.Body) msg.Body
}

// A Head is a response's head while filters change it. Its Length is negative if that is not known.
type Head struct {
	httpparse.Response
	// Text is appended to for the values of new fields.
	Text msg.Storage
}

// Begin makes the head a copy of these fields, whose bytes it shares.
func (h *Head) Begin(status int, reason []byte, length int64, from *httpparse.Header) {
	msg.CopyHeader(&h.Header, from)
	h.Status, h.Reason, h.Length, h.Text = status, reason, length, h.Text[:0]
}

// Value takes grown, which is h.Text with a value appended, and returns that value.
func (h *Head) Value(grown []byte) []byte {
	start := len(h.Text)
	h.Text = grown
	return h.Text.Since(start)
}

// AppendLines appends the status line and the fields.
func (h *Head) AppendLines(dst []byte) []byte {
	dst = msg.AppendStatusLine(dst, h.Status, h.Reason)
	for i := range h.Fields {
		dst = msg.AppendField(dst, h.Fields[i].Name, h.Fields[i].Value)
	}
	return dst
}

// digests reports whether a field is a checksum of the message's bytes or of its representation.
func digests(f *httpparse.Field) bool {
	return msg.DigestsContent(f) || f.ID == httpparse.Other && (httpparse.EqualFold(f.Name, "repr-digest") || httpparse.EqualFold(f.Name, "digest"))
}
