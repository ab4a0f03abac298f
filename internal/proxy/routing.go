package proxy

import (
	"slices"

	"larder/internal/acl"
	"larder/internal/action"
	"larder/internal/meter"
	"larder/internal/route"
)

// maxSources bounds the client addresses that conditions can count for.
const maxSources = 1 << 16

// A routing is a table with what its conditions need. It is replaced whole, and a request keeps
// the one that it began with, so the request path takes no lock for it.
type routing struct {
	table   *route.Table
	needs   acl.Needs
	sources *meter.Sources // nil until a condition has asked
	// guarded says that a route's condition may be all that stands between a path and a deny.
	guarded bool
}

// noActions changes nothing but the ".." segments of a path, as any list does.
var noActions = new(action.List)

// requestActions returns nil for a route that passes requests on as they are. Where routes guard
// paths none does, or /admin/..%2Fx would reach an origin by the route for /x.
func (t *routing) requestActions(r *route.Route) *action.List {
	if r.Config.Request == nil && t.guarded {
		return noActions
	}
	return r.Config.Request
}

// Table returns the present routes and rules.
func (p *Proxy) Table() *route.Table { return p.routing.Load().table }

// SetTable changes the rules; the routes must be the same. Calls must not overlap.
func (p *Proxy) SetTable(table *route.Table) {
	next := &routing{table: table}
	next.guarded = slices.ContainsFunc(table.Routes, func(r *route.Route) bool { return r.Config.If != nil }) &&
		slices.ContainsFunc(table.Routes, func(r *route.Route) bool { return r.Config.Request != nil })
	for _, r := range table.Routes {
		next.needs |= r.Needs
		for _, actions := range [...]*action.List{r.Config.Request, r.Config.Response} {
			if actions != nil {
				next.needs |= actions.Needs()
			}
		}
		if key := r.Config.MemcachedKey; key != nil {
			next.needs |= key.Needs()
		}
	}
	if last := p.routing.Load(); last != nil {
		next.sources = last.sources
	}
	if next.sources == nil && next.needs&acl.NeedsSource != 0 {
		next.sources = meter.NewSources(maxSources)
	}
	for _, g := range p.upstreams {
		g.Metered.Store(next.needs&(acl.NeedsUpstreamConns|acl.NeedsUpstreamRate) != 0)
	}
	p.routing.Store(next)
}

// ruleRetired reports whether the exchange's rule has been changed or deleted since the request came.
// Its objects may have been purged by now, and one more must not appear.
func (x *Exchange) ruleRetired() bool {
	now := x.worker.proxy.routing.Load()
	return now != x.routing &&
		!slices.ContainsFunc(now.table.Routes[x.route.Index].Rules, func(r *route.Rule) bool { return r.Config == x.rule.Config })
}

// keyRetired reports whether no rule would find what the exchange stores, as its own has gone or has another key now.
func (x *Exchange) keyRetired() bool {
	now := x.worker.proxy.routing.Load()
	return now != x.routing && !slices.ContainsFunc(now.table.Routes[x.route.Index].Rules, func(r *route.Rule) bool {
		return r.ID == x.rule.ID && r.Fingerprint() == x.rule.Fingerprint()
	})
}
