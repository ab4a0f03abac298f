package flow

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// storedFields returns the object's head, parsed. A plain hit never needs it.
func (x *Exchange) storedFields() *httpparse.Header {
	if !x.parsed {
		x.parsed = true
		_ = x.fields.Parse(x.object.Fields()) // it was parsed before it was stored
	}
	return &x.fields
}

// revalidated deals with a 304 to the cache's own conditions.
func (x *Exchange) revalidated(r *httpparse.Response) step {
	if !policy.Confirms(x.storedFields(), r, x.now()) {
		x.search.Drop(&x.object)
		x.releaseObject()
		return x.fetch(x.orderFor())
	}
	x.outcome.Status = r.Status
	x.renew(r)
	x.endCall()
	return x.deliver()
}

// updateFromHead lets the answer to a HEAD request renew the stale object, or show that it is out of date.
func (x *Exchange) updateFromHead(r *httpparse.Response) {
	x.outcome.Reason = policy.ReasonHead
	switch o := &x.object; {
	case !o.Present() || r.Status != 200:
	case policy.HeadConfirms(x.storedFields(), o.Status, o.Size, r, x.now()):
		x.outcome.Reason = policy.Storable
		x.renew(r)
	default:
		x.search.Drop(o)
	}
	x.endSearches()
}

// renew gives the object the fields of an update, and stores it again if it may still be stored.
func (x *Exchange) renew(update *httpparse.Response) {
	o, merged, found, stored := &x.object, &x.worker.response, x.search, x.storedFields()
	policy.Merge(merged, stored, &o.Freshness, o.Status, update)
	merged.Reason, merged.Length = reasonOf(o.Head), o.Size
	freshness, reason := x.judge(merged)
	if x.search != found {
		x.adopt(found)
		reason = policy.ReasonRule
	}
	response := x.draft(merged, freshness)
	if madeUp := stored.Get(httpparse.ETag); madeUp != nil && !merged.Has(httpparse.ETag) {
		response.Head = msg.AppendField(response.Head, "ETag", madeUp)
	}
	x.parsed = false
	if reason != policy.Storable {
		x.decline(found, reason)
		o.Head = response.Head
		return
	}
	x.noteShareable(&freshness)
	x.outcome.Stored = x.search.Renew(o, &response)
}

// reasonOf returns the reason phrase of a stored head.
func reasonOf(head []byte) []byte {
	line, _, _ := bytes.Cut(head, []byte("\r\n"))
	return line[len("HTTP/1.1 200 "):]
}

// refreshBehind renews the stale object with a request of its own, unless that is under way.
func (x *Exchange) refreshBehind() {
	if x.search.Underway() {
		return
	}
	r := &refresh{}
	task := x.worker.loop.NewTask(r)
	y := x.fork(task)
	r.exchange = y
	if y.background, y.counted = true, true; x.head {
		y.request.Method = methodGet
	}
	y.chooseRules(y.request.Method)
	if y.step = lookingUp; len(y.searches) == 0 {
		y.step = finished
	}
	x.worker.loop.Wake(task)
}

// A refresh is the task of an exchange without a client.
type refresh struct{ exchange *Exchange }

func (r *refresh) Run() {
	if r.exchange.Step() {
		r.Abort()
	}
}

func (r *refresh) Abort() {
	if x := r.exchange; x != nil {
		r.exchange = nil
		x.task.Close()
		x.Close()
	}
}

// noteFailedRefresh ends the leave to serve an object stale while it is being refreshed, which
// would otherwise last through a whole outage.
func (x *Exchange) noteFailedRefresh() {
	o := &x.object
	if !o.Present() || !x.options().UseStale || !x.search.Leading() {
		return
	}
	response := cache.Response{Object: cache.Object{Head: bytes.Clone(o.Head), Freshness: o.StoredFreshness(), Rule: o.Rule}}
	response.Freshness.MarkRefreshFailed()
	response.Terms = x.termsFor(&response.Freshness)
	response.Vary = x.varyNames(&httpparse.Response{Header: *x.storedFields()})
	x.parsed = false
	x.search.Renew(o, &response)
}
