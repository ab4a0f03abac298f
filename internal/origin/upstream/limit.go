package upstream

import (
	"slices"
	"time"

	"larder/httpparse"
	"larder/netpoll"
)

// A server's limit is kept in two steps. At most that many calls are admitted to it, and the others
// queue. An admitted call that finds no idle connection on its own loop then needs room for a socket.
// If there is none, some of the sockets must be idle, and the call is cramped until a loop closes one.

// A ticket is the part of a waiting call that other loops touch, under the group's lock.
type ticket struct {
	task    *netpoll.Task
	granted bool
	server  int // what a queued call is granted; it may be noServer
}

func (t *ticket) grant() {
	t.granted = true
	t.task.Wake()
}

func (s *server) full() bool { return s.MaxConnections > 0 && s.busy >= s.MaxConnections }

func (g *Group) redirect(t *ticket, task *netpoll.Task) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if t.task = task; t.granted {
		task.Wake()
	}
}

func (g *Group) granted(t *ticket) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return t.granted
}

// admit returns a server that now counts the call, or noServer, or allBusy if the call has joined the queue.
func (g *Group) admit(c *Call, now time.Time) (int, *httpparse.Error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dispatch(now, false) // A rest ends without an event, and those who wait come first.
	i := c.choose(g.turns, now)
	switch {
	case i >= 0:
		g.servers[i].busy++
	case i == noServer:
	case len(g.queue) >= g.config.MaxQueue:
		return noServer, errQueueFull
	default:
		c.ticket = ticket{task: c.task}
		g.queue = append(g.queue, c)
	}
	return i, nil
}

// dispatch gives servers to the calls that have waited longest. With all, it goes on when there is
// no room left, to find the calls that have no server to wait for any more.
func (g *Group) dispatch(now time.Time, all bool) {
	hasRoom := func(s *server) bool { return !s.full() && s.alive() }
	for at := 0; at < len(g.queue) && (all || slices.ContainsFunc(g.servers, hasRoom)); {
		c := g.queue[at]
		i := c.choose(g.turns, now)
		if i == allBusy {
			if at++; !all && c.indifferent() {
				return
			}
			continue
		}
		if i >= 0 {
			g.servers[i].busy++
		}
		g.dequeue(at)
		c.ticket.server = i
		c.ticket.grant()
	}
}

// dequeue moves the calls ahead of the one that leaves and not those behind it, since it is nearly always the oldest.
func (g *Group) dequeue(at int) {
	copy(g.queue[1:], g.queue[:at])
	g.queue[0], g.queue = nil, g.queue[1:]
}

// indifferent reports whether the call would take any server that another call could.
func (c *Call) indifferent() bool {
	return !c.hashed && len(c.tried) == 0 && c.pool.group.config.StickyCookie == ""
}

func (g *Group) vacate(server int, now int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.servers[server].busy--
	g.dispatch(time.UnixMilli(now), false)
}

// leaveQueue takes a call out of the queue, and passes on a server that it has been granted meanwhile.
func (g *Group) leaveQueue(c *Call, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if at := slices.Index(g.queue, c); at >= 0 {
		g.dequeue(at)
	} else if c.ticket.server >= 0 {
		g.servers[c.ticket.server].busy--
		g.dispatch(now, false)
	}
}

// claimSocket reports whether the call may dial at once. If not, its ticket is granted when it may.
func (g *Group) claimSocket(c *Call) bool {
	s := c.server()
	if s.MaxConnections == 0 {
		return true
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if s.sockets < s.MaxConnections {
		s.sockets++
		return true
	}
	c.ticket = ticket{task: c.task}
	s.cramped = append(s.cramped, &c.ticket)
	s.crowded.Store(true)
	g.sweep()
	return false
}

func (g *Group) freeSocket(server int) {
	if s := g.servers[server]; s.MaxConnections > 0 {
		g.mu.Lock()
		defer g.mu.Unlock()
		s.passSocket()
	}
}

func (s *server) passSocket() {
	if len(s.cramped) == 0 {
		s.sockets--
		return
	}
	s.cramped[0].grant()
	s.dropCramped(0)
}

func (s *server) dropCramped(at int) {
	s.cramped = slices.Delete(s.cramped, at, at+1)
	s.crowded.Store(len(s.cramped) > 0)
}

// waiveSocket is leaveQueue for a cramped call.
func (g *Group) waiveSocket(c *Call) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if s := c.server(); c.ticket.granted {
		s.passSocket()
	} else {
		s.dropCramped(slices.Index(s.cramped, &c.ticket))
	}
}
