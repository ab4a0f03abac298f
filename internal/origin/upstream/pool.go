package upstream

import (
	"net"
	"slices"
	"sync/atomic"
	"time"

	"larder/balancer"
	"larder/internal/origin/resolve"
	"larder/netpoll"
)

const (
	// maxIdle bounds the connections that a loop keeps to one server.
	maxIdle  = 1024
	idleTime = 30 * time.Second
	// freshTime is how long a connection may have been idle and still be given a request that
	// cannot be repeated. Origins close idle connections, the hastiest after about two seconds,
	// and a request that crosses the close on the wire is lost.
	freshTime = time.Second
)

// A Pool is one loop's connections to the servers of a Group.
type Pool struct {
	group   *Group
	loop    *netpoll.Loop
	turns   *balancer.RoundRobin // the loop's own; see ownTurnsFrom
	idle    [][]*link            // by server, the last used last
	private []*link              // the idle ones of sessions
	sweeper *netpoll.Task
	calls   int      // that hold a server
	counts  []counts // by server
}

// counts are written by one loop, so that counting moves no memory between processors.
type counts struct {
	begun, ended atomic.Int64
	_            [48]byte
}

// NewPool returns the pool of one loop.
func (g *Group) NewPool(loop *netpoll.Loop) *Pool {
	p := &Pool{
		group: g, loop: loop, turns: balancer.NewRoundRobin(g.weights),
		idle: make([][]*link, len(g.servers)), counts: make([]counts, len(g.servers)),
	}
	p.sweeper = loop.NewTask((*sweeper)(p))
	g.mu.Lock()
	defer g.mu.Unlock()
	g.pools = append(g.pools, p)
	return p
}

// release ends a call's hold on a server.
func (p *Pool) release(server int) {
	p.calls--
	p.counts[server].ended.Add(1)
	if p.group.counted {
		p.group.vacate(server, p.loop.UnixMilli())
	}
}

// A sweeper closes the idle connections that something outside the loop has made unwelcome.
type sweeper Pool

func (s *sweeper) Run() {
	for _, l := range slices.Concat(slices.Concat(s.idle...), s.private) {
		if !l.welcome() {
			l.Abort()
		}
	}
}

func (*sweeper) Abort() {}

// sweep makes every loop look over its idle connections. The caller holds g.mu.
func (g *Group) sweep() {
	for _, p := range g.pools {
		p.sweeper.Wake()
	}
}

// A link is a connection to a server. Its own task watches it while it is idle.
type link struct {
	*netpoll.Conn
	pool      *Pool
	server    int
	address   net.Addr
	listed    *[]net.Addr // the last of the server's lists that was seen to have address
	session   *Session    // that it belongs to for good, if any
	watcher   *netpoll.Task
	idleSince time.Duration
	idle      bool
}

// take returns the connection that was used last, unless it has been idle for longer than limit.
// The loop may have news of one that its watcher has not had a turn to look at.
func (p *Pool) take(server int, limit time.Duration) *link {
	for {
		list := p.idle[server]
		last := len(list) - 1
		if last < 0 || p.loop.Now()-list[last].idleSince > limit {
			return nil
		}
		l := list[last]
		if list[last], p.idle[server], l.idle = nil, list[:last], false; l.quiet() {
			return l
		}
		l.close()
	}
}

// put keeps a connection whose last exchange is complete.
func (p *Pool) put(l *link) {
	// A PROXY header speaks for one client, for as long as the connection lasts.
	unwanted := len(p.idle[l.server]) >= maxIdle || p.group.config.SendProxy != 0
	if s := l.session; s != nil {
		unwanted = s.closed || len(s.idle) >= maxSessionIdle
	}
	if unwanted || !l.welcome() || !l.quiet() {
		l.close()
		return
	}
	if l.watcher == nil {
		l.watcher = p.loop.NewTask(l)
	}
	l.idle, l.idleSince = true, p.loop.Now()
	l.Bind(l.watcher)
	p.loop.Wake(l.watcher)
	if s := l.session; s != nil {
		s.idle, p.private = append(s.idle, l), append(p.private, l)
	} else {
		p.idle[l.server] = append(p.idle[l.server], l)
	}
}

// welcome reports whether the connection may lie idle: its server is in use, still has
// this address, and has no call that waits for room to open another.
func (l *link) welcome() bool {
	s := l.pool.group.servers[l.server]
	if list := s.address.Addresses(); list != l.listed {
		if !resolve.Has(*list, l.address) {
			return false
		}
		l.listed = list
	}
	return s.state() != Down && !s.crowded.Load() && !l.pool.group.retired.Load()
}

// quiet reports whether the server has neither closed nor sent anything unasked, which the next
// request would take for its response.
func (l *link) quiet() bool {
	_, err := l.Fill()
	return err == nil && len(l.Input()) == 0 && l.Buffered() == 0 && !l.Broken()
}

func (l *link) Run() {
	switch deadline := l.idleSince + idleTime; {
	case !l.idle:
	case l.pool.loop.Now() < deadline && l.quiet():
		l.watcher.WakeAt(deadline)
	default:
		l.Abort()
	}
}

func (l *link) Abort() {
	l.unlist()
	l.close()
}

func (l *link) unlist() {
	is, p := func(other *link) bool { return other == l }, l.pool
	if l.idle = false; l.session != nil {
		l.session.idle, p.private = slices.DeleteFunc(l.session.idle, is), slices.DeleteFunc(p.private, is)
	} else {
		p.idle[l.server] = slices.DeleteFunc(p.idle[l.server], is)
	}
}

func (l *link) close() {
	l.Close()
	l.forget()
}

// forget gives up all that the link holds but the socket.
func (l *link) forget() {
	if l.watcher != nil {
		l.watcher.Close()
	}
	l.pool.group.freeSocket(l.server)
}
