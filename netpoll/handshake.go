package netpoll

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"sync/atomic"
)

const (
	// maxSteps bounds the handshakes that wait for a loop's worker. The last quarter is kept for
	// those that have begun, so that overload does not waste the work done for them.
	maxSteps      = 4096
	maxFirstSteps = maxSteps * 3 / 4
)

var errTooManyHandshakes = errors.New("tls: too many handshakes are waiting for the processor")

// A handshake is crypto/tls's blocking handshake as a coroutine. The loop does all the reading and
// writing. Its worker runs one step, from the records at hand to the need for more, so a peer
// that stalls holds nothing but memory.
type handshake struct {
	conn      *Conn
	away      bool // the worker has it, and with it the fields below
	cancelled atomic.Bool

	resume  func() (struct{}, bool) // nil until the first step
	stop    func()
	pause   func(struct{}) bool
	in, out []byte // whole records
	used    int    // of in
	over    bool
	err     error
}

// Handshake starts TLS, as the server on an accepted connection and as the client on a dialled one,
// and reports whether it stands or why it never will. With neither, the task runs again when there is
// news, and calls it again; the time limit is the caller's. Input that is waiting is taken for the
// start of the handshake, and output that is waiting goes before it, in the clear.
//
// From then on the connection's methods deal in plaintext, except that Sent and Unsent count the
// socket's bytes and that Write copies. Close, CloseWrite and Linger send close_notify if no output is
// lost, and Reset does not. On a dialled connection Fill returns io.EOF only after the peer's close_notify.
//
// Records are of full size only if config has DynamicRecordSizingDisabled.
func (c *Conn) Handshake(config *tls.Config) (bool, error) {
	if c.tls == nil {
		c.startTLS(config)
	}
	h := c.tls.shake
	if h == nil {
		return true, nil
	}
	c.sendSealed()
	if !h.away && c.writeErr == nil {
		if err := h.advance(); err != nil {
			c.failTLS(err)
		}
	}
	return false, c.writeErr
}

func (c *Conn) startTLS(config *tls.Config) {
	f := &filter{transport: transport{conn: c, shake: &handshake{conn: c}}, raw: c.in, sealed: c.out}
	c.tls, c.in, c.out = f, buffer{}, buffer{}
	if c.inbound {
		f.session = tls.Server(&f.transport, config)
	} else {
		f.session = tls.Client(&f.transport, config)
	}
}

// advance gives the worker the next step, if there is one to take.
func (h *handshake) advance() error {
	c := h.conn
	raw := &c.tls.raw
	opens := h.resume == nil && !c.inbound
	for !opens && recordSize(raw.bytes()) == 0 {
		if c.readRecords() {
			continue
		}
		if errors.Is(c.readErr, errNoCloseNotify) {
			return io.ErrUnexpectedEOF
		}
		return c.readErr
	}
	l := c.loop
	if l.steps == nil {
		l.steps = make(chan *handshake, maxSteps)
		go l.shakeHands()
	}
	if waiting := len(l.steps); waiting == maxSteps || waiting >= maxFirstSteps && h.resume == nil {
		return errTooManyHandshakes
	}
	h.in, h.used, h.away = slices.Clone(raw.bytes()), 0, true
	l.steps <- h
	return nil
}

// shakeHands is a loop's one worker. It ends with the loop.
func (l *Loop) shakeHands() {
	for h := range l.steps {
		if !h.cancelled.Load() {
			h.step()
		}
		if !l.Post(h.comeBack) {
			h.abandon()
		}
	}
}

func (h *handshake) step() {
	if h.resume == nil {
		h.resume, h.stop = iter.Pull(h.run)
	}
	h.resume()
}

func (h *handshake) run(pause func(struct{}) bool) {
	defer func() {
		if v := recover(); v != nil {
			h.err = fmt.Errorf("tls: panic in the handshake: %v", v)
		}
		h.over = true
	}()
	h.pause = pause
	growStack(len(h.in))
	h.err = h.conn.tls.session.Handshake()
}

// growStack gives a coroutine in one step the stack that a handshake needs. Deep in crypto/tls, each doubling is dear.
//
//go:noinline
func growStack(n int) byte {
	var room [10 << 10]byte
	return room[n%len(room)]
}

// nextRecord waits for a record, and returns nil if the handshake is abandoned.
func (h *handshake) nextRecord() []byte {
	for {
		rest := h.in[h.used:]
		if size := recordSize(rest); size > 0 {
			h.used += size
			return rest[:size]
		}
		if !h.pause(struct{}{}) {
			return nil
		}
	}
}

// comeBack takes the result of a step, on the loop. Records that it has not used stay for Fill.
func (h *handshake) comeBack() {
	c := h.conn
	if h.away = false; h.cancelled.Load() {
		h.abandon()
		return
	}
	c.touch()
	c.tls.raw.discard(h.used)
	c.queueSealed(h.out)
	h.in, h.out, h.used = nil, nil, 0
	c.sendSealed()
	if h.err != nil {
		c.failTLS(h.err)
	} else if h.over {
		c.tls.shake, c.tls.offered = nil, nil
	}
	if c.task != nil {
		c.loop.Wake(c.task)
	}
}

func (h *handshake) cancel() {
	if h.cancelled.Store(true); !h.away {
		h.abandon()
	}
}

// abandon ends the coroutine, which has nothing left to do but return an error.
func (h *handshake) abandon() {
	if h.stop != nil {
		h.stop()
	}
}
