package http1

import (
	"time"

	"larder/httpparse"
	"larder/internal/front/relay"
	"larder/internal/msg"
	"larder/netpoll"
)

// This file makes a conn the msg.Client of its exchange.

var headEnd = []byte("\r\n")

func (c *conn) Peek() ([]byte, error) {
	p, err := c.body.Peek()
	c.timer.starved = len(p) == 0 && err == nil
	if err != nil && !c.body.Done() {
		c.last = true
	}
	return p, err
}

func (c *conn) Discard(n int) {
	c.body.Discard(n)
	if n > 0 {
		c.timer.moved, c.awaitsGoOn = true, false
	}
}

func (c *conn) Trailer() []byte { return c.body.Trailer() }

// WriteInterim drops what an HTTP/1.0 client would not understand (RFC 9110 15.2), and hints
// that a client which does not read would only pile up.
func (c *conn) WriteInterim(h *msg.Head) {
	if c.minor == 0 || h.Status != 100 && c.socket.Congested() || h.Status == 100 && !c.awaitsGoOn {
		return
	}
	c.awaitsGoOn = c.awaitsGoOn && h.Status != 100
	c.socket.Queue(h.Lines)
	c.socket.Queue(headEnd)
}

func (c *conn) WriteHead(h *msg.Head) {
	more, chunked := h.More, false
	switch {
	case h.Length >= 0:
		more = msg.AppendFraming(more, h.Length)
	case h.NoBody:
	case c.minor > 0:
		more, chunked = msg.AppendFraming(more, httpparse.Chunked), true
	default:
		c.last, c.endsByClose = true, true
	}
	if c.last = c.last || c.draining() || c.abandonsBody(h.Status); c.last {
		more = append(more, "Connection: close\r\n"...)
	} else if c.minor == 0 {
		more = append(more, "Connection: keep-alive\r\n"...)
	}
	more = append(more, headEnd...)
	h.More = more
	c.socket.Queue(h.Lines)
	c.socket.Queue(h.More)
	c.out.Reset(c.socket, chunked)
}

// abandonsBody reports whether the rest of the request's body may never come, or is not worth
// waiting for. After a success it may well be wanted: the origin can answer as it reads.
func (c *conn) abandonsBody(status int) bool {
	left := c.body.Left()
	return left != 0 && (c.awaitsGoOn || status >= 300 && (left < 0 || left > maxSkip))
}

func (c *conn) WriteBody(p []byte) int {
	n := c.out.Write(p)
	c.timer.blocked = n < len(p)
	return n
}

func (c *conn) TakesFiles() bool { return !c.secure }

func (c *conn) WriteFile(fd int, offset int64, size int) (int, error) {
	n, err := c.socket.SendFile(fd, offset, size)
	c.timer.blocked = n < size && err == nil
	return n, err
}

func (c *conn) EndBody(trailer []byte) { c.out.End(trailer) }

func (c *conn) Cut() { c.last, c.cut = true, true }

// Switch gives the tunnel whatever the client has sent behind its request. Until now nothing
// has touched those bytes: after any other response they are the next request.
func (c *conn) Switch(h *msg.Head, origin *netpoll.Conn, release func(), idle time.Duration) {
	c.tunnel = relay.NewTunnel(c.socket, origin, release, c.task, idle)
	c.socket.Queue(h.Lines)
	c.socket.Queue(h.More)
	c.socket.Queue(headEnd)
}
