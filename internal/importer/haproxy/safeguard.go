package haproxy

import (
	"net/netip"
	"slices"
	"strings"

	"larder/internal/importer/draft"
)

// This file is for what Larder would store or let through, and nuster would not, if the lines were only translated.

// conditions returns those of a section's actions on the request, of its choices of a backend, and of its rules.
func (p *proxy) conditions() (all []*condition) {
	for _, s := range slices.Concat(p.admission, p.request, p.redirects) {
		all = append(all, s.cond)
	}
	for _, ch := range p.choices {
		all = append(all, ch.cond)
	}
	for _, r := range p.rules {
		all = append(all, r.cond)
	}
	return slices.DeleteFunc(all, func(cond *condition) bool { return cond == nil })
}

// reads reports whether the condition has a sample, or a predefined ACL, whose name starts in one of these ways.
func (cond *condition) reads(prefixes ...string) bool {
	fits := func(name string) bool { return hasPrefix(name, prefixes...) }
	return cond != nil && (slices.ContainsFunc(cond.samples(), fits) ||
		slices.ContainsFunc(slices.Concat(cond.rows...), func(t term) bool { return fits(t.predefined) }))
}

// goesByMethod reports whether any condition on the way to the route, or in it, tests the method. A variable may hold it.
func (c *converter) goesByMethod(r *route) bool {
	return slices.ContainsFunc(append([]*proxy{r.backend}, r.frontends...), func(p *proxy) bool {
		return slices.ContainsFunc(p.conditions(), func(cond *condition) bool { return c.Spend(1) && cond.reads("method", "METH_", "var(") })
	})
}

// nosqlMethods refuses PUT and HEAD, as nuster does, where they would get past a test for POST or GET.
func (c *converter) nosqlMethods(r *route) []step {
	if !c.runs(r.backend, "nosql") || !c.goesByMethod(r) {
		return nil
	}
	line := r.backend.engine.line
	other := &condition{line, true, [][]term{{{test: []string{"method", "GET", "POST", "DELETE"}}}}}
	return []step{{directive{line, []string{"deny", "deny_status", "405", "hdr", "Allow", "GET, POST, DELETE"}}, other}}
}

// checkRules is for rules that would see another message here than in nuster.
func (c *converter) checkRules(r *route) {
	b := r.backend
	if !c.runs(b, b.engine.arg(1)) {
		return
	}
	var request, response []step
	for _, p := range append([]*proxy{b}, r.frontends...) {
		request, response = append(request, p.request...), append(response, p.response...)
	}
	auth := slices.IndexFunc(request, func(s step) bool { return s.arg(0) == "auth" })
	for _, rule := range b.rules {
		if auth >= 0 && rule.readsCredentials() {
			c.Fail(rule.line, "this rule tells users apart by Authorization, which Larder removes when line %d has accepted it; "+
				"copy it to another header above that line, and use that", request[auth].line)
		}
		if c.runs(b, "cache") && c.Spend(len(response)) {
			c.checkResponseIsSeenAlike(rule, response)
		}
	}
}

func (r rule) readsCredentials() bool {
	names := append(strings.Split(r.options["key"], "."), r.cond.samples()...)
	return slices.ContainsFunc(names, func(name string) bool {
		name = strings.ToLower(name)
		return name == "header_authorization" || strings.Contains(name, "(authorization")
	})
}

// checkResponseIsSeenAlike matters because nuster judges a response after its actions, and Larder before them.
func (c *converter) checkResponseIsSeenAlike(r rule, response []step) {
	changer := func(sample string) int {
		return slices.IndexFunc(response, func(s step) bool {
			return s.changes(sample) || s.arg(0) == "set-status" && sample == "status" ||
				strings.Contains(sample, "cook") && s.changes("hdr(set-cookie)")
		})
	}
	for _, sample := range r.cond.samples() {
		if at := changer(sample); at >= 0 && (onResponse(sample) || strings.HasPrefix(sample, "var(")) {
			c.Fail(r.line, "this tests %s, which line %d changes, but Larder stores a response before any action runs; "+
				"test the response as it arrives", sample, response[at].line)
		}
	}
	if at := changer("res.hdr(cache-control)"); at >= 0 && r.options["ttl"] == "auto" {
		c.Notice(r.line, "ttl auto goes by the server's Cache-Control, and not by what line %d makes of it", response[at].line)
	}
	if r.awaitsResponse() && r.cond.reads("path", "url", "base", "query", "req.", "cook") {
		c.Notice(r.line, "tests on the request and on the response can hold together here, so this rule may store what nuster did not")
	}
}

// checkSocketClients matters because a client on a Unix socket has no address in HAProxy, and 127.0.0.1 in Larder.
func (c *converter) checkSocketClients(f *proxy, bindLine int) {
	sections := []*proxy{f}
	for _, ch := range f.choices {
		if !slices.Contains(sections, ch.backend) {
			sections = append(sections, ch.backend)
		}
	}
	for _, p := range sections {
		for _, cond := range p.conditions() {
			if c.Spend(1) && (cond.reads("LOCALHOST") || slices.ContainsFunc(cond.tests(), testsLoopback)) {
				c.Fail(cond.line, "clients on the Unix socket of line %d count as 127.0.0.1 in Larder, and so would pass this test; "+
					"take that address out of it, or give the socket a frontend of its own", bindLine)
			}
		}
	}
}

func testsLoopback(test []string) bool {
	return test[0] == "src" && slices.ContainsFunc(test[1:], draft.CoversLoopback)
}

// isLocal reports whether all who connect to the address come from loopback, as Larder sees it.
func (a address) isLocal() bool {
	ip, _ := netip.ParseAddr(a.host)
	return a.socket != "" || a.host == "localhost" || ip.IsLoopback()
}
