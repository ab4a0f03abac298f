package live

import (
	"maps"
	"slices"
	"time"

	"larder/internal/config"
	"larder/internal/config/load"
	"larder/internal/flow/route"
)

// maxAdded bounds by how many the rules may outnumber the configuration's.
const maxAdded = 1024

// state is one version of the rules.
type state struct {
	file         *config.Config
	routes       [][]entry // by the route's Index, in the order in which rules are tried
	pendingDrops []pendingDrop
	revision     Revision
}

// entry is a rule in force, with what has been done to it.
type entry struct {
	*config.Rule
	defined  *config.Rule   // the rule before any adjustment
	document map[string]any // what defined was read from; nil for a rule of the file
	placed   bool           // its position does not come from the file
	ttl      string         // the adjusted ttl; empty: the defined one
}

// A pendingDrop is the purge of a rule's objects that a change has made necessary.
type pendingDrop struct {
	Zone string `json:"zone"`
	Rule string `json:"rule"`
	// Until is when it was ordered, in Unix milliseconds. However late it is done, it spares the values written since.
	Until int64 `json:"until"`
}

func newState(cfg *config.Config) *state {
	s := &state{file: cfg, routes: make([][]entry, len(cfg.Routes))}
	for i, r := range cfg.Routes {
		for _, rule := range r.Rules {
			s.routes[i] = append(s.routes[i], entry{Rule: rule, defined: rule})
		}
	}
	return s
}

func (s *state) clone() *state {
	next := &state{file: s.file, pendingDrops: slices.Clone(s.pendingDrops), revision: s.revision}
	for _, rules := range s.routes {
		next.routes = append(next.routes, slices.Clone(rules))
	}
	return next
}

// table keeps the *config.Rule of every rule that has not changed, so that its fetches under way are still stored.
func (s *state) table() *route.Table {
	cfg := *s.file
	cfg.Routes = nil
	for i, source := range s.file.Routes {
		r := *source
		r.Rules = nil
		for _, e := range s.routes[i] {
			r.Rules = append(r.Rules, e.Rule)
		}
		cfg.Routes = append(cfg.Routes, &r)
	}
	return route.New(&cfg)
}

// find returns a rule's route and position, or nil.
func (s *state) find(name string) (*config.Route, int) {
	for _, in := range s.file.Routes {
		if at := s.position(in, name); at >= 0 {
			return in, at
		}
	}
	return nil, 0
}

func (s *state) position(in *config.Route, name string) int {
	return slices.IndexFunc(s.routes[in.Index], func(e entry) bool { return e.Name == name })
}

func (s *state) routeNamed(name string) *config.Route {
	if i := slices.IndexFunc(s.file.Routes, func(r *config.Route) bool { return r.Name == name }); i >= 0 {
		return s.file.Routes[i]
	}
	return nil
}

func (s *state) insert(in *config.Route, at int, e entry) {
	s.routes[in.Index] = slices.Insert(s.routes[in.Index], at, e)
}

func (s *state) remove(in *config.Route, at int) entry {
	e := s.routes[in.Index][at]
	s.routes[in.Index] = slices.Delete(s.routes[in.Index], at, at+1)
	return e
}

// retire removes a rule and notes that its objects are to be dropped.
func (s *state) retire(in *config.Route, at int) entry {
	e := s.remove(in, at)
	s.pendingDrops = slices.DeleteFunc(s.pendingDrops, func(d pendingDrop) bool { return d.Zone == in.Zone.Name && d.Rule == e.Name })
	s.pendingDrops = append(s.pendingDrops, pendingDrop{Zone: in.Zone.Name, Rule: e.Name, Until: time.Now().UnixMilli()})
	return e
}

func (s *state) switchOff(in *config.Route) {
	for i := range s.routes[in.Index] {
		_ = s.routes[in.Index][i].adjust(new(false), "") // only a ttl can be wrong
	}
}

func (e *entry) adjust(enabled *bool, ttl string) error {
	if ttl != "" {
		rule, err := load.WithTTL(e.Rule, ttl)
		if err != nil {
			return err
		}
		if !sameTTL(rule, e.Rule) {
			e.Rule = rule
		}
		if e.ttl = ttl; sameTTL(rule, e.defined) {
			e.ttl = ""
		}
	}
	if enabled != nil && *enabled != e.Enabled {
		rule := *e.Rule
		rule.Enabled = *enabled
		e.Rule = &rule
	}
	return nil
}

func sameTTL(a, b *config.Rule) bool {
	return a.Policy.Auto == b.Policy.Auto && a.Policy.TTL == b.Policy.TTL
}

func (s *state) put(name string, document map[string]any) (added bool, err error) {
	document = maps.Clone(document)
	where, err := takePlacement(document)
	if err != nil {
		return false, err
	}
	from, at := s.find(name)
	if from == nil && s.surplus() >= maxAdded {
		return false, mistake("name", "%d rules have been added, which is the limit; delete one first", maxAdded)
	}
	in, err := s.chooseRoute(where.route, from)
	if err != nil {
		return false, err
	}
	rule, err := load.ParseRule(s.file, in, name, document)
	if err != nil {
		return false, err
	}
	e := entry{Rule: rule, defined: rule, document: document}
	if from != nil {
		e.placed = s.retire(from, at).placed
	}
	if in != from || where.neighbour != "" {
		e.placed = true
		if at, err = where.position(s, in); err != nil {
			return false, err
		}
	}
	s.insert(in, at, e)
	return from == nil, nil
}

func (s *state) surplus() (n int) {
	for i, r := range s.file.Routes {
		n += len(s.routes[i]) - len(r.Rules)
	}
	return n
}

func (s *state) chooseRoute(name string, current *config.Route) (*config.Route, error) {
	switch {
	case name != "":
		if in := s.routeNamed(name); in != nil {
			return in, nil
		}
		return nil, mistake("route", "no route is named %q", name)
	case current != nil:
		return current, nil
	case len(s.file.Routes) == 1:
		return s.file.Routes[0], nil
	}
	return nil, mistake("route", "is missing; name the route that the new rule belongs to")
}

// placement is the keys of a document that say where its rule goes.
type placement struct {
	route     string
	side      string // "before" or "after", with neighbour
	neighbour string
}

// takePlacement removes its keys from document.
func takePlacement(document map[string]any) (p placement, err error) {
	for _, key := range []string{"route", "before", "after"} {
		raw, set := document[key]
		delete(document, key)
		switch name, _ := raw.(string); {
		case !set:
		case name == "":
			return p, mistake(key, "must be a name in quotes")
		case key == "route":
			p.route = name
		case p.side != "":
			return p, mistake(key, "a rule takes before or after, not both")
		default:
			p.side, p.neighbour = key, name
		}
	}
	return p, nil
}

func (p placement) position(s *state, in *config.Route) (int, error) {
	if p.neighbour == "" {
		return 0, nil
	}
	at := s.position(in, p.neighbour)
	if at < 0 {
		return 0, mistake(p.side, "the route %q has no other rule named %q", in.Name, p.neighbour)
	}
	if p.side == "after" {
		at++
	}
	return at, nil
}
