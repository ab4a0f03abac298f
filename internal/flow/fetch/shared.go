package fetch

import (
	"larder/httpparse"
	"larder/internal/flow/lookup"
	"larder/internal/flow/route"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// readShared tries the candidates' keys in the shared tier, once for a request. What it finds is then in the zone,
// like any other object.
func (f *Fetch) readShared() step {
	r, l := &f.request, &f.lookup
	if f.sharedRead == 0 && (!r.Cache().Shares() || l.Shared != lookup.SharedUntried ||
		r.Outcome.Forward == policy.ForwardRequest || l.Search.Refused(r.Now()) != cache.NotRefused) {
		return f.ask(f.firstOrder())
	}
	for l.Shared = lookup.SharedMissed; ; f.sharedRead++ {
		if f.sharedRead > 0 {
			switch s := l.Searches[f.sharedRead-1]; s.SharedResult() {
			case cache.Pending:
				return waiting
			case cache.Found:
				l.Shared = lookup.SharedFound
				return f.end(Result{Kind: LookAgain})
			default:
				if !s.Leading() { // it was found, and could not be stored
					return f.end(Result{Kind: LookAgain})
				}
			}
		}
		if f.sharedRead == len(l.Searches) {
			return f.ask(f.firstOrder())
		}
		s := l.Searches[f.sharedRead]
		s.ReadShared(f.needFor(s))
	}
}

// needFor takes only a fresh object: to revalidate is as easy with the one that is here.
func (f *Fetch) needFor(s *cache.Search) cache.Need {
	r, l := &f.request.Request, &f.lookup
	var rules []*route.Rule
	for _, c := range l.Candidates {
		if c.Search == s {
			rules = append(rules, c.Rule)
		}
	}
	var ask policy.Ask
	ask.Read(&rules[0].Config.Policy, &r.Request)
	now := r.Now()
	need := cache.Need{Whole: !r.IsHead() && !f.refreshes() && !r.Has(httpparse.Range)}
	need.Terms = func(o *cache.Object) (cache.Terms, bool) {
		rule := rules[0]
		for _, other := range rules {
			if other.ID == o.Rule {
				rule = other
			}
		}
		return lookup.TermsOf(rule.Config, &o.Freshness, now), policy.Use(&rule.Config.Policy, &o.Freshness, &ask, now) == policy.Fresh
	}
	if s == l.Search && l.Object.Present() {
		need.Stale = &l.Object
	}
	return need
}
