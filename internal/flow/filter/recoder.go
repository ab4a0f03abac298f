package filter

import (
	"errors"
	"io"

	"larder/internal/flow/filter/transcode"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/netpoll"
)

// A Recoder is a body in another coding. The work is done off the loop.
type Recoder struct {
	stream *transcode.Stream
	task   *netpoll.Task
	input  msg.Body // nil once it has ended
	live   bool
}

// NewRecoder converts to or from Identity. It returns nil if too many streams are open.
func NewRecoder(codecs *transcode.Pool, from, to policy.Coding) *Recoder {
	r := &Recoder{}
	wake := func() { r.task.Wake() }
	if from == policy.Identity {
		r.stream = codecs.Encode(to, wake)
	} else {
		r.stream = codecs.Decode(from, wake)
	}
	if r.stream == nil {
		return nil
	}
	return r
}

// Start gives the recoder its reader's task and its input. live says that the input may pause for long,
// so that what there is must not be held back.
func (r *Recoder) Start(task *netpoll.Task, input msg.Body, live bool) {
	r.task, r.input, r.live = task, input, live
}

// Peek implements msg.Body.
func (r *Recoder) Peek() ([]byte, error) {
	if err := r.feed(); err != nil {
		return nil, err
	}
	return r.stream.Peek()
}

func (r *Recoder) feed() error {
	for r.input != nil {
		p, err := r.input.Peek()
		switch {
		case errors.Is(err, io.EOF):
			r.input = nil
			r.stream.CloseWrite()
		case err != nil:
			return err
		case len(p) == 0:
			if r.live {
				r.stream.Flush()
			}
			return nil
		default:
			n := r.stream.Write(p)
			if r.input.Discard(n); n < len(p) {
				return nil
			}
		}
	}
	return nil
}

// Discard implements msg.Body.
func (r *Recoder) Discard(n int) { r.stream.Discard(n) }

// Trailer drops the input's, which may be a checksum of it.
func (r *Recoder) Trailer() []byte { return nil }

// Close leaves the input open.
func (r *Recoder) Close() { r.stream.Close() }
