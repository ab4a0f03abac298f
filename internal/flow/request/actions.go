package request

import (
	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/action"
	"larder/internal/rules/policy"
)

// Act runs request actions. It returns nil if the request is to go on.
func (r *Request) Act(actions *action.List) *action.Reply {
	// A GET for the URL of an unsafe request may take another route, or be rewritten otherwise.
	if r.acted = true; policy.Invalidates(r.Method, 200) {
		r.Retain()
		r.hasOriginal = true
		msg.CopyRequest(&r.original, &r.Request)
	}
	return actions.Request(&r.Env, &r.actions, r.Env.HTTPS)
}

// Rewrite is Act for a purge or a warming request, which the route's actions may change but not answer.
func (r *Request) Rewrite() {
	if actions := r.Routing.RequestActions(r.Route); actions != nil {
		r.acted = true
		actions.Rewrite(&r.Env, &r.actions)
	}
}

// ActOn runs the route's response actions. A Reply takes the response's place.
func (r *Request) ActOn(response *httpparse.Response, hit bool) *action.Reply {
	r.acted, r.Env.Response, r.Env.Hit = true, response, hit
	reply := r.Route.Config.Response.Response(&r.Env, &r.actions)
	r.Env.Response = nil
	return reply
}
