package netpoll

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// Input returns the bytes read and not yet discarded. They stay where they are, discarded
// or not, until the next Fill or until the running task returns.
func (c *Conn) Input() []byte { return c.in.bytes() }

// Discard drops the first n bytes of the input.
func (c *Conn) Discard(n int) {
	c.touch()
	c.in.discard(n)
}

// Fill reads once and adds to the input. It returns 0 and no error if the task must wait,
// and io.EOF when the peer has finished sending. The caller bounds the input by not calling it.
func (c *Conn) Fill() (int, error) {
	if c.tls != nil {
		return c.fillTLS()
	}
	return c.read(&c.in, 1)
}

// ReadInto reads once, straight into p, which saves a copy of a large stream. It returns 0 whenever
// that cannot be done, as when there is Input, or TLS, or an error; Fill then does what it always does.
func (c *Conn) ReadInto(p []byte) int {
	if c.tls != nil || c.in.len() > 0 || len(p) < slotSize {
		return 0
	}
	n, _ := c.read(&buffer{mem: p}, 1)
	return n
}

// read adds to in what the socket has, having made room for at least least bytes.
func (c *Conn) read(in *buffer, least int) (int, error) {
	if !c.readable || c.readErr != nil || !c.mayCall() {
		return 0, c.readErr
	}
	c.touch()
	n, more, errno := c.receive(in, least)
	switch {
	case errno == unix.EAGAIN:
		c.readable, c.eager = false, true
	case errno != 0:
		c.readErr, c.broken = os.NewSyscallError("read", errno), true
	case n == 0 && c.wasReset:
		c.readErr = c.writeErr
	case n == 0:
		c.readErr = io.EOF
	default:
		in.end += n
		c.spend(n)
		// epoll(7): a short read has drained a stream, which saves the call that would say so.
		c.readable, c.eager = more || c.readToEnd, n < slotSize && !more
		return n, nil
	}
	return 0, c.readErr
}

// receive puts bytes behind the end of in, and reports whether the socket may have more.
func (c *Conn) receive(in *buffer, least int) (n int, more bool, errno unix.Errno) {
	e := c.early
	c.early = early{}
	room := in.room(&c.loop.buffers, max(least, len(e.bytes)))
	if e.made && (e.errno != unix.EAGAIN || !e.more) {
		return copy(room, e.bytes), e.more, e.errno
	}
	n, errno = receive(c.fd, room)
	return n, n == len(room), errno
}

// Unread asks the kernel how many bytes have arrived that have not been read. A task that runs for its timer may not
// yet have had their event.
func (c *Conn) Unread() int {
	n, _ := unix.IoctlGetInt(c.fd, unix.SIOCINQ)
	return n
}
