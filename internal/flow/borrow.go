package flow

import (
	"larder/httpparse"
	"larder/internal/flow/route"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// mayBorrow reports whether a leader should look into the shared tier before it asks the origin. It does so once.
func (x *Exchange) mayBorrow() bool {
	return x.cache().Shares() && x.sought == 0 && x.outcome.Forward != policy.ForwardRequest && x.search.Refused(x.now()) == cache.NotRefused
}

// borrow tries the candidates' keys in order. What it finds is then in the zone, like any other object.
func (x *Exchange) borrow() step {
	for {
		if x.sought > 0 {
			switch x.searches[x.sought-1].SharedResult() {
			case cache.Pending:
				return waiting
			case cache.Found:
				x.borrowed = true
				return x.again()
			default:
			}
		}
		if x.sought == len(x.searches) {
			return x.again()
		}
		s := x.searches[x.sought]
		s.ReadShared(x.wishFor(s))
		x.sought++
	}
}

// wishFor takes only a fresh object: to revalidate is as easy with the one that is here.
func (x *Exchange) wishFor(s *cache.Search) cache.Need {
	var rules []*route.Rule
	for _, c := range x.candidates {
		if c.search == s {
			rules = append(rules, c.rule)
		}
	}
	var ask policy.Ask
	ask.Read(&rules[0].Config.Policy, &x.request)
	now := x.now()
	wish := cache.Need{Whole: !x.head && !x.background && !x.request.Has(httpparse.Range)}
	wish.Terms = func(o *cache.Object) (cache.Terms, bool) {
		rule := rules[0]
		for _, other := range rules {
			if other.ID == o.Rule {
				rule = other
			}
		}
		return termsOf(rule.Config, &o.Freshness, now), policy.Use(&rule.Config.Policy, &o.Freshness, &ask, now) == policy.Fresh
	}
	if s == x.search && x.object.Present() {
		wish.Stale = &x.object
	}
	return wish
}
