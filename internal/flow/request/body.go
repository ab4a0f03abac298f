package request

import (
	"errors"
	"io"

	"larder/httpparse"
	"larder/internal/base/budget"
	"larder/internal/msg"
	"larder/internal/rules/policy"
)

// MaxBuffered bounds the buffers of all requests together, apart from those of up to msg.ShortBody.
const MaxBuffered = 64 << 20

var (
	// ErrBuffersFull is the failure of Gather after which the body can still be passed on.
	ErrBuffersFull = &httpparse.Error{Status: 503, Reason: "too many request bodies are being buffered"}

	errMaxBody = &httpparse.Error{Status: 413, Reason: "the request's body is longer than the route's max_body"}

	goOn = msg.Head{Status: 100, Lines: []byte("HTTP/1.1 100 Continue\r\n")}
)

type bodyState uint8

const (
	unread   bodyState = iota // or being gathered
	gathered                  // whole, or as far as the limit
	noRoom                    // as far as MaxBuffered allowed
)

// A charge is what a long buffer has taken of MaxBuffered. A request and its copies, which are on one loop, share both.
type charge struct {
	budget  *budget.Budget
	size    int64
	holders int
}

// CanGather reports whether the request has a body that conditions and keys could read, and that Gather has not finished.
func (r *Request) CanGather() bool {
	return r.Length != 0 && r.Length <= int64(r.Routing.Config.Server.MaxBufferedBody) && r.body == unread
}

// WhyNotGathered says why Env lacks a body that was needed.
func (r *Request) WhyNotGathered() policy.Reason {
	if r.body == noRoom {
		return policy.ReasonBuffersFull
	}
	return policy.ReasonBodyTooLarge
}

// InviteBody answers Expect for a body that the proxy reads itself.
func (r *Request) InviteBody() {
	if r.Continue {
		r.Client.WriteInterim(&goOn)
		r.Continue = false
	}
}

// Gather reads the body, or one byte more than limit. If that is not done, the task runs again when there may be more.
func (r *Request) Gather(limit int) (done bool, failure *httpparse.Error) {
	r.Retain() // reading the body reuses the buffer that the head is in
	r.InviteBody()
	most := limit + 1
	if r.Length >= 0 {
		most = int(min(r.Length, int64(most)))
	}
	for body := r.Body(); len(r.Gathered) <= limit; {
		p, err := body.Peek()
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
		p = p[:min(len(p), limit+1-len(r.Gathered))]
		if !r.makeRoom(len(r.Gathered)+len(p), most) {
			r.body = noRoom
			return false, ErrBuffersFull
		}
		r.Gathered = append(r.Gathered, p...)
		body.Discard(len(p))
	}
	r.body = gathered
	return true, nil
}

// makeRoom grows the buffer as bytes arrive, so that a client cannot hold room by merely stating a length.
func (r *Request) makeRoom(size, most int) bool {
	if size <= msg.ShortBody || r.charge != nil && size <= cap(r.Gathered) {
		return true
	}
	if r.charge == nil {
		r.charge = &charge{budget: r.Routing.Buffers, holders: 1}
	}
	grown := int64(max(size, min(2*cap(r.Gathered), most)))
	if !r.charge.budget.Take(grown - r.charge.size) {
		return false
	}
	r.charge.size, r.Gathered = grown, append(make([]byte, 0, grown), r.Gathered...)
	return true
}

// copyBody gives r the body that conditions and keys have read of from.
func (r *Request) copyBody(from *Request) {
	switch {
	case from.Env.Body == nil:
		return
	case from.charge == nil:
		r.Gathered = append(r.Gathered, from.Env.Body...)
	default:
		r.Gathered, r.charge = from.Env.Body, from.charge
		r.charge.holders++
	}
	r.Env.Body = r.Gathered
}

// releaseBody leaves a long buffer to the garbage collector, since an origin's call may still be sending it.
func (r *Request) releaseBody() {
	if r.charge.holders--; r.charge.holders == 0 {
		r.charge.budget.Give(r.charge.size)
	}
	r.charge, r.Gathered, r.Env.Body = nil, nil, nil
}

// Body returns what the client has yet to send of the request's body, after Gathered.
func (r *Request) Body() msg.Body {
	if r.limited != nil {
		return r.limited
	}
	return r.Client
}

// LimitBody fails if the body is known to be longer than limit. One of unknown length makes Body fail once it is.
func (r *Request) LimitBody(limit int64) *httpparse.Error {
	taken := int64(len(r.Gathered))
	if max(r.Length, taken) > limit {
		return errMaxBody
	}
	if r.Length < 0 {
		r.limited = &limitedBody{r.Client, limit - taken}
	}
	return nil
}

type limitedBody struct {
	msg.Body
	left int64
}

func (b *limitedBody) Peek() ([]byte, error) {
	p, err := b.Body.Peek()
	if int64(len(p)) > b.left {
		return nil, errMaxBody
	}
	return p, err
}

func (b *limitedBody) Discard(n int) {
	b.left -= int64(n)
	b.Body.Discard(n)
}
