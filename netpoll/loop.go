// Package netpoll runs state machines over non-blocking sockets, one event loop
// per goroutine, on gnet's epoll poller.
//
// The unit of work is a [Task]. A task runs when a [Conn] bound to it may be
// ready, when a time it asked for has come, or when something wakes it. It is
// not told why: it looks at its inputs, does what it can and returns. A late or
// repeated wake-up is therefore harmless, and tasks never call into one another.
//
// Nothing is read that the task does not ask for, and nothing large is accepted
// that the socket does not take, so back-pressure needs no switch.
//
// Unless a method says otherwise, it may be called only on its loop.
package netpoll

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"sync/atomic"

	gneterr "github.com/panjf2000/gnet/v2/pkg/errors"
	"github.com/panjf2000/gnet/v2/pkg/netpoll"
	"github.com/panjf2000/gnet/v2/pkg/queue"
	"golang.org/x/sys/unix"
)

// maxRounds bounds how long tasks that wake one another keep the loop from its sockets.
const maxRounds = 32

// A Loop runs tasks and owns their sockets.
type Loop struct {
	poller *netpoll.Poller
	log    *slog.Logger

	conns   []*Conn // by descriptor
	touched []*Conn // whose buffers the running task has used
	buffers bufferPool
	turn    uint32 // counts events; a connection's budget is renewed when it changes

	ready, running []*Task
	clock          clock
	mailbox        mailbox
	batch          batch
	steps          chan *handshake // for the worker; nil until the first handshake

	ended     chan struct{}
	lingering int
	accepted  atomic.Int64 // open inbound connections, by which listeners spread new ones
}

// NewLoop returns a loop that reports panics and shed connections to log.
func NewLoop(log *slog.Logger) (*Loop, error) {
	poller, err := netpoll.OpenPoller()
	if err != nil {
		return nil, fmt.Errorf("open event loop: %w", err)
	}
	l := &Loop{poller: poller, log: log, ended: make(chan struct{})}
	l.clock.fd, l.mailbox.fd = -1, -1
	if err := l.openSignals(); err != nil {
		l.release()
		return nil, fmt.Errorf("open event loop: %w", err)
	}
	l.clock.start()
	return l, nil
}

func (l *Loop) openSignals() (err error) {
	if l.clock.fd, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC); err != nil {
		return os.NewSyscallError("timerfd_create", err)
	}
	if l.mailbox.fd, err = unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC); err != nil {
		return os.NewSyscallError("eventfd", err)
	}
	return errors.Join(
		l.poller.AddRead(&netpoll.PollAttachment{FD: l.clock.fd}, true),
		l.poller.AddRead(&netpoll.PollAttachment{FD: l.mailbox.fd}, true),
	)
}

// Run serves until Stop is called, then closes the loop's sockets.
func (l *Loop) Run() error {
	defer l.release()
	if err := l.poller.Polling(l.dispatch); !errors.Is(err, gneterr.ErrEngineShutdown) {
		return err
	}
	return nil
}

// Stop makes Run return. Any goroutine may call it.
func (l *Loop) Stop() {
	l.trigger(func(any) error { return gneterr.ErrEngineShutdown })
}

// Post runs f on the loop. Any goroutine may call it. It reports false if the loop has ended.
func (l *Loop) Post(f func()) bool {
	return l.trigger(func(any) error {
		l.beginTurn()
		l.guard(f)
		l.park()
		l.settle()
		return nil
	})
}

// Call is Post, but waits until f has run. It is not called on a loop.
func (l *Loop) Call(f func()) bool {
	done := make(chan struct{})
	if !l.Post(func() { defer close(done); f() }) {
		return false
	}
	select {
	case <-done:
		return true
	case <-l.ended:
		return false
	}
}

func (l *Loop) trigger(f queue.Func) bool {
	l.mailbox.mu.Lock()
	defer l.mailbox.mu.Unlock()
	return !l.mailbox.closed && l.poller.Trigger(queue.HighPriority, f, nil) == nil
}

func (l *Loop) dispatch(fd int, events netpoll.IOEvent, _ netpoll.IOFlags) error {
	switch {
	case fd < len(l.conns) && l.conns[fd] != nil:
		l.beginTurn()
		c := l.conns[fd]
		c.notice(events)
		if gathered := l.batch.on && l.gather(c); !gathered && c.task != nil {
			l.run(c.task)
		}
	case fd == l.clock.fd:
		l.turn++
		l.runTimers()
	case fd == l.mailbox.fd:
		l.beginTurn()
		l.endBatch()
		l.runMail()
	}
	if len(l.ready) > 0 {
		l.settle()
	}
	return nil
}

func (l *Loop) beginTurn() {
	l.turn++
	l.clock.observe()
}

// settle runs the tasks that the last one woke, and those that they wake in turn.
func (l *Loop) settle() {
	for round := 0; len(l.ready) > 0; round++ {
		l.running, l.ready = l.ready, l.running[:0]
		for i, t := range l.running {
			l.running[i] = nil
			t.queued = false
			if round < maxRounds {
				l.run(t)
			} else {
				t.Wake()
			}
		}
	}
}

func (l *Loop) run(t *Task) {
	if t.handler != nil {
		l.call(t)
		l.park()
		if l.batch.bulky >= maxBulky {
			l.sendHeld()
		}
	}
}

func (l *Loop) call(t *Task) {
	h := t.handler
	defer func() {
		if v := recover(); v != nil {
			l.logPanic(v)
			l.guard(h.Abort)
		}
	}()
	h.Run()
}

func (l *Loop) guard(f func()) {
	defer func() {
		if v := recover(); v != nil {
			l.logPanic(v)
		}
	}()
	f()
}

func (l *Loop) logPanic(v any) {
	l.log.Error("panic on an event loop; its connection is dropped", "panic", v, "stack", string(debug.Stack()))
}

// park takes back the buffers that the task which just ran no longer needs, and lets its last packets go.
func (l *Loop) park() {
	for i, c := range l.touched {
		l.touched[i] = nil
		c.touched = false
		if c.corking == corkOn {
			c.uncork()
		}
		c.in.park(&l.buffers)
		c.out.park(&l.buffers)
		if c.tls != nil {
			c.tls.raw.park(&l.buffers)
			c.tls.sealed.park(&l.buffers)
		}
	}
	l.touched = l.touched[:0]
}

func (l *Loop) release() {
	l.mailbox.mu.Lock()
	l.mailbox.closed = true
	l.mailbox.mu.Unlock()
	for _, c := range l.conns {
		if c != nil {
			c.broken = true // what is open now is cut short
			c.Close()
		}
	}
	if l.steps != nil {
		close(l.steps)
	}
	_ = unix.Close(l.clock.fd)
	_ = unix.Close(l.mailbox.fd)
	_ = l.poller.Close()
	l.batch.ring.close()
	close(l.ended)
}
