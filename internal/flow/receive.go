package flow

import (
	"larder/httpparse"
	"larder/internal/flow/admin"
	"larder/internal/flow/fetch"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
	"larder/internal/msg"
	"larder/internal/rules/acl"
	"larder/internal/rules/policy"
)

// This file takes a request as far as whatever is to answer it.

// maxPasses is how many Larders in a row are taken for a loop.
const maxPasses = 10

var (
	errLoop        = &httpparse.Error{Status: 508, Reason: "the request keeps coming back to Larder; check where the route's upstream leads"}
	errConnect     = &httpparse.Error{Status: 501, Reason: "CONNECT is for forward proxies"}
	errTrace       = &httpparse.Error{Status: 501, Reason: "Max-Forwards ends TRACE here, and this proxy does not echo requests"}
	replyToOptions = &httpparse.Error{Status: 200, Reason: "Max-Forwards ends OPTIONS here"}
)

// receive settles who the client is, and sorts out what is for Larder itself.
func (x *Exchange) receive() step {
	r := &x.request
	r.Outcome.Forward = policy.ForwardBypass // until a lookup says otherwise; the zero value would claim a hit
	if x.worker.log.Wants() != 0 {
		x.noteArrival()
	}
	if r.Identify(); r.Routing.Needs != 0 {
		x.meter()
	}
	if r.Length != 0 {
		r.Retain() // reading the body reuses the buffer that the head is in
	}
	if r.Path == nil {
		return x.reply(errConnect, nil)
	}
	if r.Has(httpparse.Via) && policy.Passes(&r.Request) >= maxPasses {
		return x.reply(errLoop, nil)
	}
	if r.Routing.Manager != nil {
		if kind := admin.Classify(r); kind != admin.Ordinary {
			return x.administer(kind)
		}
	}
	switch {
	case !r.Has(httpparse.MaxForwards) || r.HopsLeft() != 0:
		return x.findRoute()
	case string(r.Method) == "OPTIONS":
		return x.reply(replyToOptions, nil)
	}
	return x.reply(errTrace, nil)
}

// meter collects what conditions on the client's address need.
func (x *Exchange) meter() {
	r := &x.request
	if r.Routing.Needs&acl.NeedsDst != 0 {
		_, r.Env.Dst = r.Peer.Addresses()
	}
	if r.Routing.Needs&acl.NeedsSource != 0 {
		r.Routing.Sources.AddRequest(r.Env.Src, r.Now())
	}
}

func (x *Exchange) administer(kind admin.Kind) step {
	r, d, jobs := &x.request, &x.delivery, x.worker.jobs
	switch {
	case kind == admin.Stray:
		return x.reply(routing.ErrNoRoute, nil)
	case !admin.Admit(jobs, r, d):
		return delivering
	case kind == admin.Managing:
		return x.handleBy(admin.NewManage(jobs, r, d))
	}
	purge := admin.NewPurge(jobs, r, d)
	if purge == nil {
		return delivering
	}
	if r.Route = purge.ValueRoute(); r.Route == nil {
		return x.handleBy(purge)
	}
	r.Rewrite()
	return x.handleBy(x.worker.values.Handle(r, &x.lookup, d, true))
}

// gather reads the request's body for the step at, which is taken again afterwards.
func (x *Exchange) gather(at step) step {
	x.step = at
	switch done, failure := x.request.Gather(x.request.Routing.Config.Server.MaxBufferedBody); {
	case failure == request.ErrBuffersFull && at == dispatching: // a rule can do without the body; a route or an action may be a guard
	case failure != nil:
		return x.reply(failure, nil)
	case !done:
		return waiting
	}
	return at
}

func (x *Exchange) findRoute() step {
	r := &x.request
	if r.Routing.Table.Needs&acl.NeedsBody != 0 && r.CanGather() {
		return x.gather(findingRoute)
	}
	r.Route = r.Routing.Table.Find(r.Listener.Index, &r.Env)
	if r.Route == nil {
		return x.reply(routing.ErrNoRoute, nil)
	}
	if r.Length != 0 && r.Route.Config.MaxBody > 0 {
		if failure := r.LimitBody(r.Route.Config.MaxBody); failure != nil {
			return x.reply(failure, nil)
		}
	}
	if r.Routing.RequestActions(r.Route) != nil {
		return acting
	}
	return x.dispatch()
}

// act runs the route's request actions. They come before rules and keys, and so apply to hits too.
func (x *Exchange) act() step {
	r := &x.request
	actions := r.Routing.RequestActions(r.Route)
	if actions.Needs()&acl.NeedsBody != 0 && r.CanGather() {
		return x.gather(acting)
	}
	if reply := r.Act(actions); reply != nil {
		x.delivery.Text(reply.Status, reply.Fields, reply.Body)
		return delivering
	}
	return x.dispatch()
}

// dispatch sends a request that has its route to a value, to the lookup, or straight to the origin.
func (x *Exchange) dispatch() step {
	r := &x.request
	if r.Has(httpparse.Authorization) && r.Routing.Manager != nil {
		r.Routing.Manager.RemoveToken(&r.Request) // only now, since a route or an action may ask for the same secret
	}
	if r.Route.Config.KV {
		return x.handleBy(x.worker.values.Handle(r, &x.lookup, &x.delivery, false))
	}
	lacksBody := r.Length != 0 && r.Env.Body == nil && r.Route.NeedsBody(&r.Env, r.Method, r.Now())
	if lacksBody && r.CanGather() {
		return x.gather(dispatching)
	}
	switch upgrade := x.asksToSwitch(); {
	case r.LoggedIn() || upgrade:
		return x.forward(fetch.Order{Upgrade: upgrade})
	case x.lookup.Choose(r.Method):
		r.Outcome.Forward = policy.ForwardURIMiss
		return lookingUp
	case lacksBody:
		r.Outcome.Reason = r.WhyNotGathered()
	case !r.IsGet() && !r.IsHead() && len(x.lookup.Candidates) == 0:
		r.Outcome.Forward = policy.ForwardMethod
	}
	return x.forward(fetch.Order{})
}

// asksToSwitch reports whether the request's Upgrade is passed on (RFC 9110 7.8).
func (x *Exchange) asksToSwitch() bool {
	r := &x.request
	if !r.Has(httpparse.Upgrade) {
		return false
	}
	_, can := r.Client.(msg.Switcher)
	return can && r.Minor > 0 && r.Length == 0 && r.Route.Config.Upstream != nil &&
		msg.Lists(&r.Header, httpparse.Connection, "upgrade") && !msg.OffersHTTP(&r.Header)
}

func (x *Exchange) handleBy(h Handler) step {
	x.handler = h
	return handling
}

func (x *Exchange) handle() step {
	if x.handler.Step() {
		return delivering
	}
	return waiting
}
