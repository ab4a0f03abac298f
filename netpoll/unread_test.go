package netpoll_test

import (
	"testing"
	"time"

	"larder/netpoll"
)

func TestUnreadCountsBytesWhoseEventHasNotCome(t *testing.T) {
	loops, accepted := startLoops(t, 1), make(chan *netpoll.Conn, 1)
	client := dial(t, serve(t, loopback, loops, func(c *netpoll.Conn) { serveEcho(c); accepted <- c }))
	c := await(t, accepted)
	loops[0].Call(func() {
		_, err := client.Write([]byte("hello"))
		for deadline := time.Now().Add(time.Minute); c.Unread() == 0 && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond)
		}
		if got := c.Unread(); got != 5 || err != nil {
			t.Errorf("%d bytes are unread, want 5; error %v", got, err)
		}
	})
}
