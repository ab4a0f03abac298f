package netpoll

import (
	"os"

	"golang.org/x/sys/unix"
)

// Buffered returns how much output is waiting for the socket.
func (c *Conn) Buffered() int {
	if c.tls != nil {
		return c.out.len() + c.tls.sealed.len()
	}
	return c.out.len()
}

// Stalled reports whether output is waiting for the socket to have room.
func (c *Conn) Stalled() bool { return c.Buffered() > int(c.held) }

// Sent returns how many bytes the socket has taken, or is about to be offered after FlushSoon.
func (c *Conn) Sent() int64 { return c.sent + int64(c.held) }

// outgoing returns the buffer that the socket is fed from.
func (c *Conn) outgoing() *buffer {
	if c.tls != nil {
		return &c.tls.sealed
	}
	return &c.out
}

// Queue copies p to the output, however much is waiting. It is for heads and framing, whose
// size the caller bounds, and which it holds back while Congested.
func (c *Conn) Queue(p []byte) {
	if c.writeErr == nil {
		c.touch()
		c.out.end += copy(c.out.room(&c.loop.buffers, len(p)), p)
	}
}

// Congested reports whether so much output is waiting, even after a try to send it, that no more
// should be made. The task runs again when that may have changed.
func (c *Conn) Congested() bool {
	if c.Buffered() < highWater {
		return false
	}
	c.send(nil)
	return c.Buffered() >= highWater
}

// Write takes what it can of p. If that is less than all, the task runs again when there is room.
// A small p is copied, to leave with its neighbours at the next Flush. A large one is sent at once
// behind the waiting output, and is never copied. What counts as small depends on how busy the loop is.
func (c *Conn) Write(p []byte) (int, error) {
	if len(p) > copyLimit && !c.loop.batch.mayHold(c, len(p)) {
		return c.send(p), c.writeErr
	}
	if c.Congested() || c.writeErr != nil {
		return 0, c.writeErr
	}
	c.Queue(p)
	return len(p), nil
}

// Flush sends what it can of the waiting output. If some is left, the task runs again when there is room.
func (c *Conn) Flush() error {
	if c.Buffered() > 0 {
		c.send(nil)
	}
	return c.writeErr
}

// FlushLast is Flush for the last output of all. Its end waits in the kernel for CloseWrite,
// Linger or Close, one of which must follow as soon as nothing is Buffered, and leaves in one packet with that.
func (c *Conn) FlushLast() error {
	c.ending = true
	return c.Flush()
}

// FlushSoon is Flush for a task that has nothing to do once the output has gone. A busy loop may
// keep a small output until it has served its other ready connections, and send them together. The
// task runs again only if it does not all go. Close drops it like any other.
func (c *Conn) FlushSoon() error {
	if c.Buffered() > 0 && !c.loop.batch.hold(c) {
		c.send(nil)
	}
	return c.writeErr
}

// send passes the waiting output and then p to the socket, and returns how much of p went.
func (c *Conn) send(p []byte) int {
	if c.tls != nil {
		return c.sendTLS(p)
	}
	return c.write(&c.out, p)
}

// write is one call that sends out and then p.
func (c *Conn) write(out *buffer, p []byte) int {
	if !c.mayWrite() {
		return 0
	}
	c.touch()
	var flags uintptr
	if c.ending {
		flags = unix.MSG_MORE
	}
	n, errno := transmit(c.fd, out.bytes(), p, flags)
	return c.wrote(out, out.len()+len(p), n, errno)
}

func (c *Conn) mayWrite() bool { return c.writable && c.writeErr == nil && c.mayCall() }

// wrote takes note of a call that offered out and perhaps more, and returns how much of that more went.
func (c *Conn) wrote(out *buffer, offered, n int, errno unix.Errno) int {
	if c.held = 0; errno == unix.EAGAIN {
		c.writable = false
		return 0
	} else if errno != 0 {
		c.failWrite(errno)
		return 0
	}
	waiting := out.len()
	c.sent += int64(n)
	c.spend(n)
	c.writable = n == offered
	out.discard(min(n, waiting))
	return max(n-waiting, 0)
}

func (c *Conn) failWrite(errno unix.Errno) {
	c.writeErr, c.broken = os.NewSyscallError("write", errno), true
	c.readable, c.readToEnd = true, true
	c.dropOutput()
	// The kernel reports a reset once. Had a write taken that report, a later read
	// would pass the cut off as a clean end.
	c.wasReset = errno != unix.EPIPE
}

func (c *Conn) dropOutput() {
	c.held = 0
	c.out.discard(c.out.len())
	if c.tls != nil {
		c.tls.sealed.discard(c.tls.sealed.len())
	}
}
