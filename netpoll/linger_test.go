package netpoll_test

import (
	"io"
	"net"
	"testing"

	"larder/netpoll"
)

func TestOnlySoManyConnectionsLinger(t *testing.T) {
	const limit = 256
	accepted, loops := make(chan *netpoll.Conn, limit+1), startLoops(t, 1)
	addr := serve(t, loopback, loops, func(c *netpoll.Conn) { serveEcho(c); accepted <- c })
	var last io.Reader
	var conns []*netpoll.Conn
	for range limit + 1 {
		last = dial(t, addr)
		conns = append(conns, await(t, accepted))
	}
	lingering := 0
	loops[0].Call(func() {
		for _, c := range conns {
			c.Queue([]byte("no"))
			c.Linger()
		}
		lingering = loops[0].Lingering()
	})
	if got, err := io.ReadAll(last); lingering != limit || string(got) != "no" || err != nil {
		t.Errorf("%d linger, and the last got %q, %v", lingering, got, err)
	}
}

// Closing with unread input resets the connection, and the kernel then drops what it has not sent.
func TestTheLastOutputIsSentThoughInputIsUnreadAtClose(t *testing.T) {
	addr := serve(t, &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}, startLoops(t, 1), func(c *netpoll.Conn) {
		c.Bind(c.Loop().NewTask(&step{abort: c.Close, run: func() {
			if c.Unread() > 0 {
				c.Queue([]byte("last"))
				_ = c.FlushLast()
				c.Close()
			}
		}}))
	})
	client := dial(t, addr)
	_, _ = client.Write([]byte("never read"))
	if got, err := io.ReadAll(client); string(got) != "last" {
		t.Errorf("the client got %q, and then %v", got, err)
	}
}
