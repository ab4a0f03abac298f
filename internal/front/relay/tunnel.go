// Package relay carries bytes between two connections without looking at them: for listeners in
// TCP mode, and for HTTP connections that have switched to another protocol.
package relay

import (
	"time"

	"larder/netpoll"
)

const (
	// partingTime is how long the survivor of a broken tunnel may take nothing of what is left for it.
	partingTime = 2 * time.Second
	// partingPoll is how often its queue is looked at: no event says that the peer has had everything.
	partingPoll = 10 * time.Millisecond
)

// A Tunnel joins two connections, so that each peer sees what it would if they were one: the
// other's bytes, then its half-close or its reset. It has no task of its own, and no buffer.
type Tunnel struct {
	up, down direction
	release  func() // nil once called
	task     *netpoll.Task
	idle     time.Duration

	since  time.Duration // of the last progress
	sent   int64
	unsent int // in the kernel's queues at the last look
}

// NewTunnel binds both connections to task, which calls Step. What waits in their buffers goes first.
// The tunnel is cut when no byte has moved for idle. However it ends, it calls release once.
func NewTunnel(client, origin *netpoll.Conn, release func(), task *netpoll.Task, idle time.Duration) *Tunnel {
	client.Bind(task)
	origin.Bind(task)
	return &Tunnel{
		up: direction{from: client, to: origin}, down: direction{from: origin, to: client},
		release: release, task: task, idle: idle, since: task.Loop().Now(),
	}
}

// Step moves what it can. It reports whether the tunnel is over, and both connections are closed.
func (t *Tunnel) Step() bool {
	t.up.pump()
	t.down.pump()
	now := t.task.Loop().Now()
	if sent := t.up.to.Sent() + t.down.to.Sent(); sent != t.sent {
		t.since, t.sent = now, sent
	}
	switch {
	case t.up.state == ended && t.down.state == ended:
		t.close()
		return true
	case t.up.state == failed || t.down.state == failed:
		return t.part(now)
	}
	return t.expire(now, t.idle)
}

// part passes a reset on, once the survivor has what came before it: a reset drops the kernel's
// queue, and with it perhaps the message that says why.
func (t *Tunnel) part(now time.Duration) bool {
	if t.up.settled() && t.down.settled() {
		t.Abort()
		return true
	}
	t.task.WakeAt(now + partingPoll)
	return t.expire(now, partingTime)
}

// expire cuts the tunnel if nothing has moved for limit, and else asks to run when that will be so.
// A slow reader can shrink the kernel's queue for minutes before its socket is writable again.
func (t *Tunnel) expire(now, limit time.Duration) bool {
	if now >= t.since+limit {
		unsent := t.up.to.Unsent() + t.down.to.Unsent()
		if unsent == 0 || unsent == t.unsent {
			t.Abort()
			return true
		}
		t.since, t.unsent = now, unsent
	}
	t.task.WakeAt(t.since + limit)
	return false
}

func (t *Tunnel) close() {
	t.up.from.Close()
	t.up.to.Close()
	if release := t.release; release != nil {
		t.release = nil
		release()
	}
}

// Abort resets both connections. An orderly close would say that the streams are whole.
func (t *Tunnel) Abort() {
	t.up.from.Reset()
	t.up.to.Reset()
	t.close()
}
