package main

import (
	"bytes"

	"github.com/panjf2000/gnet/v2/pkg/netpoll"
	"golang.org/x/sys/unix"
)

const (
	bufferSize     = 64 << 10
	maxDescriptors = 16 << 10
	headEnd        = "\r\n\r\n"
)

type server struct {
	size  int    // of one response
	batch []byte // the response repeated, so that one send answers a whole pipeline
	input [bufferSize]byte
	conns [maxDescriptors]conn
}

type conn struct {
	matched int // bytes of headEnd with which the input so far ends
	owed    int // response bytes still to send
	offset  int // where in a response the next send starts
}

func newServer(response []byte) *server {
	return &server{size: len(response), batch: bytes.Repeat(response, 1+bufferSize/len(response))}
}

// serve returns only if the poller fails.
func (s *server) serve(listener int) error {
	poller, err := netpoll.OpenPoller()
	if err != nil {
		return err
	}
	if err := poller.AddRead(&netpoll.PollAttachment{FD: listener}, false); err != nil {
		return err
	}
	return poller.Polling(func(fd int, events netpoll.IOEvent, _ netpoll.IOFlags) error {
		if fd == listener {
			s.accept(poller, listener)
		} else if !s.read(fd, events) || !s.write(fd) {
			_ = unix.Close(fd)
		}
		return nil
	})
}

// accept takes one connection: the listener is level-triggered.
func (s *server) accept(poller *netpoll.Poller, listener int) {
	fd, _, err := unix.Accept4(listener, socketFlags)
	if err != nil {
		return
	}
	if fd >= len(s.conns) || poller.AddReadWrite(&netpoll.PollAttachment{FD: fd}, true) != nil {
		_ = unix.Close(fd)
		return
	}
	s.conns[fd] = conn{}
}

// read reports whether the connection is still open.
func (s *server) read(fd int, events netpoll.IOEvent) bool {
	if events&(netpoll.ErrEvents|unix.EPOLLRDHUP) != 0 {
		return false
	}
	if !netpoll.IsReadEvent(events) {
		return true
	}
	c := &s.conns[fd]
	for {
		n, errno := receive(fd, s.input[:])
		if errno != 0 || n == 0 {
			return errno == unix.EAGAIN
		}
		c.owed += c.countRequests(s.input[:n]) * s.size
		// A short read has drained the socket, which saves the call that would say EAGAIN.
		if n < len(s.input) {
			return true
		}
	}
}

// write reports whether the connection is still open.
func (s *server) write(fd int) bool {
	c := &s.conns[fd]
	for c.owed > 0 {
		n, errno := send(fd, s.batch[c.offset:min(c.offset+c.owed, len(s.batch))])
		if errno != 0 {
			return errno == unix.EAGAIN
		}
		c.owed -= n
		c.offset = (c.offset + n) % s.size
	}
	return true
}

// countRequests counts the well-formed heads that end in input, which may start
// or stop in the middle of a head's blank line.
func (c *conn) countRequests(input []byte) int {
	count := 0
	for c.matched > 0 && len(input) > 0 {
		if input[0] != headEnd[c.matched] {
			c.matched = 0
			break
		}
		input = input[1:]
		if c.matched++; c.matched == len(headEnd) {
			c.matched = 0
			count++
		}
	}
	for n := len(headEnd); n > 0; n-- {
		if bytes.HasSuffix(input, []byte(headEnd[:n])) {
			c.matched = n % len(headEnd)
			break
		}
	}
	return count + bytes.Count(input, []byte(headEnd))
}
