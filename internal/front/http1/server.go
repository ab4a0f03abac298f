package http1

import (
	"larder/internal/config"
	"larder/internal/config/certs"
	"larder/internal/flow"
	"larder/internal/front/h2"
	"larder/internal/front/inbound"
	"larder/netpoll"
)

// A Server serves the HTTP/1 connections of one loop, and is used only there.
// Drained, a connection closes when it is idle, or after its present response or tunnel.
type Server struct {
	inbound.Roster
	worker *flow.Worker
	limits *config.Server
	h2     *h2.Server
}

// NewServer returns the server of one loop. It passes to second the connections that open with HTTP/2's preface.
func NewServer(loop *netpoll.Loop, worker *flow.Worker, limits *config.Server, second *h2.Server) *Server {
	return &Server{Roster: inbound.NewRoster(loop), worker: worker, limits: limits, h2: second}
}

// Serve takes over a connection.
func (s *Server) Serve(a inbound.Arrival) {
	c := &conn{server: s, socket: a.Socket}
	c.task = s.Add(c, a.Socket, &c.peer)
	if !c.peer.Admit(&a) {
		c.refuse(inbound.ErrTooManyConnections)
		return
	}
	c.peer.Link.TLS = certs.Describe(a.Socket)
	c.secure = c.peer.Link.TLS != nil
}

func (c *conn) draining() bool { return c.server.Draining(&c.peer) }
