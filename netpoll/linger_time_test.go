package netpoll_test

import (
	"testing"

	"larder/netpoll"
)

func TestAConnectionLingersOnlySoLong(t *testing.T) {
	accepted, loops := make(chan *netpoll.Conn, 1), startLoops(t, 1)
	dial(t, serve(t, loopback, loops, func(c *netpoll.Conn) { serveEcho(c); accepted <- c }))
	c := await(t, accepted)
	var before, after int
	loops[0].Call(func() {
		c.Linger()
		before = loops[0].Lingering()
		c.AgeLinger()
		after = loops[0].Lingering()
	})
	if before != 1 || after != 0 {
		t.Errorf("%d linger at first and %d when the time is up, want 1 and 0", before, after)
	}
}
