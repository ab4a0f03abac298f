package e2e

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

// A wire is one end of a connection, for scenarios about exact bytes: a client's end from dial, or an
// origin's end in newRawOrigin. It closes when the scenario ends.
type wire struct {
	net.Conn
	t      *testing.T
	in     *bufio.Reader
	fail   func(format string, args ...any) // does not return
	origin *origin                          // nil at a client's end
}

func newWire(t *testing.T, conn net.Conn, fail func(string, ...any)) *wire {
	context.AfterFunc(t.Context(), func() { conn.Close() })
	c := &wire{Conn: conn, t: t, fail: fail}
	c.in = bufio.NewReader(patientReader{conn})
	return c
}

// patientReader bounds each read rather than the connection's life.
type patientReader struct{ net.Conn }

func (r patientReader) Read(p []byte) (int, error) {
	if err := r.SetReadDeadline(time.Now().Add(patience)); err != nil {
		return 0, err
	}
	return r.Conn.Read(p)
}

func (p *larder) dial() *wire {
	p.t.Helper()
	return dial(p.t, p.addr)
}

// dial connects to "HOST:PORT" or "unix:PATH". A wire carries HTTP/1.1 even in the HTTP/2 pass; see ask.
func dial(t *testing.T, addr string) *wire {
	t.Helper()
	conn, err := connectInPass(net.Dialer{}, addr)
	if err != nil {
		t.Fatal(err)
	}
	return newWire(t, conn, t.Fatalf)
}

// rawHead is the head of an HTTP/1.1 request for the host "example.test", such as rawHead("GET /").
func rawHead(methodAndTarget string, fields ...string) string {
	lines := append([]string{methodAndTarget + " HTTP/1.1", "Host: example.test"}, fields...)
	return strings.Join(lines, "\r\n") + "\r\n\r\n"
}

// Write bounds each write, as patientReader does each read.
func (c *wire) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(patience)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

// send writes the pieces in one call.
func (c *wire) send(pieces ...string) *wire {
	c.t.Helper()
	if _, err := io.WriteString(c, strings.Join(pieces, "")); err != nil {
		c.fail("sending: %v", err)
	}
	return c
}

func (c *wire) closeWrite() *wire {
	c.t.Helper()
	if err := c.Conn.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
		c.fail("half-closing: %v", err)
	}
	return c
}

// response reads the next response whole. An interim response counts as one.
func (c *wire) response() *response {
	c.t.Helper()
	return c.responseHead(http.MethodGet).finish()
}

// responseHead reads the head of the next response, which answers a request with the given method.
func (c *wire) responseHead(method string) *response {
	c.t.Helper()
	r, err := http.ReadResponse(c.in, &http.Request{Method: method}) //nolint:bodyclose // The wire owns the connection.
	if err != nil {
		c.fail("reading a response: %v", err)
	}
	return &response{Response: r, t: c.t, label: "raw " + method}
}

// wantClosed checks that the peer closes without sending anything more.
func (c *wire) wantClosed() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.in); len(rest) > 0 || isTimeout(err) {
		c.fail("read %s and error %v, want the connection closed", excerpt(string(rest)), err)
	}
}

// request reads and records the next request, body included.
func (c *wire) request() *http.Request {
	r := c.requestHead()
	if _, err := io.Copy(io.Discard, r.Body); err != nil {
		c.fail("reading a request's body: %v", err)
	}
	return r
}

// requestHead reads and records the head of the next request.
func (c *wire) requestHead() *http.Request {
	r, err := http.ReadRequest(c.in)
	if err != nil {
		c.fail("reading a request: %v", err)
	}
	return c.origin.record(r)
}

// stall keeps an origin's connection open and silent until the scenario ends.
func (c *wire) stall() { <-c.t.Context().Done() }

func isTimeout(err error) bool {
	var netErr net.Error
	return errors.As(err, &netErr) && netErr.Timeout()
}
