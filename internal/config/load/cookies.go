package load

import (
	"fmt"
	"regexp"
	"slices"

	"larder/internal/config"
	"larder/internal/rules/acl"
	"larder/internal/store/zone"
)

// This file warns of a rule that would give one user's pages to all.

var changesCookies = regexp.MustCompile(`^\s*(del|set|replace)-(header|value)\s+["']?(?i:cookie)["']?(\s|$)`)

// checkCookies takes the route's request actions as written. It is called before the route is listed.
func (l *loader) checkCookies(route *config.Route, actions value) {
	readsCookies := func(r *config.Route) bool { return r.If.Needs()&acl.NeedsCookies != 0 }
	changes := func(action value) bool {
		text, _ := action.raw.(string)
		return changesCookies.MatchString(text)
	}
	if route.Upstream == nil || route.If != nil || slices.ContainsFunc(l.Routes, readsCookies) ||
		route.Request.Needs()&acl.NeedsCookies != 0 || slices.ContainsFunc(actions.list(), changes) {
		return
	}
	if rule := cookieBlindRule(route); rule != nil {
		l.Cautions = append(l.Cautions, fmt.Sprintf("the rule %s gives every page a lifetime, whatever cookies its request has, "+
			"so a page made for one user can be served to all; add unless = \"{ req.hdr(Cookie) -m found }\" to the rule, "+
			"or request = [\"del-header Cookie\"] to the route if no page depends on cookies", rule.Name))
	}
}

// cookieBlindRule returns the rule that takes every GET, if it gives lifetimes and no rule up to it looks at cookies.
func cookieBlindRule(route *config.Route) *config.Rule {
	for _, rule := range route.Rules {
		switch {
		case !rule.Enabled || rule.Methods&config.MethodGet == 0:
		case rule.If.Needs()&acl.NeedsCookies != 0:
			return nil
		case rule.If != nil || rule.Path != "" && rule.Path != "/**" || len(rule.ParamIn) > 0:
		case rule.Place == zone.Place{} || rule.Policy.Auto && rule.Policy.DefaultTTL == 0 || slices.ContainsFunc(rule.Key, isCookie):
			return nil
		default:
			return rule
		}
	}
	return nil
}

func isCookie(part config.KeyPart) bool {
	return part.Kind == config.KeyCookie || part == config.KeyPart{Kind: config.KeyHeader, Name: "cookie"}
}
