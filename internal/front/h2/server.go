// Package h2 speaks HTTP/2 (RFC 9113) to clients. It turns each stream into a request for the
// proxy's one request flow, and frames what comes back; it knows nothing of routes, caching or TLS.
package h2

import (
	"larder/internal/config"
	"larder/internal/config/certs"
	"larder/internal/flow"
	"larder/internal/front/h2/fieldblock"
	"larder/internal/front/inbound"
	"larder/netpoll"
)

const preface = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"

// MatchPreface reports whether a connection's first bytes start with HTTP/2's preface, and if
// they do not, whether they may yet when more have come.
func MatchPreface(in []byte) (is, mayBe bool) {
	n := min(len(in), len(preface))
	agrees := string(in[:n]) == preface[:n]
	return agrees && n == len(preface), agrees && n < len(preface)
}

// A Server serves the HTTP/2 connections of one loop, and is used only there.
// Drained, a connection tells its client to go elsewhere, and closes after its last stream.
type Server struct {
	inbound.Roster
	loop   *netpoll.Loop
	worker *flow.Worker
	limits *config.Server

	streams []*stream // unused ones
	pages   pagePool
	memo    fieldblock.Memo

	// What follows is scratch space, of use for one field block.
	scanner fieldblock.Scanner
	section section
	block   []byte
}

// NewServer returns the server of one loop.
func NewServer(loop *netpoll.Loop, worker *flow.Worker, limits *config.Server) *Server {
	return &Server{Roster: inbound.NewRoster(loop), loop: loop, worker: worker, limits: limits}
}

// Serve takes over a connection whose preface is unread.
func (s *Server) Serve(a inbound.Arrival) {
	c := s.open(a.Socket)
	admitted := c.peer.Admit(&a)
	if c.peer.UseHTTP2(); !admitted {
		s.worker.Refused(&c.peer.Peer, nil, inbound.ErrTooManyConnections, -1)
		c.fail(errTooManyConnections)
		return
	}
	c.peer.Link.TLS = certs.Describe(a.Socket)
}

// Adopt is Serve for a connection in clear text whose peer is admitted already.
func (s *Server) Adopt(socket *netpoll.Conn, peer inbound.Peer) {
	c := s.open(socket)
	c.peer = peer
	c.peer.UseHTTP2()
}

func (s *Server) open(socket *netpoll.Conn) *conn {
	c := &conn{server: s, socket: socket, sendWindow: defaultWindow, initialWindow: defaultWindow, maxFrame: minFrameSize}
	c.task = s.Add(c, socket, &c.peer)
	c.timer.idleSince = s.loop.Now()
	c.greet()
	return c
}

func (c *conn) draining() bool { return c.server.Draining(&c.peer) }

// takeStream returns a stream that has a task already, so that a hit makes neither.
func (s *Server) takeStream() *stream {
	if last := len(s.streams) - 1; last >= 0 {
		spare := s.streams[last]
		s.streams[last], s.streams = nil, s.streams[:last]
		return spare
	}
	fresh := new(stream)
	fresh.task = s.loop.NewTask(fresh)
	return fresh
}

func (s *Server) recycle(done *stream) {
	done.body.clear(&s.pages)
	*done = stream{task: done.task}
	if len(s.streams) < maxSpareStreams {
		s.streams = append(s.streams, done)
	} else {
		done.task.Close()
	}
}
