// Package routing is a configuration in force, as requests see it: its routes and rules, and the
// caches, origins and counters behind them.
package routing

import (
	"net/netip"
	"slices"
	"sync/atomic"

	"larder/httpparse"
	"larder/internal/base/budget"
	"larder/internal/config"
	"larder/internal/flow/route"
	"larder/internal/observe/stats"
	"larder/internal/origin"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
	"larder/internal/rules/meter"
	"larder/internal/store/cache"
)

// maxSources bounds the client addresses that conditions can count for.
const maxSources = 1 << 16

// ErrNoRoute is the answer to a request for which the table has nothing.
var ErrNoRoute = &httpparse.Error{Status: 404, Reason: "no route takes this request"}

// Parts are what a configuration runs on. Each list is in the configuration's order.
type Parts struct {
	Config    *config.Config
	Listeners []*ListenerLoad
	Caches    []*cache.Cache
	Upstreams []Upstream
	Targets   []Target // by route
	Manager   Manager  // nil if it is off
	// StreamCalls bounds the origin calls that HTTP/2 connections have beyond one each.
	StreamCalls *budget.Budget
	// Buffers bounds the memory of the request bodies that are read whole.
	Buffers *budget.Budget
	// Sealed says that another process has taken the zones over.
	Sealed bool
}

// A Target is where a route's requests go, and where they are counted. Each list is by loop.
type Target struct {
	// Origins is nil on a key-value route.
	Origins []origin.Origin
	// Servers is Origins without a pool of pages in front, and nil if there is nothing else.
	Servers []origin.Origin
	// Refreshes bounds the fetches that no client waits for.
	Refreshes *budget.Budget
	Stats     []*stats.Route
}

// A Routing is replaced whole, and a request keeps the one that it began with, so the request path takes no lock for it.
type Routing struct {
	Parts
	Table   *route.Table
	Needs   acl.Needs
	Sources *meter.Sources // nil until a condition has asked

	latest *atomic.Pointer[Routing]
	rules  map[uint32]ruleInForce // by ID
	// guarded says that a route's condition may be all that stands between a path and a deny.
	guarded bool
}

// A Binding is a routing as the requests of one listener meet it.
type Binding struct {
	Routing  *Routing
	Listener *config.Listener
}

// A ruleInForce keeps its serial until it is changed while running, or deleted. A reload is no such
// change, since it leaves the rule's objects where they are.
type ruleInForce struct {
	*route.Rule
	cache  *cache.Cache
	serial uint64
}

var serials atomic.Uint64

// New returns the routing that is to follow the one in latest, where the caller then stores it.
func New(parts Parts, table *route.Table, latest *atomic.Pointer[Routing], reload bool) *Routing {
	t := &Routing{Parts: parts, Table: table, latest: latest, rules: map[uint32]ruleInForce{}}
	t.guarded = slices.ContainsFunc(table.Routes, func(r *route.Route) bool { return r.Config.If != nil }) &&
		slices.ContainsFunc(table.Routes, func(r *route.Route) bool { return r.Config.Request != nil })
	for _, r := range table.Routes {
		t.Needs |= r.Needs | r.Config.Request.Needs() | r.Config.Response.Needs()
		if key := r.Config.MemcachedKey; key != nil {
			t.Needs |= key.Needs()
		}
	}
	t.Needs &^= acl.NeedsCookies // there is nothing to collect
	t.follow(latest.Load(), reload)
	return t
}

// follow carries over the counts by client address, and the serials.
func (t *Routing) follow(last *Routing, reload bool) {
	if last == nil {
		last = new(Routing)
	}
	if t.Sources = last.Sources; t.Sources == nil && t.Needs&acl.NeedsSource != 0 {
		t.Sources = meter.NewSources(maxSources)
	}
	for _, r := range t.Table.Routes {
		for _, rule := range r.Rules {
			was, known := last.rules[rule.ID]
			now := ruleInForce{rule, t.Cache(r), was.serial}
			if !known || was.cache != now.cache || !reload && was.Config != rule.Config {
				now.serial = serials.Add(1)
			}
			t.rules[rule.ID] = now
		}
	}
}

// Latest returns the routing that new requests get.
func (t *Routing) Latest() *Routing { return t.latest.Load() }

// Rule returns the rule with this ID, or nil.
func (t *Routing) Rule(id uint32) *route.Rule { return t.rules[id].Rule }

// Cache returns the cache of a route's zone.
func (t *Routing) Cache(r *route.Route) *cache.Cache { return t.Caches[r.Config.Zone.Index] }

// Trusts reports whether an address is that of a trusted proxy.
func (t *Routing) Trusts(address netip.Addr) bool {
	return slices.ContainsFunc(t.Config.Server.TrustedProxies, func(n netip.Prefix) bool { return n.Contains(address) })
}

// noActions changes nothing but the ".." segments of a path, as any list does.
var noActions = new(action.List)

// RequestActions returns nil for a route that passes requests on as they are. Where routes guard
// paths none does, or /admin/..%2Fx would reach an origin by the route for /x.
func (t *Routing) RequestActions(r *route.Route) *action.List {
	if r.Config.Request == nil && t.guarded {
		return noActions
	}
	return r.Config.Request
}

// RuleRetired reports whether one of its rules has been changed or deleted since. That rule's objects may
// have been purged by now, and one more must not appear.
func (t *Routing) RuleRetired(rule *route.Rule) bool {
	now := t.Latest()
	return now != t && now.rules[rule.ID].serial != t.rules[rule.ID].serial
}

// KeyRetired reports whether no rule would find what is stored under one of its rules, as that has gone or has another key or zone now.
func (t *Routing) KeyRetired(rule *route.Rule) bool {
	now := t.Latest()
	if now == t {
		return false
	}
	latest, present := now.rules[rule.ID]
	return !present || latest.cache != t.rules[rule.ID].cache || latest.Fingerprint() != rule.Fingerprint()
}
