package http1

import (
	"net/netip"

	"larder/internal/config"
	"larder/internal/config/certs"
	"larder/internal/flow"
	"larder/internal/front/h2"
	"larder/netpoll"
)

// A Server serves the HTTP/1 connections of one loop, and is used only there.
// Drained, a connection closes when it is idle, or after its present response or tunnel.
type Server struct {
	flow.Roster
	worker *flow.Worker
	limits *config.Server
	h2     *h2.Server
}

// NewServer returns the server of one loop. It passes to second the connections that open with HTTP/2's preface.
func NewServer(loop *netpoll.Loop, worker *flow.Worker, limits *config.Server, second *h2.Server) *Server {
	return &Server{Roster: flow.NewRoster(loop), worker: worker, limits: limits, h2: second}
}

// Serve takes over a connection that came in by a door.
// src and dst are what a PROXY header has said, if they are valid.
func (s *Server) Serve(socket *netpoll.Conn, door *flow.Door, src, dst netip.AddrPort) {
	c := &conn{server: s, socket: socket}
	c.task = s.Enlist(c, socket, &c.peer)
	if !s.worker.Admit(&c.peer, socket, door, src, dst) {
		c.peer.TurnAway(socket, src)
		c.refuse(flow.ErrTooManyConnections)
	} else if state := certs.Describe(socket); state != nil {
		c.secure = true
		c.peer.SetTLS(state)
	}
}

func (s *Server) forget(c *conn) {
	s.Strike(&c.peer)
	s.worker.Dismiss(&c.peer)
}

func (c *conn) draining() bool { return c.server.Draining(&c.peer) }
