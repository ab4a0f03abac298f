// Package h2test runs an HTTP/2 server on one loop in a test's process, and talks to it frame by frame.
package h2test

import (
	"log/slog"
	"net"
	"strings"
	"testing"

	"larder/internal/config/load"
	"larder/internal/control/setup"
	"larder/internal/flow/route"
	"larder/internal/front/h2"
	"larder/internal/front/inbound"
	"larder/internal/observe/logs"
	"larder/netpoll"
)

// MaxConnections is how many a Server admits.
const MaxConnections = 8

// A Server listens on a loopback port until its test ends. A panic on its loop ends the process.
type Server struct {
	Addr   string
	loop   *netpoll.Loop
	server *h2.Server
}

// fatalLog passes on a panic that a loop has caught. It cannot fail a test, which under fuzzing is another for each input.
type fatalLog struct{}

func (fatalLog) Write(p []byte) (int, error) {
	go panic(string(p))
	select {}
}

// Start serves the configuration with these lines, to which it adds the listener.
func Start(t testing.TB, lines ...string) *Server {
	t.Helper()
	text := strings.Join(lines, "\n") + "\n[[listener]]\nbind = \"127.0.0.1:0\"\n"
	cfg, err := load.Parse("h2test.toml", []byte(text))
	check(t, err)
	loop, err := netpoll.NewLoop(slog.New(slog.NewTextHandler(fatalLog{}, nil)))
	check(t, err)
	p := setup.New([]*netpoll.Loop{loop}, logs.Discard(), 1<<10)
	inForce, err := p.Prepare(cfg, MaxConnections)
	check(t, err)
	inForce.SetTable(route.New(cfg))
	ln, err := netpoll.Listen(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	s := &Server{Addr: ln.Addr().String(), loop: loop, server: h2.NewServer(loop, p.Worker(0), &cfg.Server)}
	ended := make(chan error)
	go func() { ended <- loop.Run() }()
	ln.Serve([]*netpoll.Loop{loop}, func(c *netpoll.Conn) { s.server.Serve(inbound.Arrival{Socket: c, Listener: inForce.Listener(0)}) })
	t.Cleanup(func() {
		ln.Close()
		loop.Call(s.server.Abort)
		loop.Stop()
		check(t, <-ended)
		check(t, p.Close())
	})
	return s
}

// Drain starts a drain.
func (s *Server) Drain() { s.loop.Call(s.server.Drain) }

// Open returns the number of connections.
func (s *Server) Open() (n int) {
	s.loop.Call(func() { n = s.server.Open() })
	return n
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
