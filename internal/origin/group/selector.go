package group

import (
	"sync/atomic"
	"time"

	"larder/balancer"
	"larder/netpoll"
)

// A Selector is one loop's part of a Group, and is used only there.
type Selector struct {
	group  *Group
	loop   *netpoll.Loop
	turns  *balancer.RoundRobin // the loop's own; see ownTurnsFrom
	calls  int                  // that hold a server
	counts []counts             // by server
}

// counts are written by one loop, so that counting moves no memory between processors.
type counts struct {
	begun, ended atomic.Int64
	_            [48]byte
}

// NewSelector returns the selector of one loop.
func (g *Group) NewSelector(loop *netpoll.Loop) *Selector {
	sr := &Selector{group: g, loop: loop, turns: balancer.NewRoundRobin(g.weights), counts: make([]counts, len(g.servers))}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.selectors = append(g.selectors, sr)
	return sr
}

func (sr *Selector) now() time.Time { return time.UnixMilli(sr.loop.UnixMilli()) }

func (sr *Selector) hold(s *Server) {
	sr.calls++
	sr.counts[s.Index].begun.Add(1)
}

func (sr *Selector) release(s *Server) {
	sr.calls--
	sr.counts[s.Index].ended.Add(1)
	if sr.group.counted {
		sr.group.vacate(s, sr.now())
	}
}
