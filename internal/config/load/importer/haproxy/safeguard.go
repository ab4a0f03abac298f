package haproxy

import (
	"net/netip"
	"slices"
	"strings"

	"larder/internal/config/load/importer/draft"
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

// keepCredentials puts Authorization back after each auth, which removes it, if a rule of the backend goes by it.
func keepCredentials(stages []stage, b *proxy) []stage {
	if !slices.ContainsFunc(b.rules, rule.readsCredentials) {
		return stages
	}
	const saved = "var(txn.credentials)"
	for i := range stages {
		var steps []step
		for _, s := range stages[i].steps {
			if s.arg(0) != "auth" {
				steps = append(steps, s)
				continue
			}
			sent := &condition{s.line, false, [][]term{{{test: []string{saved, "-m", "found"}}}}}
			steps = append(steps, step{directive{s.line, []string{"set-" + saved, "req.fhdr(Authorization)"}}, nil}, s,
				step{directive{s.line, []string{"set-header", "Authorization", "%[" + saved + "]"}}, sent})
		}
		stages[i].steps = steps
	}
	return stages
}

func (r rule) readsCredentials() bool {
	names := append(strings.Split(r.options["key"], "."), r.cond.samples()...)
	return slices.ContainsFunc(names, func(name string) bool {
		name = strings.ToLower(name)
		return name == "header_authorization" || strings.Contains(name, "(authorization")
	})
}

// checkRules switches off a rule that would see another response here than in nuster, and those that would then get its requests.
func (c *converter) checkRules(r *route) {
	b := r.backend
	if !c.runs(b, "cache") {
		return
	}
	var response []step
	for _, p := range append([]*proxy{b}, r.frontends...) {
		response = append(response, p.response...)
	}
	for i := range b.rules {
		b.rules[i].off = i > 0 && b.rules[i-1].off || c.Spend(len(response)) && !c.seesResponseAlike(b.rules[i], response)
	}
}

// seesResponseAlike matters because nuster judges a response after its actions, and Larder before them.
func (c *converter) seesResponseAlike(r rule, response []step) bool {
	changer := func(sample string) int {
		return slices.IndexFunc(response, func(s step) bool {
			return s.changes(sample) || s.arg(0) == "set-status" && sample == "status" ||
				strings.Contains(sample, "cook") && s.changes("hdr(set-cookie)")
		})
	}
	for _, sample := range r.cond.samples() {
		if at := changer(sample); at >= 0 && (onResponse(sample) || strings.HasPrefix(sample, "var(")) {
			c.Notice(r.line, "this rule and those after it are switched off: it tests %s, which line %d changes, but Larder "+
				"stores a response before any action runs; test the response as it arrives", sample, response[at].line)
			return false
		}
	}
	if at := changer("res.hdr(cache-control)"); at >= 0 && r.options["ttl"] == "auto" {
		c.Notice(r.line, "ttl auto goes by the server's Cache-Control, and not by what line %d makes of it", response[at].line)
	}
	if r.awaitsResponse() && r.cond.reads("path", "url", "base", "query", "req.", "cook") {
		c.Notice(r.line, "tests on the request and on the response can hold together here, so this rule may store what nuster did not")
	}
	return true
}

// takesSocketClients reports whether a test would hold for a client on a Unix socket, who has no address in HAProxy
// and 127.0.0.1 in Larder.
func (c *converter) takesSocketClients(test []string) bool {
	return c.hasSocket && test[0] == "src" && (slices.Contains(test, "-f") || slices.ContainsFunc(test[1:], draft.CoversLoopback))
}

// isLocal reports whether all who connect to the address come from loopback, as Larder sees it.
func (a address) isLocal() bool {
	ip, _ := netip.ParseAddr(a.host)
	return a.socket != "" || a.host == "localhost" || ip.IsLoopback()
}
