package relay

import (
	"time"

	"larder/internal/flow"
	"larder/internal/front/inbound"
	"larder/internal/origin"
	"larder/internal/origin/pool"
	"larder/netpoll"
)

// A Server serves one loop's connections to listeners in TCP mode, and is used only there. A drain
// leaves them be: only their peers know where a stream may end.
type Server struct {
	inbound.Roster
	worker *flow.Worker
	index  int
}

// NewServer returns the server of a worker's loop.
func NewServer(worker *flow.Worker) *Server {
	loop, index := worker.Loop()
	return &Server{Roster: inbound.NewRoster(loop), worker: worker, index: index}
}

// Serve takes over a connection.
func (s *Server) Serve(a inbound.Arrival) {
	c := &session{server: s, socket: a.Socket}
	s.worker.BeginRelay(&c.record)
	c.task = s.Add(c, a.Socket, &c.peer)
	if !c.peer.Admit(&a) {
		c.record.Failure = inbound.ErrTooManyConnections
		c.Abort()
		return
	}
	binding := c.peer.Binding()
	c.idle, c.record.Upstream = binding.Listener.Upstream.TunnelTimeout, binding.Listener.Upstream.Name
	var r origin.Request
	r.Src, r.Dst = c.peer.Addresses()
	c.lease = new(pool.Lease)
	c.lease.Start(binding.Pools[s.index], &r, pool.Tunnel, c.task)
}

// A session is one client's connection: first a lease that finds it a server, and then a tunnel.
// Nothing is read from the client until then, so any server may be tried.
type session struct {
	server *Server
	socket *netpoll.Conn
	task   *netpoll.Task
	peer   inbound.Peer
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
	if !c.server.Has(&c.peer) {
		return
	}
	c.task.Close()
	if t := c.tunnel; t != nil {
		c.record.Sent, c.record.Received, c.record.Cut = t.down.moved, t.up.moved, t.up.state != ended || t.down.state != ended
	}
	c.server.worker.EndRelay(&c.record, &c.peer.Peer)
	c.server.Remove(&c.peer)
}
