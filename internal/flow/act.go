package flow

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
	"larder/internal/rules/policy"
)

// act runs the route's request actions. They come before rules and keys, and so apply to hits too.
func (x *Exchange) act() step {
	actions := x.routing.requestActions(x.route)
	if actions.Needs()&acl.NeedsBody != 0 && x.mustGather(acting) {
		return gathering
	}
	if x.acted = true; policy.Invalidates(x.request.Method, 200) {
		x.keepOriginal()
	}
	if reply := actions.Request(&x.env, &x.actions, x.env.HTTPS); reply != nil {
		x.outcome.Forward = policy.ForwardBypass
		return x.sendReply(reply)
	}
	return x.dispatch()
}

// rewrite is act for a purge or a warming request, which the actions may change but not answer.
func (x *Exchange) rewrite() {
	if actions := x.routing.requestActions(x.route); actions != nil {
		x.acted = true
		actions.Rewrite(&x.env, &x.actions)
	}
}

// actOnResponse runs the route's response actions on a head that is about to be sent. What is stored stays as it is.
func (x *Exchange) actOnResponse(h *Head) *action.Reply {
	w, r := x.worker, &x.worker.outgoing
	statusLine, fields, _ := bytes.Cut(h.Lines, []byte("\r\n"))
	w.actedHead = append(append(w.actedHead[:0], fields...), h.More...)
	_ = r.Parse(w.actedHead) // every line has been parsed or made here
	r.Status, r.Reason, r.Minor, r.Length = h.Status, reasonOf(statusLine), 1, h.Length
	if h.Length < 0 {
		r.Length = httpparse.Chunked
	}

	x.acted, x.actedOnHead = true, true
	x.env.Response, x.env.Hit = r, x.servedFromZone()
	reply := x.route.Config.Response.Response(&x.env, &x.actions)
	if x.env.Response = nil; reply != nil {
		return reply
	}

	// The new head goes behind the old one, which its fields point into.
	start, reason := len(w.actedHead), r.Reason
	if r.Status != h.Status && bytes.Equal(reason, reasonOf(statusLine)) {
		reason = nil
	}
	w.actedHead = appendStatusLine(w.actedHead, r.Status, reason)
	for i := range r.Fields {
		w.actedHead = msg.AppendField(w.actedHead, r.Fields[i].Name, r.Fields[i].Value)
	}
	h.Status, h.Lines, h.More = r.Status, w.actedHead[start:], h.More[:0]
	return nil
}

// sendReply answers as an action says.
func (x *Exchange) sendReply(reply *action.Reply) step {
	x.letGo(true)
	w := x.worker
	w.lines = w.appendDate(appendStatusLine(w.lines[:0], reply.Status, nil))
	w.lines = append(w.lines, reply.Fields...)
	return x.sendText(reply.Status, w.lines, reply.Body)
}
