package manager

import (
	"bytes"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"larder/httpparse"
	"larder/internal/flow/route"
	"larder/internal/rules/acl"
	"larder/internal/store/cache"
)

// A label has the URL of the one request that filled its object, as that request spelt it. A matcher also takes the
// objects that answer for a selected URL under another spelling, or through a key that leaves a part of the URL out.

// A matcher is safe for concurrent use.
type matcher = func(*cache.Label) bool

func everything(*cache.Label) bool { return true }

// either and both leave out a nil a.
func either(a, b matcher) matcher {
	if a == nil {
		return b
	}
	return func(l *cache.Label) bool { return a(l) || b(l) }
}

func both(a, b matcher) matcher {
	if a == nil {
		return b
	}
	return func(l *cache.Label) bool { return a(l) && b(l) }
}

// keySet holds the fingerprints of rules.
type keySet map[[8]byte]bool

func keysOf(table *route.Table, wanted func(*route.Route, *route.Rule) bool) keySet {
	set := keySet{}
	for _, r := range table.Routes {
		for _, rule := range r.Rules {
			if wanted(r, rule) {
				set[rule.Fingerprint()] = true
			}
		}
	}
	return set
}

func (s keySet) has(l *cache.Label) bool { return len(l.Key) >= 8 && s[[8]byte(l.Key)] }

// criteria serves every selection but the name of a rule or route.
func (s selection) criteria(table *route.Table) (p cache.Purge, err error) {
	if s.host != anyHost && s.by != "name" {
		p.Match = onHost(s.host, table)
	}
	if (s.by == "prefix" || s.by == "glob" || s.by == "path") && s.value[0] != '/' {
		return p, badRequest("%s: %q can match nothing; start it with /", s.by, s.value)
	}
	match := everything
	switch s.by {
	case "tag":
		if p.Tags = strings.FieldsFunc(s.value, func(r rune) bool { return r == ',' || r == ' ' || r == '\t' }); len(p.Tags) == 0 {
			return p, badRequest("tag: %q names no tag", s.value)
		}
		return p, nil
	case "prefix":
		match = withPrefix(s.value, table)
	case "glob":
		match = onPath(route.Glob(s.value))
		if plain := decoded(s.value); plain != s.value {
			match = either(match, onPath(route.Glob(plain)))
		}
	case "path":
		match = atPath(s.value)
	case "regex":
		pattern, err := regexp.Compile(s.value)
		if err != nil {
			return p, badRequest("regex: %v", err)
		}
		match = onPath(pattern.Match)
	}
	p.Match = both(p.Match, match)
	return p, nil
}

// namedIn matches the objects of r that a name covers, and is nil if the name is neither r's nor one of its rules'.
func namedIn(r *route.Route, name string, table *route.Table) matcher {
	if r.Config.Name == name {
		return ofRoute(r, table)
	}
	for _, rule := range r.Rules {
		if rule.Config.Name == name {
			return func(l *cache.Label) bool { return l.Rule == rule.ID }
		}
	}
	return nil
}

// ofRoute takes what the route's rules have stored, and what they would find. A cache zone that is the route's alone
// is emptied, which includes the objects of rules that the configuration no longer has.
func ofRoute(r *route.Route, table *route.Table) matcher {
	shares := func(other *route.Route) bool { return other != r && other.Config.Zone == r.Config.Zone }
	if !r.Config.KV && !slices.ContainsFunc(table.Routes, shares) {
		return everything
	}
	keys, ids := keySet{}, map[uint32]bool{}
	for i, fingerprint := range r.Fingerprints() {
		keys[fingerprint], ids[r.Rules[i].ID] = true, true
	}
	return func(l *cache.Label) bool { return ids[l.Rule] || keys.has(l) }
}

// onHost ignores the port unless host has one. A label without a port stands for that of either scheme.
func onHost(host string, table *route.Table) matcher {
	nameBytes, port := route.SplitHost([]byte(strings.ToLower(host)))
	name, isDefault := string(nameBytes), string(port) == "80" || string(port) == "443"
	hostless := keysOf(table, func(r *route.Route, rule *route.Rule) bool { return rule.KeyLacksHost() && r.TakesHost(name) })
	return func(l *cache.Label) bool {
		itsName, itsPort := route.SplitHost(l.Host)
		samePort := len(port) == 0 || bytes.Equal(itsPort, port) || isDefault && len(itsPort) == 0
		return samePort && httpparse.EqualFold(itsName, name) || hostless.has(l)
	}
}

// onPath tests a path as it was sent, and normalised.
func onPath(test func(path []byte) bool) matcher {
	return func(l *cache.Label) bool { return test(l.Path) || !l.IsNormal() && test(l.NormalPath()) }
}

func atPath(path string) matcher {
	normal := acl.NormalPath([]byte(path))
	return func(l *cache.Label) bool { return bytes.Equal(l.NormalPath(), normal) }
}

// withPrefix does not clean a partial path of dots, as "/." would then become "/".
func withPrefix(prefix string, table *route.Table) matcher {
	path, query, hasQuery := strings.Cut(prefix, "?")
	if !hasQuery {
		sent, plain := []byte(path), []byte(decoded(path))
		escaped := !bytes.Equal(sent, plain)
		return onPath(func(path []byte) bool { return bytes.HasPrefix(path, sent) || escaped && bytes.HasPrefix(path, plain) })
	}
	// One object too many costs a cache a fetch, but a value would be lost.
	anyQuery := keysOf(table, func(r *route.Route, rule *route.Rule) bool { return rule.KeyLacksQuery() && !r.Config.KV })
	start := []byte(query)
	return both(func(l *cache.Label) bool { return bytes.HasPrefix(l.Query, start) || anyQuery.has(l) }, atPath(path))
}

// decoded returns text as it is if it has a malformed escape.
func decoded(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}
