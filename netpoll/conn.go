package netpoll

import (
	"io"
	"net"
	"net/netip"
	"os"

	"github.com/panjf2000/gnet/v2/pkg/netpoll"
	"golang.org/x/sys/unix"
)

const (
	// turnBudget is how many bytes a connection may move before the others get a turn.
	turnBudget = 1 << 20
	// callCost is what a system call takes from the budget besides its bytes.
	callCost = 4 << 10
	// copyLimit is the largest write that is cheaper to copy than to send from where it is.
	copyLimit = 8 << 10
	// highWater is the amount of waiting output at which Write takes no more.
	highWater = workingSize - 2*copyLimit
)

// A Conn is a non-blocking stream socket. It holds a buffer only while there are bytes in it.
type Conn struct {
	loop    *Loop
	task    *Task
	fd      int // -1 once closed
	in, out buffer
	tls     *filter // nil in clear text
	remote  netip.AddrPort

	dialErr, readErr, writeErr error
	sent                       int64

	turn   uint32
	period uint32 // the batch's, at its last event
	budget int32
	early  early
	held   int32 // bytes of output that the batch will send
	listed bool  // among the batch's held
	eager  bool  // its task was waiting for input, and the last was small

	// The socket is registered once, edge-triggered, so readiness is remembered here.
	readable, writable bool
	readToEnd          bool // a short read does not prove that nothing is left
	connecting         bool
	broken, wasReset   bool
	inbound            bool
	touched            bool
}

func (l *Loop) adopt(fd int) (*Conn, error) {
	if err := l.poller.AddReadWrite(&netpoll.PollAttachment{FD: fd}, true); err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	if fd >= len(l.conns) {
		l.conns = append(l.conns, make([]*Conn, fd+1-len(l.conns))...)
	}
	c := &Conn{loop: l, fd: fd, turn: l.turn, budget: turnBudget}
	l.conns[fd] = c
	return c, nil
}

// Loop returns the connection's loop.
func (c *Conn) Loop() *Loop { return c.loop }

// Bind names the task that runs when the connection may be ready.
func (c *Conn) Bind(t *Task) { c.task = t }

// RemoteAddr returns the peer's address; it is not valid for a Unix socket.
func (c *Conn) RemoteAddr() netip.AddrPort { return c.remote }

// LocalAddr asks the kernel for this end's address; it is not valid for a Unix socket.
func (c *Conn) LocalAddr() netip.AddrPort {
	sa, _ := unix.Getsockname(c.fd)
	return addrPort(sa)
}

// Broken reports whether nothing more can be delivered to the peer. Input may still be waiting.
// A peer that has only closed its sending half has not broken the connection.
func (c *Conn) Broken() bool { return c.broken }

func (c *Conn) notice(events uint32) {
	const failure = unix.EPOLLERR | unix.EPOLLHUP
	if c.connecting || events&failure != 0 {
		// The event may be left over from an earlier socket with this descriptor.
		events = pollNow(c.fd)
		if c.connecting && events&(unix.EPOLLOUT|failure) != 0 {
			c.finishConnect()
		}
		if events&failure != 0 {
			c.broken, c.readable, c.writable, c.readToEnd = true, true, true, true
		}
	}
	if events&(unix.EPOLLRDHUP|unix.EPOLLPRI) != 0 {
		c.readable, c.readToEnd = true, true
	}
	if events&unix.EPOLLIN != 0 {
		c.readable = true
	}
	if events&unix.EPOLLOUT != 0 {
		c.writable = true
	}
}

// mayCall reports whether the connection has budget left in this turn. If not, its task gets another.
func (c *Conn) mayCall() bool {
	if c.turn != c.loop.turn {
		c.turn, c.budget = c.loop.turn, turnBudget
	}
	if c.budget > 0 {
		return true
	}
	if c.task != nil {
		c.task.Wake()
	}
	return false
}

func (c *Conn) spend(n int) { c.budget -= int32(min(n, turnBudget)) + callCost }

func (c *Conn) touch() {
	if !c.touched {
		c.touched = true
		c.loop.touched = append(c.loop.touched, c)
	}
}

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
// behind the waiting output, and is never copied.
func (c *Conn) Write(p []byte) (int, error) {
	if len(p) > copyLimit {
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
	if !c.writable || c.writeErr != nil || !c.mayCall() {
		return 0
	}
	c.touch()
	n, errno := transmit(c.fd, out.bytes(), p)
	return c.wrote(out, out.len()+len(p), n, errno)
}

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

// Close closes the socket at once and drops waiting output. It may be called more than once.
func (c *Conn) Close() {
	if c.fd < 0 {
		return
	}
	c.touch()
	if c.tls != nil {
		c.closeTLS()
	}
	c.in.discard(c.in.len())
	c.dropOutput()
	c.loop.conns[c.fd] = nil
	if c.inbound {
		c.loop.accepted.Add(-1)
	}
	closeSocket(c.fd)
	c.fd, c.task, c.broken = -1, nil, true
	c.readErr, c.writeErr = net.ErrClosed, net.ErrClosed
}

// Reset closes the socket so that a TCP peer sees an error and not the end of the stream.
func (c *Conn) Reset() {
	if c.fd >= 0 {
		_ = unix.SetsockoptLinger(c.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
		c.broken = true
		c.Close()
	}
}

// CloseWrite tells the peer that nothing follows. Output must have been flushed. Saying so by TLS
// takes bytes: if that leaves any Buffered, it is called again once they are flushed.
func (c *Conn) CloseWrite() error {
	if c.tls != nil && !c.notifyClose() {
		return c.writeErr
	}
	return os.NewSyscallError("shutdown", unix.Shutdown(c.fd, unix.SHUT_WR))
}

// Unsent asks the kernel how much of what the socket has taken has not yet reached the peer.
// A slow reader can be making progress long before the socket is writable again.
func (c *Conn) Unsent() int {
	n, _ := unix.IoctlGetInt(c.fd, unix.SIOCOUTQ)
	return n
}
