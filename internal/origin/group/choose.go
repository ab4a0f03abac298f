package group

import (
	"math/rand/v2"
	"slices"
	"time"

	"larder/balancer"
	"larder/internal/config"
)

// What choose returns in place of a server's index.
const (
	noServer = -1
	allBusy  = -2
)

// ownTurnsFrom is the number of calls under way from which a loop keeps its own round. Below it the
// loops share one, so that requests sent one after another alternate whichever loop they come to.
// Above it no client can tell the order, and each loop's round has the right shares by itself.
const ownTurnsFrom = 4

// chooseUncounted is choose for a group that has no limits and does not compare loads.
func (s *Selection) chooseUncounted(now time.Time) int {
	g := s.selector.group
	if s.selector.calls >= ownTurnsFrom || len(g.servers) == 1 || s.hashed {
		return s.choose(s.selector.turns, now)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return s.choose(g.turns, now)
}

// choose returns a server that the call has not tried and does not avoid. Resting ones come last of all.
// If the group is counted the caller holds its lock, and may be on another loop than the call.
func (s *Selection) choose(turns *balancer.RoundRobin, now time.Time) int {
	g := s.selector.group
	if server := s.chooseNamed(now); server != nil {
		return g.unlessFull(server.Index)
	}
	usable := func(i int) bool { return g.servers[i].ready() && s.mayTry(g.servers[i]) }
	if i := s.chooseAmong(turns, func(i int) bool { return usable(i) && !g.servers[i].health.Resting(now) }); i != noServer {
		return i
	}
	return s.chooseAmong(turns, usable)
}

func (s *Selection) mayTry(server *Server) bool {
	return !slices.Contains(s.tried, server) && !s.avoids(server)
}

// chooseNamed returns the first of the servers that the call names which can take it, until it has had to
// go to another. A draining server keeps the clients that are tied to it, and a preference is no tie.
func (s *Selection) chooseNamed(now time.Time) *Server {
	if !s.namesAny() || len(s.tried) > 0 && !s.names(s.present()) {
		return nil
	}
	usable := func(server *Server) bool {
		return server != nil && server.alive() && s.mayTry(server) && !s.selector.group.resting(server, now)
	}
	switch {
	case usable(s.pinned):
		return s.pinned
	case usable(s.preferred) && s.preferred.ready():
		return s.preferred
	case usable(s.sticky):
		return s.sticky
	}
	return nil
}

// unlessFull makes a call wait for a full server, since the point of a hash or a name is to reach that one.
func (g *Group) unlessFull(i int) int {
	if i >= 0 && g.servers[i].full() {
		return allBusy
	}
	return i
}

func (s *Selection) chooseAmong(turns *balancer.RoundRobin, usable func(int) bool) int {
	g := s.selector.group
	if s.hashed {
		return g.unlessFull(g.hashes.Pick(s.hash, usable))
	}
	if !g.counted {
		return g.pick(turns, usable)
	}
	// Backups stand in for servers that are out, not for those that are busy.
	regular, none := false, true
	for i, server := range g.servers {
		if usable(i) {
			regular, none = regular || !server.Backup, false
		}
	}
	i := g.pick(turns, func(i int) bool { return g.servers[i].Backup != regular && !g.servers[i].full() && usable(i) })
	if i < 0 && !none {
		return allBusy
	}
	return i
}

func (g *Group) pick(turns *balancer.RoundRobin, usable func(int) bool) int {
	switch g.config.Balance.Kind {
	case config.BalanceLeastConn:
		return turns.PickLeast(usable, func(i int) int { return g.servers[i].busy })
	case config.BalanceRandom:
		return g.hashes.Pick(rand.Uint64(), usable)
	default:
		return turns.Pick(usable)
	}
}
