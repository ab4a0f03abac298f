package group

import (
	"slices"
	"time"

	"larder/httpparse"
	"larder/netpoll"
)

// At most max_connections calls are admitted to a server, and the others queue. The loop on which
// a place comes free makes the choice for the call that gets it, and wakes that call's task.

// admit returns a server that now counts the call, or noServer, or allBusy if the call has joined the queue.
func (g *Group) admit(s *Selection, now time.Time) (int, *httpparse.Error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dispatch(now, false) // A rest ends without an event, and those who wait come first.
	i := s.choose(g.turns, now)
	switch {
	case i >= 0:
		g.servers[i].busy++
	case i == noServer:
	case len(g.queue) >= g.config.MaxQueue:
		return noServer, errQueueFull
	default:
		s.granted = false
		g.queue = append(g.queue, s)
	}
	return i, nil
}

// dispatch gives servers to the calls that have waited longest. With all, it goes on when there is
// no room left, to find the calls that have no server to wait for any more.
func (g *Group) dispatch(now time.Time, all bool) {
	hasRoom := func(s *Server) bool { return !s.full() && s.alive() }
	for at := 0; at < len(g.queue) && (all || slices.ContainsFunc(g.servers, hasRoom)); {
		s := g.queue[at]
		i := s.choose(g.turns, now)
		if i == allBusy {
			if !all && s.takesAnyServer() {
				return
			}
			at++
			continue
		}
		if i >= 0 {
			g.servers[i].busy++
		}
		g.dequeue(at)
		s.grant, s.granted = i, true
		s.task.Wake()
	}
}

// dequeue moves the calls ahead of the one that leaves and not those behind it, since it is nearly always the oldest.
func (g *Group) dequeue(at int) {
	copy(g.queue[1:], g.queue[:at])
	g.queue[0], g.queue = nil, g.queue[1:]
}

// takesAnyServer reports whether the call would take any server that another call could.
func (s *Selection) takesAnyServer() bool {
	return !s.hashed && !s.namesAny() && len(s.tried)+len(s.avoided) == 0 && s.selector.group.config.StickyCookie == ""
}

func (g *Group) granted(s *Selection) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return s.granted
}

func (g *Group) moveQueued(s *Selection, task *netpoll.Task) {
	g.mu.Lock()
	defer g.mu.Unlock()
	s.task = task
	if s.granted {
		task.Wake()
	}
}

func (g *Group) vacate(server *Server, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	server.busy--
	g.dispatch(now, false)
}

// leaveQueue takes a call out of the queue, and passes on a server that it has been granted meanwhile.
func (g *Group) leaveQueue(s *Selection, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !s.granted {
		g.dequeue(slices.Index(g.queue, s))
	} else if s.grant != noServer {
		g.servers[s.grant].busy--
		g.dispatch(now, false)
	}
}
