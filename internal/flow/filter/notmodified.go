package filter

import (
	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/policy"
)

// NotModified makes a 304 of a response that the client has already.
type NotModified struct {
	// Stored says that the response is not new, so that the client needs only what may have changed.
	Stored bool
}

// Head implements Filter. A 304 leaves alone how the client's own copy is to be read (RFC 9110 15.4.5).
func (n *NotModified) Head(h *Head) {
	h.Status, h.Reason = 304, nil
	h.DeleteFunc(func(f *httpparse.Field) bool {
		if n.Stored {
			return !policy.InNotModified(f.ID)
		}
		return f.ID == httpparse.ContentEncoding || f.ID == httpparse.ContentType || f.ID == httpparse.ContentRange || digests(f)
	})
}

// Wrap implements Filter.
func (n *NotModified) Wrap(body msg.Body) msg.Body { return body }
