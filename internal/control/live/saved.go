package live

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"

	"larder/internal/config"
	"larder/internal/config/load"
)

// Version 2 of the format dates the pending drops. Rules that have none are saved as version 1, which every release reads.
const (
	plainVersion  = 1
	formatVersion = 2
)

// saved is the content of the state file: how the rules differ from the configuration's.
type saved struct {
	Version int      `json:"version"`
	Changes []change `json:"changes,omitempty"`
	// Order has the names of all the rules of each route in which one is placed.
	Order        map[string][]string `json:"order,omitempty"`
	PendingDrops []pendingDrop       `json:"purges,omitempty"`
	Cluster      Revision            `json:"cluster,omitzero"`
}

// change is all that has been done to the rule of one name.
type change struct {
	Name string `json:"name"`
	// Base is the digest of the configuration's rule of this name, and empty if it had none.
	Base    string          `json:"base,omitempty"`
	Deleted bool            `json:"deleted,omitempty"`
	Route   string          `json:"route,omitempty"` // with Rule
	Rule    *map[string]any `json:"rule,omitempty"`
	Placed  bool            `json:"placed,omitempty"`
	Enabled *bool           `json:"enabled,omitempty"`
	TTL     string          `json:"ttl,omitempty"`
}

// digests identifies each rule of the configuration by its route and its meaning, whatever its spelling.
func digests(cfg *config.Config) map[string]string {
	byName := map[string]string{}
	for _, in := range cfg.Routes {
		for _, rule := range in.Rules {
			text, _ := json.Marshal([]any{in.Name, load.Document(in, rule)}) // strings, numbers and switches cannot fail
			sum := sha256.Sum256(text)
			byName[rule.Name] = hex.EncodeToString(sum[:8])
		}
	}
	return byName
}

func (s *state) changes() (changes []change) {
	bases, inForce := digests(s.file), map[string]bool{}
	for i, rules := range s.routes {
		for _, e := range rules {
			inForce[e.Name] = true
			c := change{Name: e.Name, Base: bases[e.Name], Placed: e.placed, TTL: e.ttl}
			if e.document != nil {
				c.Route, c.Rule = s.file.Routes[i].Name, &e.document
			}
			if e.Enabled != e.defined.Enabled {
				c.Enabled = &e.Enabled
			}
			if c.Rule != nil || c.Enabled != nil || c.TTL != "" {
				changes = append(changes, c)
			}
		}
	}
	for _, in := range s.file.Routes {
		for _, rule := range in.Rules {
			if !inForce[rule.Name] {
				changes = append(changes, change{Name: rule.Name, Base: bases[rule.Name], Deleted: true})
			}
		}
	}
	return changes
}

func (s *state) saved() saved {
	out := saved{Version: plainVersion, Changes: s.changes(), Order: map[string][]string{}, PendingDrops: s.pendingDrops, Cluster: s.revision}
	if len(s.pendingDrops) > 0 {
		out.Version = formatVersion
	}
	for i, rules := range s.routes {
		if name := s.file.Routes[i].Name; slices.ContainsFunc(rules, func(e entry) bool { return e.placed }) {
			for _, e := range rules {
				out.Order[name] = append(out.Order[name], e.Name)
			}
		}
	}
	return out
}

// restore applies to cfg the changes whose rules it has not edited since.
func restore(cfg *config.Config, from *saved, log *slog.Logger) (*state, error) {
	return from.onto(cfg, log, false)
}

// onto leaves out a foreign change that does not fit, since that may have been made for another file.
func (from *saved) onto(cfg *config.Config, log *slog.Logger, foreign bool) (*state, error) {
	s, bases := newState(cfg), digests(cfg)
	s.pendingDrops = from.PendingDrops
	if cfg.Cluster != nil && cfg.Cluster.Namespace == from.Cluster.Namespace {
		s.revision = from.Cluster
	}
	for _, c := range from.Changes {
		if c.Base != bases[c.Name] || c.Rule != nil && s.routeNamed(c.Route) == nil {
			log.Warn("the configuration has changed for this rule, and overrides what was done through the manager", "rule", c.Name)
			continue
		}
		next := s.clone()
		switch err := next.apply(c); {
		case err == nil:
			s = next
		case foreign:
			log.Warn("a rule of the cluster does not fit this node's configuration, and is left out", "rule", c.Name, "error", err)
		default:
			return nil, fmt.Errorf("the saved rule %q does not fit the configuration: %w", c.Name, err)
		}
	}
	for _, in := range cfg.Routes {
		s.arrange(in, from.Order[in.Name])
	}
	return s, nil
}

// apply leaves the position of a placed rule to arrange.
func (s *state) apply(c change) error {
	from, at := s.find(c.Name)
	var e entry
	if from != nil {
		e = s.remove(from, at)
	}
	in := from
	if c.Rule != nil {
		in = s.routeNamed(c.Route)
		rule, err := load.ParseRule(s.file, in, c.Name, *c.Rule)
		if err != nil {
			return err
		}
		if e = (entry{Rule: rule, defined: rule, document: *c.Rule, placed: c.Placed}); in != from {
			at = 0
		}
	}
	if c.Deleted || in == nil {
		return nil
	}
	if err := e.adjust(c.Enabled, c.TTL); err != nil {
		return err
	}
	s.insert(in, at, e)
	return nil
}

// arrange puts each placed rule just before the nearest rule that followed it and is still there, or else last.
func (s *state) arrange(in *config.Route, order []string) {
	next := ""
	for _, name := range slices.Backward(order) {
		at := s.position(in, name)
		if at < 0 {
			continue
		}
		if s.routes[in.Index][at].placed {
			e := s.remove(in, at)
			if at = s.position(in, next); at < 0 {
				at = len(s.routes[in.Index])
			}
			s.insert(in, at, e)
		}
		next = name
	}
}
