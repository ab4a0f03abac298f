package pool

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"larder/internal/origin"
	"larder/netpoll"
)

// In a batch, a call can run after the loop has heard from an idle connection and before its watcher has looked.
func TestAConnectionThatIsSpoiledWithinABatchIsNotTaken(t *testing.T) {
	const created = "HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n"
	for name, spoil := range map[string]func(*net.TCPConn){
		"closed":  func(c *net.TCPConn) { c.Close() },
		"reset":   func(c *net.TCPConn) { _ = c.SetLinger(0); c.Close() },
		"unasked": func(c *net.TCPConn) { _, _ = io.WriteString(c, "HTTP/1.1 408 Timeout\r\nContent-Length: 0\r\n\r\n") },
	} {
		t.Run(name, func(t *testing.T) {
			listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
			noError(t, err)
			defer listener.Close()
			accepted := make(chan *net.TCPConn, 3)
			go func() {
				for c, err := listener.AcceptTCP(); err == nil; c, err = listener.AcceptTCP() {
					accepted <- c
					go func() {
						defer c.Close()
						for in := bufio.NewReader(c); ; _, _ = io.WriteString(c, created) {
							if _, err := http.ReadRequest(in); err != nil {
								return
							}
						}
					}()
				}
			}()
			g := groupOf(t, "servers = '"+listener.Addr().String()+"'")
			p := poolOf(t, g)
			if status := get(p, patient); status != 201 {
				t.Fatalf("the first request got %d", status)
			}
			idle := <-accepted

			// A byte on another connection stands for the client's request.
			post := &getter{patience: patient, status: make(chan int, 1)}
			client := &starter{getter: post, pool: p}
			p.loop.Call(func() { client.conn, err = p.loop.Dial(listener.Addr(), p.loop.NewTask(client)) })
			noError(t, err)
			peer := <-accepted
			eventually(t, "the client is connected", func() (ok bool) {
				p.loop.Call(func() { ok, _ = client.conn.Connected() })
				return ok
			})
			p.loop.Call(func() {
				p.loop.Batch()
				p.idle[0][0].idleSince = p.loop.Now() + time.Hour // fresh, however slow the machine
				_, _ = peer.Write([]byte{0})
				spoil(idle)
			})
			if status := <-post.status; status != 201 {
				t.Errorf("the request got %d, not its own 201", status)
			}
		})
	}
}

// A starter begins its call when its connection has input.
type starter struct {
	*getter
	pool *Pool
	conn *netpoll.Conn
}

func (s *starter) Run() {
	if n, _ := s.conn.Fill(); n > 0 {
		s.own = s.pool.loop.NewTask(s.getter)
		s.Start(s.pool, new(origin.Request), Once, s.own)
		s.getter.Run()
	}
}
