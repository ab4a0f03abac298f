package upstream

import (
	"math/rand/v2"
	"slices"
	"time"

	"larder/balancer"
	"larder/internal/config"
)

// What choose returns in place of a server.
const (
	noServer = -1
	allBusy  = -2
)

// ownTurnsFrom is the number of calls under way from which a loop keeps its own round. Below it the
// loops share one, so that requests sent one after another alternate whichever loop they come to.
// Above it no client can tell the order, and each loop's round has the right shares by itself.
const ownTurnsFrom = 4

// chooseUncounted is choose for a group that has no limits and does not compare loads.
func (c *Call) chooseUncounted(now time.Time) int {
	p, g := c.pool, c.pool.group
	if p.calls >= ownTurnsFrom || len(g.servers) == 1 || c.hashed {
		return c.choose(p.turns, now)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return c.choose(g.turns, now)
}

// choose returns a server that the call has not tried. Resting ones come last of all.
// If the group is counted the caller holds its lock, and may be on another loop than the call.
func (c *Call) choose(turns *balancer.RoundRobin, now time.Time) int {
	g := c.pool.group
	if i := c.sticky - 1; i >= 0 && len(c.tried) == 0 && g.servers[i].alive() && !g.resting(g.servers[i], now) {
		return c.insistOn(i)
	}
	untried := func(i int) bool { return g.servers[i].ready() && !slices.Contains(c.tried, i) }
	if i := c.chooseAmong(turns, func(i int) bool { return untried(i) && !g.servers[i].health.Resting(now) }); i != noServer {
		return i
	}
	return c.chooseAmong(turns, untried)
}

// insistOn waits for a full server, since the point of a hash or a cookie is to reach that one.
func (c *Call) insistOn(i int) int {
	if i >= 0 && c.pool.group.servers[i].full() {
		return allBusy
	}
	return i
}

func (c *Call) chooseAmong(turns *balancer.RoundRobin, usable func(int) bool) int {
	g := c.pool.group
	if c.hashed {
		return c.insistOn(g.hashes.Pick(c.hash, usable))
	}
	if !g.counted {
		return g.pick(turns, usable)
	}
	// Backups stand in for servers that are out, not for those that are busy.
	regular, none := false, true
	for i, s := range g.servers {
		if usable(i) {
			regular, none = regular || !s.Backup, false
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
