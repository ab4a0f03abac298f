package fetch

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/flow/lookup"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// revalidated deals with a 304 to the cache's own conditions.
func (f *Fetch) revalidated(r *httpparse.Response) step {
	l := &f.lookup
	if !policy.Confirms(l.Fields(), r, f.request.Now()) {
		l.Search.Drop(&l.Object)
		l.Release()
		return f.ask(f.firstOrder())
	}
	f.request.Outcome.Status = r.Status
	f.renew(r)
	return f.end(Result{Kind: Serve})
}

// updateFromHead lets the answer to a HEAD request renew the stale object, or show that it is out of date.
func (f *Fetch) updateFromHead(r *httpparse.Response) {
	l, outcome := &f.lookup, &f.request.Outcome
	outcome.Reason = policy.ReasonHead
	switch o := &l.Object; {
	case r.Status != 200:
	case policy.HeadConfirms(l.Fields(), o.Status, o.Size, r, f.request.Now()):
		outcome.Reason = policy.Storable
		f.renew(r)
	default:
		l.Search.Drop(o)
	}
}

// renew gives the object the fields of an update, and stores it again if it may still be stored.
func (f *Fetch) renew(update *httpparse.Response) {
	l := &f.lookup
	o, merged, found, stored := &l.Object, &f.request.Loop.Response, l.Search, l.Fields()
	policy.Merge(merged, stored, &o.Freshness, o.Status, update)
	merged.Reason, merged.Length = msg.ReasonOf(o.Head), o.Size
	freshness, reason := f.judge(merged)
	if l.Search != found {
		l.Adopt(found)
		reason = policy.ReasonRule
	}
	response := f.draft(merged, freshness)
	if madeUp := stored.Get(httpparse.ETag); madeUp != nil && !merged.Has(httpparse.ETag) {
		response.Head = msg.AppendField(response.Head, "ETag", madeUp)
	}
	l.HeadChanged()
	if reason != policy.Storable {
		f.decline(found, reason, merged.Status)
		o.Head = response.Head
		return
	}
	f.noteShareable(&freshness)
	f.request.Outcome.Stored = l.Search.Renew(o, &response)
}

// refused deals with an answer that is about the request and not the object, which stays for other requests.
func (f *Fetch) refused(r *httpparse.Response) step {
	f.request.Outcome.Reason = policy.ReasonStatus
	f.mark((*policy.Freshness).MarkRefused, true)
	return f.relay(r)
}

// mark stores the stale object again with a change to its freshness. That ends the flight, and with
// declined each of its waiters asks the origin by itself.
func (f *Fetch) mark(change func(*policy.Freshness), declined bool) {
	r, l := &f.request, &f.lookup
	o := &l.Object
	if !o.Present() || !l.Search.Leading() {
		return
	}
	response := cache.Response{Object: cache.Object{Head: bytes.Clone(o.Head), Freshness: o.StoredFreshness(), Rule: o.Rule}}
	response.Declined = declined
	change(&response.Freshness)
	response.Terms = lookup.TermsOf(r.Rule.Config, &response.Freshness, r.Now())
	response.Vary = f.varyNames(&httpparse.Response{Header: *l.Fields()})
	l.HeadChanged()
	l.Search.Renew(o, &response)
}
