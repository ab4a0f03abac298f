// Package pool has the stream connections to the servers of a group. It dials them, with a PROXY header
// and TLS where the upstream has those, keeps the idle ones, and holds their number within each server's
// limit. It knows nothing of what is said on them.
//
// A [Pool] is one loop's connections, and a [Lease] is one call's use of them.
package pool

import (
	"slices"
	"time"

	"larder/internal/config"
	"larder/internal/origin/group"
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

// A Pool is one loop's connections to the servers of a group, and is used only there.
type Pool struct {
	config   *config.Upstream
	loop     *netpoll.Loop
	selector *group.Selector
	limits   []socketLimit // by server; all loops share them
	idle     [][]*conn     // by server, the last used last
	private  []*conn       // the idle ones of sessions, in no order
}

// New returns a pool for each loop. A group has one such set, since they keep its servers' limits together.
func New(g *group.Group, loops []*netpoll.Loop) []*Pool {
	cfg := g.Config()
	pools, pruners := make([]*Pool, len(loops)), make([]*netpoll.Task, len(loops))
	limits := make([]socketLimit, len(cfg.Servers))
	for i := range limits {
		limits[i].max, limits[i].pruners = cfg.Servers[i].MaxConnections, pruners
	}
	for i, loop := range loops {
		pools[i] = &Pool{config: cfg, loop: loop, selector: g.NewSelector(loop), limits: limits, idle: make([][]*conn, len(limits))}
		pruners[i] = loop.NewTask((*pruner)(pools[i]))
		g.Subscribe(pruners[i])
	}
	return pools
}

// Config returns the upstream's configuration.
func (p *Pool) Config() *config.Upstream { return p.config }

// take returns the connection that was used last, unless it has been idle for longer than limit.
// The loop may have news of one that its watcher has not had a turn to look at.
func (p *Pool) take(server int, limit time.Duration) *conn {
	for {
		list := p.idle[server]
		last := len(list) - 1
		if last < 0 || p.loop.Now()-list[last].idleSince > limit {
			return nil
		}
		c := list[last]
		list[last], p.idle[server], c.idle = nil, list[:last], false
		if c.clean() {
			return c
		}
		c.close()
	}
}

// put keeps for any client a connection whose last exchange is complete.
func (p *Pool) put(c *conn) {
	list := &p.idle[c.server.Index]
	// A PROXY header speaks for one client, for as long as the connection lasts.
	if len(*list) >= maxIdle || p.config.SendProxy != 0 || p.config.NoReuse || !c.wanted() || !c.clean() {
		c.close()
		return
	}
	c.watch()
	*list = append(*list, c)
}

// A pruner closes the idle connections that something outside the loop has made unwanted.
type pruner Pool

func (p *pruner) Run() {
	for _, c := range slices.Concat(slices.Concat(p.idle...), p.private) {
		if !c.wanted() {
			c.Abort()
		}
	}
}

func (*pruner) Abort() {}
