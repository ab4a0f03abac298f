package nginx

import (
	"cmp"
	"slices"
	"strings"

	"larder/internal/config/load/importer/draft"
)

type location struct {
	*statement
	modifier, pattern string
}

func locationOf(s *statement) location {
	if len(s.args) > 1 {
		return location{s, s.arg(0), s.arg(1)}
	}
	pattern := s.arg(0)
	for _, modifier := range []string{"=", "~*", "~", "^~", "@"} {
		if rest, ok := strings.CutPrefix(pattern, modifier); ok {
			return location{s, modifier, rest}
		}
	}
	return location{s, "", pattern}
}

// locations returns a server's in the order in which the first that matches is the one that nginx takes.
func (c *converter) locations(server *statement) (all []location) {
	ranks := map[string]int{"=": 1, "^~": 2, "~": 3, "~*": 3, "": 4}
	for _, s := range server.all("location") {
		if l := locationOf(s); ranks[l.modifier] > 0 {
			all = append(all, l)
		} else if l.modifier != "@" {
			c.lack(s)
		}
	}
	slices.SortStableFunc(all, func(a, b location) int {
		if order := cmp.Compare(ranks[a.modifier], ranks[b.modifier]); order != 0 || strings.HasPrefix(a.modifier, "~") {
			return order
		}
		return cmp.Compare(len(b.pattern), len(a.pattern))
	})
	return all
}

