package upstream

import (
	"slices"
	"time"

	"larder/balancer"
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
	group  *Group
	loop   *netpoll.Loop
	picker *balancer.RoundRobin
	idle   [][]*link // by server, the last used last
}

// NewPool returns the pool of one loop.
func (g *Group) NewPool(loop *netpoll.Loop) *Pool {
	return &Pool{group: g, loop: loop, picker: balancer.NewRoundRobin(g.weights), idle: make([][]*link, len(g.servers))}
}

// A link is a connection to a server. Its own task watches it while it is idle.
type link struct {
	*netpoll.Conn
	pool      *Pool
	server    int
	watcher   *netpoll.Task
	idleSince time.Duration
	idle      bool
}

// take returns the connection that was used last, unless it has been idle for longer than limit.
func (p *Pool) take(server int, limit time.Duration) *link {
	list := p.idle[server]
	last := len(list) - 1
	if last < 0 || p.loop.Now()-list[last].idleSince > limit {
		return nil
	}
	l := list[last]
	list[last], p.idle[server], l.idle = nil, list[:last], false
	return l
}

// put keeps a connection whose last exchange is complete.
func (p *Pool) put(l *link) {
	if len(p.idle[l.server]) >= maxIdle || !l.quiet() {
		l.close()
		return
	}
	if l.watcher == nil {
		l.watcher = p.loop.NewTask(l)
	}
	l.idle, l.idleSince = true, p.loop.Now()
	l.Bind(l.watcher)
	p.loop.Wake(l.watcher)
	p.idle[l.server] = append(p.idle[l.server], l)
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
	list := &l.pool.idle[l.server]
	if i := slices.Index(*list, l); i >= 0 {
		*list = slices.Delete(*list, i, i+1)
	}
	l.close()
}

func (l *link) close() {
	l.Close()
	if l.watcher != nil {
		l.watcher.Close()
	}
}
