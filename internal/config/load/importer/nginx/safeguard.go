package nginx

import (
	"slices"
	"strings"

	"larder/internal/config/load/importer/draft"
)

// This file is for what Larder would let through, and nginx would not, if the directives were only translated.

// writeSlashRedirects does what nginx does unasked for a location that ends in a slash and passes requests on. Otherwise
// /admin would get to the origin through "location /", past the rules of /admin/.
func (c *converter) writeSlashRedirects(s site, in scope, all []location) {
	literal := slices.DeleteFunc(slices.Clone(all), func(l location) bool { return strings.HasPrefix(l.modifier, "~") })
	taken := map[string]bool{"": true}
	for _, l := range literal {
		taken[l.pattern] = true
	}
	for _, l := range literal {
		bare, slashed := strings.CutSuffix(l.pattern, "/")
		if !slashed || taken[bare] || l.named([]string{"proxy_pass", "memcached_pass"}) == nil {
			continue
		}
		taken[bare] = true
		t := c.openRoute(s, l.line, bare+".slash")
		t.Set(l.line, "if", draft.Syntax("{ "+draft.Words("path", "--", bare)+" }"))
		c.writeAnswer(t, l.line, action(l.line, "redirect", "prefix", "/", "code", "301", "append-slash"), in.enter(l.statement))
	}
}

// checkSets warns of a set that changes the request, or what a variable of nginx's own says of it.
func (c *converter) checkSets(in scope) {
	for _, s := range slices.Concat(in[1].named([]string{"set"}), in[0].all("set")) {
		if family, _, _ := strings.Cut(s.arg(0), "_"); slices.Contains([]string{"$args", "$arg", "$http", "$cookie"}, family) {
			c.Notice(s.line, "set %s has no effect: the origin gets the request as it came", s.arg(0))
		}
	}
}

// takesSocketClients reports whether an allow or a deny would hold for a client on a Unix socket, who has no address
// in nginx and 127.0.0.1 in Larder.
func takesSocketClients(rule *statement, in scope) bool {
	return draft.CoversLoopback(rule.arg(0)) && slices.ContainsFunc(in[1].named([]string{"listen"}), func(listen *statement) bool {
		return strings.HasPrefix(listen.arg(0), "unix:")
	})
}

// checkOwnHeaders is for a location with a fallback. nginx adds its headers to memcached's pages alone, and Larder has
// one route for both.
func (c *converter) checkOwnHeaders(location *statement, target string) {
	for _, s := range location.all("add_header") {
		name := strings.ToLower(s.arg(0))
		if strings.Contains(name, "-control") || name == "expires" || name == "set-cookie" {
			c.withheld = append(c.withheld, s)
			c.Notice(s.line, "%s is left out, since it would go on the responses of %s too, which may be private; "+
				"move it to the server if it suits them", s.arg(0), target)
		} else {
			c.Notice(s.line, "the responses of %s get this location's headers too, in place of the server's", target)
		}
	}
}
