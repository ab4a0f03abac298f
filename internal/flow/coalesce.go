package flow

import (
	"larder/httpparse"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// miss gets the exchange a response that is not in the zone: by leading a fetch, or by sharing
// another's. x.object is the stale one, if there is one. A leader comes here twice: to start its
// flight, and after a second lookup, to fetch.
func (x *Exchange) miss() step {
	switch {
	case x.ask.OnlyIfCached() && !x.background:
		return x.reply(errNotCached)
	case x.head && !x.object.Present():
		x.outcome.Reason = policy.ReasonHead
		return x.fetch(order{})
	case x.search.Leading() && x.mayBorrow():
		return borrowing
	case x.search.Leading():
		return x.fetch(x.orderFor())
	}
	x.endSearches()
	var arriving cache.Object
	role := x.search.Join(&arriving, x.mayCollapse())
	switch {
	case role == cache.Leader:
		// Any of the rules may be the one to store, and a removal under its key must not be missed.
		for _, s := range x.searches {
			if s != x.search {
				s.Lead()
			}
		}
		return x.again() // the last flight may have stored the object since the lookup
	case x.background:
		arriving.Release()
		return finished
	case role == cache.Waiter:
		return following
	}
	return x.ride(&arriving)
}

// mayCollapse reports whether this request and others for its key are likely to be able to use one response.
func (x *Exchange) mayCollapse() bool {
	return x.background || x.rule.Config.Wait && !x.alone && !x.head && !x.personal() &&
		x.outcome.Forward != policy.ForwardRequest && x.search.Refused(x.now()) == cache.NotRefused
}

// personal reports whether the request makes it unlikely that its response is stored, or has
// conditions that only the origin may judge.
func (x *Exchange) personal() bool {
	r := &x.request
	return x.ask.NoStore() || r.Has(httpparse.Authorization) && !x.options().Force ||
		r.Has(httpparse.IfMatch) || r.Has(httpparse.IfUnmodifiedSince)
}

// follow waits for the head of another request's fetch.
func (x *Exchange) follow() step {
	landed, failure, declined := x.search.Answered()
	if limit := x.rule.Config.WaitTimeout; !landed && (limit == 0 || x.before(limit)) {
		return waiting
	}
	x.search.End()
	x.outcome.Collapsed = landed
	if failure != nil {
		return x.originFailed(failure)
	}
	x.alone = !landed || declined
	return x.again()
}

// ride takes a response that is still arriving.
func (x *Exchange) ride(arriving *cache.Object) step {
	x.releaseObject()
	x.object = *arriving
	if policy.Use(x.options(), &x.object.Freshness, &x.ask, x.now()) != policy.Fresh {
		x.alone = true
		return x.again()
	}
	x.outcome.Collapsed = true
	return x.deliver()
}

// refuse tells those who wait for this exchange that they will get nothing from it.
func (x *Exchange) refuse(failure *httpparse.Error) {
	for _, s := range x.searches {
		s.Decline(failure)
	}
}
