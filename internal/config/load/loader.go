package load

import (
	"fmt"
	"maps"
	"slices"

	"larder/internal/config"
	"larder/internal/rules/acl"
)

// loader builds a Config, and holds the names by which its parts refer to one another.
type loader struct {
	config.Config
	listeners scope[*config.Listener]
	zones     scope[*config.Zone]
	upstreams scope[*config.Upstream]
	pools     scope[*config.Memcached]
	routes    scope[*config.Route]
	rules     scope[*config.Rule]
	acls      acl.Scope
	zoneUsers map[*config.Zone]*config.Route // the first route of each
	zoneDirs  map[string]*config.Zone        // by real path
}

// readConfig reads a whole document. The result is usable only if no mistake is noted.
func readConfig(document value) *config.Config {
	l := loader{
		listeners: scope[*config.Listener]{noun: "listener"},
		zones:     scope[*config.Zone]{noun: "zone"},
		upstreams: scope[*config.Upstream]{noun: "upstream"},
		pools:     scope[*config.Memcached]{noun: "memcached pool"},
		routes:    scope[*config.Route]{noun: "route"},
		rules:     scope[*config.Rule]{noun: "rule"},
		zoneUsers: map[*config.Zone]*config.Route{},
		zoneDirs:  map[string]*config.Zone{},
	}
	t := document.table()
	l.Server = readServer(t.get("server").table())
	l.Log = readLog(t.get("log").table())
	l.Cluster = readCluster(t.get("cluster"))
	t.get("memcached").table().eachNamed(l.readMemcached)
	l.readZones(t.get("zone").table())
	t.get("upstream").table().eachNamed(l.readUpstream)
	l.readListeners(t.get("listener"))
	l.readACLs(t.get("acl").table())
	routes := t.get("route")
	for _, route := range routes.tables() {
		l.readRoute(route)
	}
	l.checkRouteCount(routes)
	l.warnOfMemory()
	l.readManager(t.get("manager"))
	if l.Manager != nil || l.Cluster != nil || l.Server.StateDir != "" {
		l.ACLs = l.acls.Sealed()
	}
	t.done()
	return &l.Config
}

func (l *loader) checkRouteCount(routes value) {
	switch none := len(routes.list()) == 0; {
	case none && l.servesHTTP():
		routes.fail(`there is none, so no request could be answered; add a [[route]] with upstream = "NAME"`)
	case !none && !l.servesHTTP():
		routes.fail(`every listener has mode = "tcp", so no request could reach a route; add a [[listener]] for HTTP`)
	}
}

// scope holds the named things of one kind.
type scope[T any] struct {
	noun   string
	byName map[string]declaration[T]
	misses int
}

type declaration[T any] struct {
	thing T
	line  int
}

// declare adds a name, which is written at v.
func (s *scope[T]) declare(v value, name string, thing T) {
	if first, taken := s.byName[name]; taken {
		v.fail("the %s on line %d is also named %q; give one of them another name", s.noun, first.line, name)
		return
	}
	if s.byName == nil {
		s.byName = map[string]declaration[T]{}
	}
	s.byName[name] = declaration[T]{thing, v.line()}
}

// declareNamed declares the thing that t describes, by its name key or else by fallback.
func (s *scope[T]) declareNamed(t *table, fallback string, thing T) string {
	v := t.get("name")
	name, ok := parsed(v, parseName)
	if !ok {
		name = fallback
	}
	s.declare(v, name, thing)
	return name
}

func (s *scope[T]) find(name string) (T, error) {
	found, ok := s.byName[name]
	switch {
	case ok:
		return found.thing, nil
	case len(s.byName) == 0:
		return found.thing, fmt.Errorf("no %s is named %q; declare one with that name", s.noun, name)
	}
	if s.misses++; s.misses > maxSuggestions {
		return found.thing, fmt.Errorf("no %s is named %q; declare one with that name, or choose another", s.noun, name)
	}
	return found.thing, fmt.Errorf("no %s is named %q; %s", s.noun, name, suggest(name, slices.Sorted(maps.Keys(s.byName))))
}
