package netpoll

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// SendFile is Write for size bytes of a file, which the kernel sends without a copy. They must be in memory, or
// the loop waits for them; and they must never change, since the kernel reads them until the peer has.
//
// An error is the file's or the kernel's, not the connection's: the rest can still be sent by Write.
// With TLS it is [errors.ErrUnsupported]. A connection that is broken takes nothing.
func (c *Conn) SendFile(fd int, offset int64, size int) (int, error) {
	if c.tls != nil {
		return 0, errors.ErrUnsupported
	}
	if c.mayWrite() {
		c.touch()
		c.cork()
	}
	if c.out.len() > 0 && c.mayWrite() {
		n, errno := transmit(c.fd, c.out.bytes(), nil, unix.MSG_MORE)
		c.wrote(&c.out, c.out.len(), n, errno)
	}
	sent := 0
	for sent < size && c.out.len() == 0 && c.mayWrite() {
		switch n, errno := transmitFile(c.fd, fd, offset+int64(sent), size-sent); {
		case errno == unix.EINTR:
		case errno == 0 && n == 0:
			return sent, io.ErrUnexpectedEOF
		case errno == 0 || errno == unix.EAGAIN || endsConnection(errno):
			// A short count does not prove that the socket is full: a signal or the file's end cuts it too.
			sent += c.wrote(&c.out, n, n, errno)
		default:
			return sent, os.NewSyscallError("sendfile", errno)
		}
	}
	return sent, nil
}

func endsConnection(errno unix.Errno) bool {
	return errno == unix.EPIPE || errno == unix.ECONNRESET || errno == unix.ETIMEDOUT
}

// A corking says whether a socket holds back packets that are not full.
type corking uint8

const (
	corkUntried corking = iota
	corkOff
	corkOn // until the running task returns
	corkNever
)

// cork saves a fifth of the cost of a large body, which reaches the socket in pieces that would each end in a short
// packet. But a socket that paces itself with timers, as under BBR, then arms so many more that the cost doubles.
func (c *Conn) cork() {
	if c.corking == corkUntried {
		if c.corking = corkNever; isUnpacedTCP(c.fd) {
			c.corking = corkOff
		}
	}
	if c.corking == corkOff {
		c.corking = corkOn
		setTCPOption(c.fd, unix.TCP_CORK, 1)
	}
}

func (c *Conn) uncork() {
	if c.corking = corkOff; c.fd >= 0 {
		setTCPOption(c.fd, unix.TCP_CORK, 0)
	}
}
