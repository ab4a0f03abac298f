package e2e

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"
)

// tcpSite is a listener in TCP mode, and its upstream "app" of the given servers. Lines after it add to the upstream.
func tcpSite(servers ...string) string { return tcpSiteAt("127.0.0.1:0", "", servers...) }

// tcpSiteAt is tcpSite with an address and an option for the listener.
func tcpSiteAt(bind, option string, servers ...string) string {
	return fmt.Sprintf("[[listener]]\nbind = %q\nmode = 'tcp'\nupstream = 'app'\n%s\n[upstream.app]\nservers = ['%s']",
		bind, option, strings.Join(servers, "', '"))
}

// A farEnd is an origin whose connections the scenario itself drives.
type farEnd struct {
	*origin
	accepted chan net.Conn
}

func newFarEnd(t *testing.T) *farEnd { return newFarEndAt(t, "127.0.0.1:0") }

func newFarEndAt(t *testing.T, addr string) *farEnd {
	t.Helper()
	o, listener := listenAsOrigin(t, addr)
	t.Cleanup(func() { listener.Close() })
	f := &farEnd{origin: o, accepted: make(chan net.Conn, 64)}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			f.accepted <- conn
		}
	}()
	return f
}

func (f *farEnd) accept() *wire {
	f.t.Helper()
	c := newWire(f.t, receive(f.t, "a connection to the origin", f.accepted), f.t.Fatalf)
	c.origin = f.origin
	return c
}

// wantNext reads as much as want is long.
func (c *wire) wantNext(want string) *wire {
	c.t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(c.in, got); err != nil || string(got) != want {
		c.fail("read %s and error %v, want %s", excerpt(string(got[:n])), err, excerpt(want))
	}
	return c
}

// wantEnd checks that the stream ends here, in good order.
func (c *wire) wantEnd() *wire {
	c.t.Helper()
	if rest, err := io.ReadAll(c.in); len(rest) > 0 || err != nil {
		c.fail("read %s and error %v, want the end of the stream", excerpt(string(rest)), err)
	}
	return c
}

func (c *wire) wantReset() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.in); len(rest) > 0 || !errors.Is(err, syscall.ECONNRESET) {
		c.fail("read %s and error %v, want a reset", excerpt(string(rest)), err)
	}
}

func (c *wire) abort() {
	c.t.Helper()
	socket := c.Conn
	if secured, ok := socket.(*tls.Conn); ok {
		socket = secured.NetConn()
	}
	noError(c.t, socket.(*net.TCPConn).SetLinger(0))
	socket.Close()
}

// pour sends all of r in the background, and then half-closes. The reader judges the outcome.
func (c *wire) pour(r io.Reader) {
	go func() {
		if _, err := io.Copy(c, r); err == nil {
			_ = c.Conn.(interface{ CloseWrite() error }).CloseWrite()
		}
	}()
}

// wantTurnedAway checks for a reset, which may come before the dial has returned.
func wantTurnedAway(t *testing.T, addr string) {
	t.Helper()
	conn, err := connectInPass(net.Dialer{}, addr)
	if !errors.Is(err, syscall.ECONNRESET) {
		noError(t, err)
		newWire(t, conn, t.Fatalf).wantReset()
	}
}
