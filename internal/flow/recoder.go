package flow

import (
	"errors"
	"io"

	"larder/internal/flow/filter/transcode"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/netpoll"
)

// A recoder is a body in another coding. The work is done off the loop.
type recoder struct {
	stream *transcode.Stream
	task   *netpoll.Task
	input  msg.Body  // nil once it has ended
	live   bool      // the input may pause for long, so what there is must not be held back
	owner  *Exchange // of the input, if that goes with the recoder
}

// newRecoder converts to or from Identity. It returns nil if too many streams are open.
func (w *Worker) newRecoder(from, to policy.Coding) *recoder {
	r := &recoder{}
	wake := func() { r.task.Wake() }
	if from == policy.Identity {
		r.stream = w.proxy.codecs.Encode(to, wake)
	} else {
		r.stream = w.proxy.codecs.Decode(from, wake)
	}
	if r.stream == nil {
		return nil
	}
	return r
}

func (r *recoder) start(task *netpoll.Task, input msg.Body, live bool) {
	r.task, r.input, r.live = task, input, live
}

func (r *recoder) Peek() ([]byte, error) {
	if err := r.feed(); err != nil {
		return nil, err
	}
	return r.stream.Peek()
}

func (r *recoder) feed() error {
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

func (r *recoder) Discard(n int) { r.stream.Discard(n) }

// Trailer drops the input's, which may be a checksum of it.
func (r *recoder) Trailer() []byte { return nil }

func (r *recoder) Close() {
	r.stream.Close()
	if r.owner != nil {
		r.owner.Close()
	}
}
