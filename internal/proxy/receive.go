package proxy

import (
	"bytes"
	"errors"
	"io"

	"larder/httpparse"
	"larder/internal/acl"
	"larder/internal/cache"
	"larder/internal/policy"
	"larder/internal/route"
	"larder/internal/upstream"
	"larder/internal/zone"
)

// maxGathered is the longest request body that conditions and keys can read. A longer one is passed on uncached.
const maxGathered = 64 << 10

var goOn = Head{Status: 100, Lines: []byte("HTTP/1.1 100 Continue\r\n")}

// A candidate is a rule that may turn out to be the one that applies.
type candidate struct {
	rule    *route.Rule
	certain bool          // it applies whatever the response is, unless an earlier one does
	search  *cache.Search // nil if the rule stores nothing
}

// receive answers what is for the proxy itself.
func (x *Exchange) receive() step {
	r := &x.request
	x.head = string(r.Method) == "HEAD"
	if x.routing.trusts(x.peer.address) {
		x.believeProxy()
	} else {
		x.withholdClaims()
	}
	if x.routing.needs != 0 {
		x.meter()
	}
	if r.Path == nil {
		return x.reply(errConnect)
	}
	if x.routing.manager != nil {
		if next, taken := x.intercept(); taken {
			return next
		}
	}
	switch {
	case r.Has(httpparse.MaxForwards) && hopsLeft(r) == 0:
		return x.replyAsLastHop()
	case r.Length != 0:
		x.retain() // reading the body reuses the buffer that the head is in
	}
	return x.findRoute()
}

func (x *Exchange) findRoute() step {
	table := x.routing.table
	if table.Needs&acl.NeedsBody != 0 && x.mustGather(findingRoute) {
		return gathering
	}
	switch x.route = table.Find(x.listener.Index, &x.env); {
	case x.route == nil:
		return x.reply(errNoRoute)
	case x.routing.requestActions(x.route) != nil:
		return acting
	}
	return x.dispatch()
}

// mustGather reports whether the request has a body that can be read and has not been. The flow then goes on at next.
func (x *Exchange) mustGather(next step) bool {
	if x.request.Length == 0 || x.request.Length > maxGathered || x.gatherFor != receiving {
		return false
	}
	x.gatherFor = next
	x.inviteBody()
	return true
}

// inviteBody answers Expect for a body that the proxy reads itself.
func (x *Exchange) inviteBody() {
	if x.request.Continue {
		x.client.WriteInterim(&goOn)
		x.request.Continue = false
	}
}

// gather reads the request's body, or a little more than the limit.
func (x *Exchange) gather() step {
	limit := maxGathered
	if x.gatherFor == managing {
		limit = maxManagerBody
	}
	for len(x.gathered) <= limit {
		p, err := x.client.ReadBody()
		switch {
		case errors.Is(err, io.EOF):
			x.request.Length, x.env.Body = int64(len(x.gathered)), x.gathered
			return x.gatherFor
		case err != nil:
			return x.reply(upstream.Failure(err))
		case len(p) == 0:
			return waiting
		}
		x.gathered = append(x.gathered, p...)
		x.client.DiscardBody(len(p))
	}
	return x.gatherFor
}

// dispatch sends the request on its route's way.
func (x *Exchange) dispatch() step {
	r := &x.request
	switch {
	case x.route.Config.KV:
		return x.beginValue()
	case r.Length != 0 && x.route.NeedsBody(&x.env, r.Method, x.now()) && x.mustGather(dispatching):
		return gathering
	case r.Has(httpparse.Upgrade) && x.asksToSwitch():
		x.outcome.Forward = policy.ForwardBypass
		return x.fetch(order{upgrade: true})
	}
	if x.chooseRules(x.request.Method); len(x.searches) > 0 {
		x.outcome.Forward = policy.ForwardURIMiss
		return lookingUp
	}
	x.outcome.Forward = policy.ForwardBypass
	if !x.head && string(x.request.Method) != "GET" && len(x.candidates) == 0 {
		x.outcome.Forward = policy.ForwardMethod
	}
	return x.fetch(order{})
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
	s.Begin(x.cache(), &x.request, x.task, place)
	x.searches = x.searches[:count+1]
	return s
}

func (x *Exchange) cache() *cache.Cache { return x.routing.Cache(x.route.Config.Zone.Index) }

func (x *Exchange) options() *policy.Options { return &x.rule.Config.Policy }
