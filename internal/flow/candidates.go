package flow

import (
	"bytes"

	"larder/internal/flow/route"
	"larder/internal/rules/acl"
	"larder/internal/store/cache"
	"larder/internal/store/zone"
)

// A candidate is a rule that may turn out to be the one that applies.
type candidate struct {
	rule    *route.Rule
	certain bool          // it applies whatever the response is, unless an earlier one does
	search  *cache.Search // nil if the rule stores nothing
}

// chooseRules lists the rules that may apply, up to the first that certainly does.
func (x *Exchange) chooseRules(method []byte) {
	now := x.now()
	for _, rule := range x.route.Rules {
		match := rule.Match(&x.env, method, now)
		// A body that the rule does not look at could choose a response for everyone.
		if match == acl.No || x.request.Length != 0 && !rule.NeedsBody() {
			continue
		}
		x.candidates = append(x.candidates, candidate{rule, match == acl.Yes, x.searchFor(rule, method)})
		if match == acl.Yes {
			return
		}
	}
}

// searchFor returns the search for the rule's key, which an earlier rule may have begun.
func (x *Exchange) searchFor(rule *route.Rule, method []byte) *cache.Search {
	place, count := rule.Config.Place, len(x.searches)
	if place == (zone.Place{}) {
		return nil
	}
	if count == cap(x.searches) {
		x.searches = append(x.searches, nil)[:count]
	}
	spare := &x.searches[:count+1][count]
	if *spare == nil {
		*spare = new(cache.Search)
	}
	s := *spare
	s.Key = rule.AppendKey(s.Key[:0], &x.env, method, x.env.HTTPS)
	for _, earlier := range x.searches {
		if bytes.Equal(earlier.Key, s.Key) {
			return earlier
		}
	}
	s.Hop = x.hop()
	s.Begin(x.cache(), &x.request, x.task, place)
	x.searches = x.searches[:count+1]
	return s
}

// adopt settles on a key, and on the rule with that key which stored the object, or else the first.
func (x *Exchange) adopt(s *cache.Search) {
	x.search, x.rule = s, nil
	for _, c := range x.candidates {
		if c.search == s && (x.rule == nil || c.rule.ID == x.object.Rule) {
			x.rule = c.rule
		}
	}
	x.ask.Read(x.options(), &x.request)
}
