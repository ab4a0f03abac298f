package netpoll

import (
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
	// copyLimit is the largest write that is cheaper to copy than to send from where it is, outside a batch.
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
	peerClosed         bool
	broken, wasReset   bool
	inbound            bool
	ending             bool // by FlushLast, and the end of the stream has yet to follow
	touched            bool
	corking            corking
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

// PeerClosed reports whether the peer has closed its sending half, and so perhaps the whole. Input may still be waiting.
func (c *Conn) PeerClosed() bool {
	// The event may have been left over from an earlier socket with this descriptor.
	c.peerClosed = c.peerClosed && pollNow(c.fd)&unix.EPOLLRDHUP != 0
	return c.peerClosed
}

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
		c.peerClosed = c.peerClosed || events&unix.EPOLLRDHUP != 0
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

// Close closes the socket at once and drops waiting output. It may be called more than once.
func (c *Conn) Close() {
	if c.fd < 0 {
		return
	}
	c.touch()
	if c.tls != nil {
		c.closeTLS()
	}
	if c.ending && !c.broken {
		shutDownSending(c.fd) // with unread input, closing would drop what has waited for it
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
	c.ending = false
	if errno := shutDownSending(c.fd); errno != 0 {
		return os.NewSyscallError("shutdown", errno)
	}
	return nil
}
