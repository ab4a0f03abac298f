package request

import (
	"errors"
	"io"

	"larder/httpparse"
	"larder/internal/msg"
)

// MaxGathered is the longest request body that conditions and keys can read. A longer one is passed on uncached.
const MaxGathered = 64 << 10

type bodyState uint8

const (
	unread   bodyState = iota // or being gathered
	gathered                  // whole, or as far as the limit
)

var goOn = msg.Head{Status: 100, Lines: []byte("HTTP/1.1 100 Continue\r\n")}

// CanGather reports whether the request has a body that conditions and keys could read, and that Gather has not finished.
func (r *Request) CanGather() bool {
	return r.Length != 0 && r.Length <= MaxGathered && r.body == unread
}

// InviteBody answers Expect for a body that the proxy reads itself.
func (r *Request) InviteBody() {
	if r.Continue {
		r.Client.WriteInterim(&goOn)
		r.Continue = false
	}
}

// Gather reads the body, or a little more than limit. If that is not done, the task runs again when there may be more.
func (r *Request) Gather(limit int) (done bool, failure *httpparse.Error) {
	r.Retain() // reading the body reuses the buffer that the head is in
	r.InviteBody()
	for len(r.Gathered) <= limit {
		p, err := r.Client.Peek()
		if errors.Is(err, io.EOF) {
			r.Length, r.Env.Body = int64(len(r.Gathered)), r.Gathered
			break
		}
		if err != nil {
			return false, msg.Failure(err)
		}
		if len(p) == 0 {
			return false, nil
		}
		r.Gathered = append(r.Gathered, p...)
		r.Client.Discard(len(p))
	}
	r.body = gathered
	return true, nil
}
