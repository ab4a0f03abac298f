package http1

import (
	"net/netip"
	"time"

	"larder/internal/certs"
	"larder/internal/config"
	"larder/internal/h2"
	"larder/internal/proxy"
	"larder/netpoll"
)

// A Server serves the HTTP/1 connections of one loop, and is used only there.
type Server struct {
	loop   *netpoll.Loop
	worker *proxy.Worker
	limits *config.Server
	conns  map[*conn]struct{}
	h2     *h2.Server

	draining   bool
	drainSince time.Duration
}

// NewServer returns the server of one loop. It passes to second the connections that open with HTTP/2's preface.
func NewServer(loop *netpoll.Loop, worker *proxy.Worker, limits *config.Server, second *h2.Server) *Server {
	return &Server{loop: loop, worker: worker, limits: limits, h2: second, conns: map[*conn]struct{}{}}
}

// Serve takes over a connection that came in by a door.
// src and dst are what a PROXY header has said, if they are valid.
func (s *Server) Serve(socket *netpoll.Conn, door *proxy.Door, src, dst netip.AddrPort) {
	c := &conn{server: s, socket: socket}
	c.task = s.loop.NewTask(c)
	socket.Bind(c.task)
	s.conns[c] = struct{}{}
	if !s.worker.Admit(&c.peer, socket, door, src, dst) {
		c.peer.TurnAway(socket, src)
		c.refuse(proxy.ErrTooManyConnections)
	} else if state := certs.Describe(socket); state != nil {
		c.secure = true
		c.peer.SetTLS(state)
	}
	s.loop.Wake(c.task)
}

func (s *Server) forget(c *conn) {
	delete(s.conns, c)
	s.worker.Dismiss(&c.peer)
}

// Drain closes idle connections, and the others after their present response or tunnel.
func (s *Server) Drain() {
	s.draining = true
	s.Review()
}

// Review is Drain for the connections whose door has been shut.
func (s *Server) Review() {
	s.drainSince = s.loop.Now()
	for c := range s.conns {
		if c.draining() {
			s.loop.Wake(c.task)
		}
	}
}

func (c *conn) draining() bool { return c.server.draining || c.peer.Unwelcome() }

// Open returns the number of connections.
func (s *Server) Open() int { return len(s.conns) }

// Abort cuts every connection.
func (s *Server) Abort() {
	for c := range s.conns {
		c.Abort()
	}
}