// condition is "" for the location that takes every path.
func (l location) condition(all []location) string {
	if l.modifier == "" && l.pattern == "/" {
		return ""
	}
	tests := map[string]string{"=": "path", "~": "path_reg", "~*": "path_reg -i", "^~": "path_beg", "": "path_beg"}
	pattern := l.pattern
	if strings.HasPrefix(pattern, "-") {
		pattern = `\` + pattern // Only an expression can start so, and it is no flag.
	}
	terms := []string{"{ " + tests[l.modifier] + " " + draft.Words(pattern) + " }"}
	for _, other := range all {
		// ^~ counts only where it is the longest prefix.
		if l.modifier == "^~" && other.modifier == "" && strings.HasPrefix(other.pattern, l.pattern) {
			terms = append(terms, "!{ path_beg "+draft.Words(other.pattern)+" }")
		}
	}
	return strings.Join(terms, " ")
}

func (c *converter) writeLocations(s site, in scope) {
	if answer := s.server.all("return"); answer != nil {
		c.writeAnswer(c.openRoute(s, s.server.line, "/"), answer[0].line, c.answer(answer[0], in), in)
		return
	}
	all := c.locations(s.server)
	c.writeSlashRedirects(s, in, all)
	for _, l := range all {
		if !c.Spend(len(l.block) + (in[0].settings()+in[1].settings())/16) {
			return
		}
		t := c.openRoute(s, l.line, l.pattern)
		condition := l.condition(all)
		if condition != "" {
			t.Set(l.line, "if", draft.Syntax(condition))
		}
		if c.writeLocation(t, in.enter(l.statement)); condition == "" {
			return
		}
	}
	// Without this, other paths would go on to the default server's routes.
	c.writeAnswer(c.openRoute(s, s.server.line, "rest"), s.server.line, action(s.server.line, "deny", "deny_status", "404"), in)
}

func (c *converter) openRoute(s site, line int, path string) *draft.Table {
	t := c.Element(line, "route")
	name := cmp.Or(scope{s.server}.last("server_name").arg(0), "server")
	t.Set(line, "name", c.routeNames.Take(strings.TrimSuffix(name+":"+strings.Trim(path, "/"), ":")))
	if s.listeners != nil {
		t.Set(line, "listeners", s.listeners)
	}
	if s.hosts != nil {
		t.Set(s.server.all("server_name")[0].line, "hosts", s.hosts)
	}
	return t
}

func (c *converter) writeAnswer(t *draft.Table, line int, actions []draft.Value, in scope) {
	name, isNew := c.once(c.upstreamNames, "none")
	if isNew {
		c.NoServers(line, name)
	}
	t.Set(line, "upstream", name)
	c.writeActions(t, actions, in)
}

// writeActions ends a route.
func (c *converter) writeActions(t *draft.Table, request []draft.Value, in scope) {
	response := c.headersForClient(in)
	t.List("request", append(c.saves, request...))
	t.List("response", response)
	c.changed, c.saves, c.withheld = nil, nil, nil
}

func (c *converter) writeLocation(t *draft.Table, in scope) {
	here := in[:1]
	c.check(in[0], "set return memcached_pass proxy_pass "+inherited)
	switch answer, pool, origin := here.all("return"), here.last("memcached_pass"), here.last("proxy_pass"); {
	case answer != nil:
		c.writeAnswer(t, answer[0].line, c.answer(answer[0], in), in)
	case pool != nil:
		request := c.writeMemcached(t, pool, in)
		c.writeActions(t, append(request, c.access(in)...), in)
	case origin != nil:
		c.checkSets(in)
		for _, page := range in.all("error_page") {
			c.passOver(page, slices.Contains(in[0].block, page))
		}
		t.Set(origin.line, "upstream", c.upstream(origin, in))
		c.writeActions(t, append(c.headersForOrigin(in), c.access(in)...), in)
	case in.deniesAll():
		c.writeAnswer(t, in[0].line, c.access(in), in)
	default:
		c.Fail(in[0].line, "this location serves files, which Larder does not; give it a memcached_pass or a proxy_pass")
		c.writeAnswer(t, in[0].line, nil, in)
	}
}

func (in scope) deniesAll() bool {
	rules := in.all("allow", "deny")
	return rules != nil && rules[0].name == "deny" && rules[0].arg(0) == "all"
}

// writeMemcached returns the actions that the key and the fallback need.
func (c *converter) writeMemcached(t *draft.Table, pass *statement, in scope) (request []draft.Value) {
	var key *statement
	var namespace draft.Value
	for _, s := range slices.Concat(in[1].all("set"), in[0].all("set")) {
		switch {
		case s.arg(0) == "$memcached_key":
			key = s
		case s.arg(0) == "$memcached_namespace" && !strings.Contains(s.arg(1), "$"):
			namespace = draft.Value{Line: s.line, Data: s.arg(1)}
		default:
			c.lack(s)
		}
	}
	t.Set(pass.line, "memcached", c.pool(c.blockOf(pass.line, pass.arg(0)), in, namespace))
	fallback := c.fallback(in)
	if fallback != nil {
		request = c.headersForOrigin(fallback)
	}
	if key == nil {
		c.Fail(pass.line, `the key is missing; add set $memcached_key "$uri$is_args$args"`)
	} else if key.arg(1) != "$uri$is_args$args" {
		t.Set(key.line, "memcached_key", draft.Syntax(c.format(key.line, key.arg(1), &request)))
	}
	t.Set(in.defaultType().line, "content_type", in.defaultType().arg(0))
	if fallback != nil {
		origin := fallback.last("proxy_pass")
		t.Set(origin.line, "upstream", c.upstream(origin, fallback))
	}
	return request
}

// fallback returns the named location that takes a miss, or nil.
func (c *converter) fallback(in scope) (found scope) {
	for _, page := range in.all("error_page") {
		if !slices.Contains(page.args, "404") || !page.leadsToLocation() {
			c.passOver(page, true)
			continue
		}
		target, locations := page.args[len(page.args)-1], in[1].all("location")
		at := slices.IndexFunc(locations, func(s *statement) bool { return s.arg(0) == target })
		if at < 0 || target[0] != '@' || locations[at].all("proxy_pass") == nil {
			c.Fail(page.line, "a miss can only go to a named location with a proxy_pass, as in error_page 404 = @fallback")
			continue
		}
		// The two locations become one route, so the second can have no rules of its own.
		c.check(locations[at], "proxy_pass proxy_set_header proxy_connect_timeout proxy_read_timeout default_type")
		c.checkOwnHeaders(in[0], target)
		c.Notice(page.line, "%s takes all that memcached does not answer: misses, failures, and methods other than GET and HEAD", target)
		if found = in[1:].enter(locations[at]); in[:1].all("allow", "deny") != nil && found.all("allow", "deny") != nil {
			c.Fail(page.line, "%s lets in other clients than this location, and Larder has one route for both; move allow and deny to the server", target)
		}
	}
	return found
}

// leadsToLocation tells an error_page that hands the request on from one that only dresses an error.
func (s *statement) leadsToLocation() bool {
	handsOn := slices.ContainsFunc(s.args, func(arg string) bool { return strings.HasPrefix(arg, "@") || strings.HasPrefix(arg, "=") })
	return handsOn && s.args[len(s.args)-1] != ""
}

// passOver reports an error_page that is no fallback for memcached. meant says that it was written for this location.
func (c *converter) passOver(page *statement, meant bool) {
	if meant && page.leadsToLocation() {
		c.Fail(page.line, "Larder hands a request on only from memcached, with an error_page that has 404")
	} else {
		c.Notice(page.line, "error_page has no effect, except to hand memcached's misses on")
	}
}
