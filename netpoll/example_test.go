package netpoll_test

import (
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"

	"larder/netpoll"
)

// An echo sends back what it receives, and reads no faster than its peer does.
type echo struct {
	conn *netpoll.Conn
	task *netpoll.Task
}

func serveEcho(c *netpoll.Conn) {
	e := &echo{conn: c}
	e.task = c.Loop().NewTask(e)
	c.Bind(e.task)
}

func (e *echo) Run() {
	for {
		n, err := e.conn.Write(e.conn.Input())
		e.conn.Discard(n)
		if err != nil || e.conn.Flush() != nil {
			e.Abort()
			return
		}
		if len(e.conn.Input()) > 0 || e.conn.Buffered() > 0 {
			return
		}
		if n, err = e.conn.Fill(); err != nil {
			e.Abort()
		}
		if n == 0 {
			return
		}
	}
}

func (e *echo) Abort() {
	e.conn.Close()
	e.task.Close()
}

func Example() {
	loop, err := netpoll.NewLoop(slog.Default())
	if err != nil {
		log.Fatal(err)
	}
	go func() { _ = loop.Run() }()
	listener, err := netpoll.Listen(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		log.Fatal(err)
	}
	listener.Serve([]*netpoll.Loop{loop}, serveEcho)

	client, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Fprint(client, "hello")
	_ = client.CloseWrite()
	reply, _ := io.ReadAll(client)
	fmt.Printf("%s\n", reply)

	client.Close()
	listener.Close()
	loop.Stop()
	// Output: hello
}
