package flow

import (
	"slices"
	"sync/atomic"

	"larder/internal/flow/route"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
	"larder/internal/rules/meter"
)

// maxSources bounds the client addresses that conditions can count for.
const maxSources = 1 << 16

// A routing is a table with what its conditions need. It is replaced whole, and a request keeps
// the one that it began with, so the request path takes no lock for it.
type routing struct {
	*Setup
	table   *route.Table
	rules   map[uint32]ruleInForce // by ID
	needs   acl.Needs
	sources *meter.Sources // nil until a condition has asked
	// guarded says that a route's condition may be all that stands between a path and a deny.
	guarded bool
}

// A ruleInForce keeps its serial until it is changed while running, or deleted. A reload is no such
// change, since it leaves the rule's objects where they are.
type ruleInForce struct {
	*route.Rule
	zone   *openZone
	serial uint64
}

var serials atomic.Uint64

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

// Table returns the setup's latest routes and rules.
func (s *Setup) Table() *route.Table { return s.routing.Load().table }

// SetTable puts the setup in force, with a table that differs from its configuration in nothing but
// the rules. Calls must not overlap, nor come after those of a later setup.
func (s *Setup) SetTable(table *route.Table) {
	p, next := s.proxy, s.newRouting(table)
	last, reload := p.current(), s.routing.Load() == nil
	next.follow(p.routing.Load(), reload)
	if reload {
		s.succeed(last)
	}
	for _, g := range s.upstreams {
		g.Metered.Store(next.needs&(acl.NeedsUpstreamConns|acl.NeedsUpstreamRate) != 0)
	}
	s.routing.Store(next)
	p.routing.Store(next)
	for _, w := range p.workers {
		w.loop.Post(w.forgetRules)
	}
	for i, d := range s.doors {
		d.way.Store(&way{next, s.config.Listeners[i]})
	}
	if reload {
		last.giveWayTo(s)
		s.noteShapes(last)
	}
}

func (s *Setup) newRouting(table *route.Table) *routing {
	next := &routing{Setup: s, table: table, rules: map[uint32]ruleInForce{}}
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
	return next
}

// follow carries over the counts by client address, and the serials.
func (t *routing) follow(last *routing, reload bool) {
	if last == nil {
		last = new(routing)
	}
	if t.sources = last.sources; t.sources == nil && t.needs&acl.NeedsSource != 0 {
		t.sources = meter.NewSources(maxSources)
	}
	for _, r := range t.table.Routes {
		for _, rule := range r.Rules {
			was, known := last.rules[rule.ID]
			now := ruleInForce{rule, t.zones[r.Config.Zone.Index], was.serial}
			if !known || was.zone != now.zone || !reload && was.Config != rule.Config {
				now.serial = serials.Add(1)
			}
			t.rules[rule.ID] = now
		}
	}
}

// ruleRetired reports whether the exchange's rule has been changed or deleted since the request came.
// Its objects may have been purged by now, and one more must not appear.
func (x *Exchange) ruleRetired() bool {
	now := x.worker.proxy.routing.Load()
	return now != x.routing && now.rules[x.rule.ID].serial != x.routing.rules[x.rule.ID].serial
}

// keyRetired reports whether no rule would find what the exchange stores, as its own has gone or has another key or zone now.
func (x *Exchange) keyRetired() bool {
	now := x.worker.proxy.routing.Load()
	if now == x.routing {
		return false
	}
	rule, present := now.rules[x.rule.ID]
	return !present || rule.zone.cache != x.cache() || rule.Fingerprint() != x.rule.Fingerprint()
}
