package relay

import (
	"net/netip"
	"time"

	"larder/internal/flow"
	"larder/internal/origin"
	"larder/internal/origin/pool"
	"larder/netpoll"
)

// A Server serves one loop's connections to listeners in TCP mode, and is used only there.
type Server struct {
	loop     *netpoll.Loop
	worker   *flow.Worker
	sessions map[*session]struct{}
}

// NewServer returns the server of one loop.
func NewServer(loop *netpoll.Loop, worker *flow.Worker) *Server {
	return &Server{loop: loop, worker: worker, sessions: map[*session]struct{}{}}
}

// Serve takes over a connection that came in by a door.
// src and dst are what a PROXY header has said, if they are valid.
func (s *Server) Serve(socket *netpoll.Conn, door *flow.Door, src, dst netip.AddrPort) {
	c := &session{server: s, socket: socket}
	s.worker.BeginRelay(&c.record)
	if !s.worker.Admit(&c.peer, socket, door, src, dst) {
		c.peer.TurnAway(socket, src)
		c.record.Failure = flow.ErrTooManyConnections
		s.worker.EndRelay(&c.record, &c.peer)
		socket.Reset()
		return
	}
	c.task = s.loop.NewTask(c)
	socket.Bind(c.task)
	s.sessions[c] = struct{}{}
	s.loop.Wake(c.task)

	target, conns := s.worker.Target(&c.peer)
	c.idle, c.record.Upstream = target.TunnelTimeout, target.Name
	var r origin.Request
	r.Src, r.Dst = c.peer.Addresses()
	c.lease = new(pool.Lease)
	c.lease.Start(conns, &r, pool.Tunnel, c.task)
}

// Drain leaves the connections be: only their peers know where a stream may end.
func (s *Server) Drain() {}

// Open returns the number of connections.
func (s *Server) Open() int { return len(s.sessions) }

// Abort cuts every connection.
func (s *Server) Abort() {
	for c := range s.sessions {
		c.Abort()
	}
}

// A session is one client's connection: first a lease that finds it a server, and then a tunnel.
// Nothing is read from the client until then, so any server may be tried.
type session struct {
	server *Server
	socket *netpoll.Conn
	task   *netpoll.Task
	peer   flow.Peer
	idle   time.Duration
	record flow.Relay

	lease  *pool.Lease // nil once there is a tunnel
	tunnel *Tunnel
}

// Run implements netpoll.Handler.
func (c *session) Run() {
	if c.tunnel == nil {
		c.connect()
	}
	if c.tunnel != nil && c.tunnel.Step() {
		c.end()
	}
}

func (c *session) connect() {
	switch conn, failure := c.lease.Conn(); {
	case conn != nil:
		c.lease.Succeeded()
		_ = conn.Flush() // The tunnel's first read tells of a failure.
		c.record.Connected()
		_, release := c.lease.Hijack()
		c.tunnel = NewTunnel(c.socket, conn, release, c.task, c.idle)
		c.endLease()
	case failure != nil || wasReset(c.socket):
		c.record.Failure = failure
		c.Abort()
	}
}

func (c *session) endLease() {
	if lease := c.lease; lease != nil {
		c.lease = nil
		c.record.Server = lease.Source().Server
		lease.Close()
	}
}

// Abort implements netpoll.Handler. It is also how a client learns that no server took it.
func (c *session) Abort() {
	defer c.end()
	c.socket.Reset()
	if c.tunnel != nil {
		c.tunnel.Abort()
	}
	c.endLease()
}

func (c *session) end() {
	if _, open := c.server.sessions[c]; !open {
		return
	}
	c.task.Close()
	delete(c.server.sessions, c)
	if t := c.tunnel; t != nil {
		c.record.Sent, c.record.Received, c.record.Cut = t.down.moved, t.up.moved, t.up.state != ended || t.down.state != ended
	}
	c.server.worker.EndRelay(&c.record, &c.peer)
	c.server.worker.Dismiss(&c.peer)
}
