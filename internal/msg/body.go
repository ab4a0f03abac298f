// Package msg has what all layers pass to one another: heads, bodies, their HTTP/1.1 framing, and failures.
package msg

import (
	"errors"
	"io"

	"larder/httpparse"
)

// ShortBody is the size up to which a request's body that has been read is copied for whoever needs it. A longer one is shared.
const ShortBody = 8 << 10

// A Body is a stream of bytes that is pulled without waiting. Whoever does not pull exerts back-pressure.
type Body interface {
	// Peek returns the next bytes. They are valid until the next call of Peek, and at most until the
	// running task returns. With none it returns io.EOF at the end, the reason if the stream broke,
	// or nil, and then the task runs again when there may be more.
	Peek() ([]byte, error)
	// Discard drops the first n of the bytes that Peek returned.
	Discard(n int)
	// Trailer returns the "Name: value\r\n" lines that followed the body, once Peek has reported its end.
	Trailer() []byte
}

// Text is a Body that is all in memory.
type Text []byte

// Peek implements Body.
func (t *Text) Peek() ([]byte, error) {
	if len(*t) == 0 {
		return nil, io.EOF
	}
	return *t, nil
}

// Discard implements Body.
func (t *Text) Discard(n int) { *t = (*t)[n:] }

// Trailer implements Body.
func (t *Text) Trailer() []byte { return nil }

// PeekPast is Peek after dropping so many bytes.
func PeekPast(body Body, skip *int64) ([]byte, error) {
	for {
		p, err := body.Peek()
		if *skip == 0 || len(p) == 0 {
			return p, err
		}
		n := min(int64(len(p)), *skip)
		body.Discard(int(n))
		*skip -= n
	}
}

// HasContent reports whether a response with this status has a body, be it empty (RFC 9112 6.3).
func HasContent(status int) bool { return status >= 200 && status != 204 && status != 304 }

var errUploadCut = &httpparse.Error{Status: 400, Reason: "the request ended before its body did"}

// Failure returns err as a status and a reason. An error that has none is put down to the request's body.
func Failure(err error) *httpparse.Error {
	if failure, ok := errors.AsType[*httpparse.Error](err); ok {
		return failure
	}
	return errUploadCut
}
