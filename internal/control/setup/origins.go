package setup

import (
	"context"
	"slices"

	"larder/internal/base/budget"
	"larder/internal/config"
	"larder/internal/flow/routing"
	"larder/internal/observe/stats"
	"larder/internal/origin"
	"larder/internal/origin/group"
	"larder/internal/origin/http1"
	"larder/internal/origin/memcached"
	"larder/internal/origin/pool"
)

// This file gives each route its origin.

// An upstream is a group of servers, with each loop's connections to it and way of asking it.
type upstream struct {
	*group.Group
	config    *config.Upstream
	pools     []*pool.Pool
	origins   []origin.Origin
	refreshes *budget.Budget
	stop      context.CancelFunc
}

// Conns implements routing.Upstream.
func (u *upstream) Conns() int64 { return u.Active.Load() }

// PerSecond implements routing.Upstream.
func (u *upstream) PerSecond(now int64) int64 { return u.Rate.PerSecond(now) }

// A pagePool is the same for memcached.
type pagePool struct {
	config    *config.Memcached
	pools     []*memcached.Pool
	client    *memcached.Client
	refreshes *budget.Budget
	stop      context.CancelFunc
}

func (p *Proxy) upstreamFor(c *config.Upstream, last *Setup) *upstream {
	if u := last.upstreamsByName[c.Name]; u != nil && u.config.Equal(c) {
		return u
	}
	ctx, stop := context.WithCancel(p.lifetime)
	u := &upstream{Group: group.New(ctx, c, p.log.Logger), config: c, refreshes: budget.New(int64(c.MaxRefreshes)), stop: stop}
	u.pools = pool.New(u.Group, p.loops)
	for _, conns := range u.pools {
		u.origins = append(u.origins, http1.New(conns))
	}
	return u
}

func (p *Proxy) pagePoolFor(c *config.Memcached, last *Setup) *pagePool {
	if i := slices.IndexFunc(last.memcached, func(m *pagePool) bool { return m.config.Name == c.Name && m.config.Equal(c) }); i >= 0 {
		return last.memcached[i]
	}
	ctx, stop := context.WithCancel(p.lifetime)
	servers := memcached.NewGroup(ctx, c, p.log.Logger)
	m := &pagePool{config: c, client: servers.NewClient(ctx), refreshes: budget.New(config.DefaultMaxRefreshes), stop: stop}
	for _, loop := range p.loops {
		m.pools = append(m.pools, servers.NewPool(loop))
	}
	return m
}

// targetsFor keeps a route's counters for as long as a route has that name.
func (s *Setup) targetsFor(last *Setup) (targets []routing.Target) {
	counted := map[string][]*stats.Route{}
	for _, r := range last.config.Routes {
		counted[r.Name] = last.parts.Targets[r.Index].Stats
	}
	for _, r := range s.config.Routes {
		t := s.targetOf(r)
		for t.Stats = counted[r.Name]; len(t.Stats) < len(s.proxy.loops); {
			t.Stats = append(t.Stats, &new(struct {
				stats.Route
				_ [64]byte // no two loops write to one cache line
			}).Route)
		}
		targets = append(targets, t)
	}
	return targets
}

func (s *Setup) targetOf(r *config.Route) (t routing.Target) {
	if r.Upstream != nil {
		u := s.upstreams[r.Upstream.Index]
		t = routing.Target{Origins: u.origins, Servers: u.origins, Refreshes: u.refreshes}
	}
	if r.Memcached == nil {
		return t
	}
	m := s.memcached[r.Memcached.Index]
	if t.Origins = nil; t.Refreshes == nil {
		t.Refreshes = m.refreshes
	}
	for loop, pages := range m.pools {
		var fallback origin.Origin
		if t.Servers != nil {
			fallback = t.Servers[loop]
		}
		t.Origins = append(t.Origins, pages.Origin(r, fallback))
	}
	return t
}
