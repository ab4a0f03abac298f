package inbound

import (
	"time"

	"larder/httpparse"
	"larder/netpoll"
)

// ErrSlowBody is the answer to a request whose body has paused for too long.
var ErrSlowBody = &httpparse.Error{Status: 408, Reason: "the request body took too long to arrive"}

// A Stopwatch measures one wait for the client. Waits for an origin have their own limit.
type Stopwatch struct {
	since   time.Duration
	running bool
}

// Clear has the wait start anew.
func (w *Stopwatch) Clear() { w.running = false }

// Expired reports whether a wait has lasted for limit. If it goes on, t runs when it will have.
func (w *Stopwatch) Expired(waiting bool, limit time.Duration, t *netpoll.Task) bool {
	if !waiting {
		w.running = false
		return false
	}
	if !w.running {
		w.since, w.running = t.Loop().Now(), true
	}
	return Due(w.since+limit, t)
}

// Due reports whether a time has come, and if not has t run when it will have.
func Due(when time.Duration, t *netpoll.Task) bool {
	if t.Loop().Now() >= when {
		return true
	}
	t.WakeAt(when)
	return false
}

// Output follows how a client takes what it is sent.
type Output struct {
	sent      int64
	delivered int64 // as of the last look at the kernel's queue
}

// Moved reports whether the socket has taken anything since the last call.
func (o *Output) Moved(socket *netpoll.Conn) bool {
	before := o.sent
	o.sent = socket.Sent()
	return o.sent != before
}

// StillReading reports whether the kernel's queue has shrunk since the last call. A socket becomes
// writable only when a third of a queue of megabytes has gone, which can take a slow reader minutes.
func (o *Output) StillReading(socket *netpoll.Conn) bool {
	before := o.delivered
	o.delivered = socket.Sent() - int64(socket.Unsent())
	return o.delivered > before
}
