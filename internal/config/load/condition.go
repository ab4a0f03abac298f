package load

import (
	"os"

	"larder/internal/config"
	"larder/internal/rules/acl"
)

// readACLs comes after the listeners and upstreams, which a test may name.
func (l *loader) readACLs(t *table) {
	l.acls = acl.Scope{Dir: t.source.dir, LookupEnv: os.LookupEnv}
	for _, listener := range l.Listeners {
		l.acls.Listeners = append(l.acls.Listeners, listener.Name)
	}
	for _, upstream := range l.Upstreams {
		named := acl.Upstream{Name: upstream.Name}
		for _, server := range upstream.Servers {
			named.Servers = append(named.Servers, server.Name)
		}
		l.acls.Upstreams = append(l.acls.Upstreams, named)
	}
	for _, name := range t.names() {
		// One test at a time, so that each mistake has its own line.
		parsedList(t.named(name).filledList(), func(test string) (string, error) {
			return test, l.acls.Define(name, test)
		})
	}
}

func (l *loader) routeCondition(v value) *acl.Cond {
	cond, ok := parsed(v, l.acls.Compile)
	if ok && cond.Needs()&acl.NeedsResponse != 0 {
		v.fail("tests the response, but a route is chosen before there is one; move that test to a [[route.rule]]")
	}
	return cond
}

func (l *loader) readRuleCondition(t *table, rule *config.Rule) {
	when, unless := t.get("if"), t.get("unless")
	if when.set && unless.set {
		unless.fail("a rule takes if or unless, not both; join them in if, with ! before the tests that must fail")
	}
	rule.If, _ = parsed(when, l.acls.Compile)
	if opposite, ok := parsed(unless, l.acls.Compile); ok {
		rule.If = opposite.Not()
	}
	rule.IfText, _ = when.raw.(string)
	rule.UnlessText, _ = unless.raw.(string)
}
