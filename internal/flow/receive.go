package flow

import (
	"larder/httpparse"
	"larder/internal/rules/acl"
	"larder/internal/rules/policy"
)

// receive is the first step. It settles who the client is, and answers what is for the proxy itself.
func (x *Exchange) receive() step {
	if x.worker.proxy.log.Wants() != 0 {
		x.noteArrival()
	}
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

// dispatch sends a request that has its route to a value, to the lookup, or straight to the origin.
func (x *Exchange) dispatch() step {
	r := &x.request
	if r.Has(httpparse.Authorization) && x.routing.manager != nil {
		x.routing.manager.RemoveToken(r) // only now, since a route or an action may ask for the same secret
	}
	switch {
	case x.route.Config.KV:
		return x.beginValue()
	case x.loggedIn():
		x.outcome.Forward = policy.ForwardBypass
		return x.fetch(order{upgrade: r.Has(httpparse.Upgrade) && x.asksToSwitch()})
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
