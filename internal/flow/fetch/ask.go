package fetch

import (
	"math"

	"larder/httpparse"
	"larder/internal/flow/lookup"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
	"larder/internal/origin"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// This file sends a fetch's request, and sorts out the response.

var errOriginFailing = &httpparse.Error{Status: 502, Reason: "the origin answered with an error"}

func (f *Fetch) refreshes() bool { return f.lookup.Purpose() == lookup.ForRefresh }

// firstOrder asks for what can be stored.
func (f *Fetch) firstOrder() Order {
	r, l := &f.request.Request, &f.lookup
	stale, refusal := &l.Object, l.Search.Refused(r.Now())
	if r.IsHead() && !stale.Present() {
		return Order{Whole: !l.Personal() && !policy.SignsFields(&r.Request)}
	}
	if !r.IsGet() || policy.SignsFields(&r.Request) {
		return Order{}
	}
	o := Order{Whole: true}
	if stale.Present() {
		o.etag, o.modified = policy.Conditions(l.Fields(), &stale.Freshness, r.Now())
	}
	if !o.validates() && !f.refreshes() && (l.Personal() || refusal != cache.NotRefused && refusal != cache.Unavailable) {
		return Order{}
	}
	if !stale.Present() || stale.Joinable {
		o.span, o.ranged = f.firstSpan()
	}
	if up := r.Route.Config.Upstream; stale.Joinable && up != nil && up.StickyCookie == "" { // a client is not taken from its own server
		o.prefer = origin.ServerID(r.Cache().Server(stale))
	}
	return o
}

// firstSpan returns the parts that the client's first range lies in: all of them, since the origin may refuse
// a later request. The size is not known yet, so for a suffix that is the first part, whose answer will tell.
func (f *Fetch) firstSpan() (policy.Span, bool) {
	r := &f.request.Request
	if !r.Has(httpparse.Range) {
		return policy.Span{}, false
	}
	var room [policy.MaxRanges]httpparse.ByteRange
	asked, partSize := policy.AppendAskedRanges(room[:0], &r.Request), r.Cache().PartSize()
	if len(asked) == 0 || asked[0].First > math.MaxInt64/2 {
		return policy.Span{}, false
	}
	first := asked[0]
	if first.First < 0 {
		return policy.Span{End: partSize}, true
	}
	span := policy.Span{Start: first.First / partSize * partSize, End: cache.PartEnd(min(first.Last, math.MaxInt64-1)+1, partSize)}
	if f.refreshes() {
		span.End = min(span.End, cache.RefreshEnd(span.Start, partSize))
	} else if span.End > math.MaxInt64/2 {
		span.End = -1
	}
	return span, true
}

// ask sends the request, for the first time or in another form.
func (f *Fetch) ask(o Order) step {
	r := &f.request.Request
	o.plain = len(f.lookup.Searches) > 0 && r.Hop().HidesCodings(&r.Request)
	f.call.Start(r, o)
	return asking
}

func (f *Fetch) awaitResponse() step {
	for !f.hasInterim {
		switch response, failure := f.call.Await(); {
		case failure != nil:
			return f.originFailed(failure)
		case response == nil:
			return waiting
		case response.Status >= 200:
			return f.respond(response)
		case f.client != nil:
			f.keep(response)
			f.hasInterim = true
			f.request.Loop.Wake(f.client)
		}
	}
	return waiting
}

func (f *Fetch) respond(response *httpparse.Response) step {
	r, order := &f.request, &f.call.order
	if policy.Invalidates(r.Method, response.Status) {
		r.Invalidate(response)
	}
	switch {
	case len(f.lookup.Searches) == 0:
		return f.relay(response)
	case policy.IsError(response.Status) && (f.refreshes() || f.lookup.StaleWillDo()):
		r.Outcome.Status = response.Status
		return f.originFailed(errOriginFailing)
	case f.lookup.Object.Present() && f.lookup.Object.Status != response.Status &&
		policy.RefusesRequest(&r.Request.Request, response.Status) && !policy.MayPass(response.Status):
		return f.refused(response)
	case r.IsHead() && !f.lookup.Object.Present():
		return f.storeHead(response)
	case r.IsHead():
		f.updateFromHead(response)
		return f.relay(response)
	case response.Status == 304 && order.validates():
		return f.revalidated(response)
	case response.Status == 206 && order.ranged:
		return f.takeParts(response)
	case response.Status == 416 && order.ranged:
		return f.widenRange()
	}
	return f.storeOrRelay(response)
}

// relay leaves a response that is not stored to the first client.
func (f *Fetch) relay(response *httpparse.Response) step {
	return f.end(Result{Kind: Relay, Unstored: f.call.Unstored(f.keep(response))})
}

func (f *Fetch) originFailed(failure *httpparse.Error) step {
	l := &f.lookup
	switch {
	case len(l.Searches) == 0 || failure == origin.ErrReadOnly:
		l.Decline(nil)
	case failure == errTooManyStreams: // that is one connection's lack, so a waiter leads the next flight
		if f.request.Outcome.StaleOnError = l.StaleWillDo(); f.request.Outcome.StaleOnError {
			return f.end(Result{Kind: Serve})
		}
	case failure == origin.ErrNoPage:
		f.decline(l.Search, policy.ReasonStatus, failure.Status)
	default:
		// That ends the leave to serve the object while it is being refreshed, which would otherwise last through a whole outage.
		if f.refreshes() && f.request.Options().UseStale {
			f.mark((*policy.Freshness).MarkRefreshFailed, false)
		}
		if verdict, _ := l.Failed(failure); verdict == lookup.Serve {
			return f.end(Result{Kind: Serve})
		}
	}
	return f.end(Result{Kind: Fail, Failure: failure})
}

// Adopt returns a fetch that takes over an exchange's own call, if the origin says that its answer to this POST is just
// what a GET of the target would get (RFC 9110 9.3.3), and a rule goes by what the origin says. Else it returns nil.
func (p *Pool) Adopt(r *request.Request, l *lookup.Lookup, c *Call, response *httpparse.Response) *Fetch {
	if !response.Has(httpparse.ContentLocation) || c.upload.pending || r.Peer.Session != nil ||
		!policy.AnswersGet(&r.Request, r.Scheme(), response, r.Now()) {
		return nil
	}
	length := r.Length
	r.Length, r.Env.Body = 0, nil
	l.Begin(lookup.ForClient)
	stores := l.Choose(routing.MethodGet)
	r.Length = length
	for _, candidate := range l.Candidates {
		options := &candidate.Rule.Config.Policy
		stores = stores && options.Auto && !options.Force
	}
	for i := 0; stores && i < len(l.Searches); i++ {
		l.Searches[i].Lead()
	}
	if !stores || r.Cache().Purges() != c.purges { // there was no flight for a purge to find
		l.Close()
		l.Searches = l.Searches[:0]
		return nil
	}
	l.Adopt(l.Searches[0])
	f := p.Start(r, l)
	f.call.Call, f.call.from, f.call.order, f.call.sentAt, f.call.began = c.take(), &f.request.Request, c.order, c.sentAt, 0
	f.step = f.storeOrRelay(response)
	return f
}
