// Package route chooses the route and the rules for a request, and builds its cache keys.
//
// New compiles a configuration into a Table that is never written to again, so every loop may share it. Nothing here
// allocates per request.
package route

import (
	"bytes"
	"slices"
	"strings"

	"larder/internal/config"
	"larder/internal/rules/acl"
)

// Table holds the routes of one configuration.
type Table struct {
	// Routes is in the order of the configuration.
	Routes []*Route
	// Needs is what the routes' own conditions read, and so what Find wants in its Env.
	Needs acl.Needs

	// Each list is in the order of Routes.
	anyHost  []*Route
	byHost   map[string][]*Route
	bySuffix map[string][]*Route // ".example.com" for *.example.com
}

// Route is a compiled route.
type Route struct {
	Index  int
	Config *config.Route
	// Rules is in the order of the configuration, and includes those that are disabled.
	Rules []*Rule
	// Needs is what its condition and its enabled rules read. A key with body counts as acl.NeedsBody.
	Needs acl.Needs

	listeners []int // empty: every listener
}

// New compiles the routes of cfg.
func New(cfg *config.Config) *Table {
	t := &Table{byHost: map[string][]*Route{}, bySuffix: map[string][]*Route{}}
	for index, source := range cfg.Routes {
		r := newRoute(index, source)
		t.Routes = append(t.Routes, r)
		t.Needs |= source.If.Needs()
		if len(source.Hosts) == 0 {
			t.anyHost = append(t.anyHost, r)
		}
		for _, host := range source.Hosts {
			if suffix, wild := strings.CutPrefix(host, "*"); wild {
				t.bySuffix[suffix] = append(t.bySuffix[suffix], r)
			} else {
				t.byHost[host] = append(t.byHost[host], r)
			}
		}
	}
	return t
}

func newRoute(index int, source *config.Route) *Route {
	r := &Route{Index: index, Config: source, Needs: source.If.Needs()}
	for _, listener := range source.Listeners {
		r.listeners = append(r.listeners, listener.Index)
	}
	for _, ruleSource := range source.Rules {
		rule := newRule(source, ruleSource)
		r.Rules = append(r.Rules, rule)
		if ruleSource.Enabled {
			r.Needs |= rule.needs
		}
	}
	return r
}

// Find returns the first route that takes the request, which came in on the listener with this index, or nil.
// Hosts are compared without case, port or final dot; *.example.com covers names of any depth, but not example.com.
func (t *Table) Find(listener int, env *acl.Env) *Route {
	best := earliest(t.anyHost, nil, listener, env)
	if len(t.anyHost) == len(t.Routes) {
		return best
	}
	return t.findByHost(best, listener, env)
}

// hostTail is more than the longest host that a route can name, so the rest of a longer one cannot matter.
const hostTail = 256

func (t *Table) findByHost(best *Route, listener int, env *acl.Env) *Route {
	name, _ := splitPort(env.Request.Host)
	name = bytes.TrimSuffix(name, []byte("."))
	var space [hostTail]byte
	name = acl.AppendLower(space[:0], name[max(0, len(name)-hostTail):])

	best = earliest(t.byHost[string(name)], best, listener, env)
	if len(t.bySuffix) > 0 {
		for i := 1; i < len(name); i++ {
			if name[i] == '.' {
				best = earliest(t.bySuffix[string(name[i:])], best, listener, env)
			}
		}
	}
	return best
}

// earliest returns the first of routes that comes before best and takes the request, or else best.
func earliest(routes []*Route, best *Route, listener int, env *acl.Env) *Route {
	for _, r := range routes {
		if best != nil && r.Index >= best.Index {
			break
		}
		if (len(r.listeners) == 0 || slices.Contains(r.listeners, listener)) && r.Config.If.Holds(env) {
			return r
		}
	}
	return best
}

// NeedsBody reports, from the head alone, whether the request's body must be gathered into env.Body before the rules
// are matched: whether a rule that reads the body may be the one that applies.
func (r *Route) NeedsBody(env *acl.Env, method []byte, nowUnixMilli int64) bool {
	if r.Needs&acl.NeedsBody == 0 || env.Request.Length == 0 {
		return false
	}
	for _, rule := range r.Rules {
		if !rule.selects(env, method, nowUnixMilli) {
			continue
		}
		if rule.condition.Needs()&acl.NeedsBody != 0 {
			return true
		}
		result := rule.condition.Match(env)
		if result == acl.Yes || result == acl.Undecided && rule.NeedsBody() {
			return rule.NeedsBody()
		}
	}
	return false
}

// splitPort cuts an authority before the colon of its port, if it has one.
func splitPort(authority []byte) (name, port []byte) {
	i := len(authority) - 1
	for i >= 0 && authority[i]-'0' <= 9 {
		i--
	}
	if i < 0 || authority[i] != ':' {
		return authority, nil
	}
	return authority[:i], authority[i:]
}
