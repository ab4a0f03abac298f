package flow

import (
	"cmp"
	"math"

	"larder/httpparse"
	"larder/internal/origin"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// An order says how the request to the origin differs from the client's. The zero order does not.
type order struct {
	// whole leaves out the client's conditions and ranges, which the proxy then answers itself:
	// what the origin would say to them could not be stored.
	whole bool
	// validate asks whether the stale object is still good.
	validate bool
	// ranged asks for span in place of the whole. Its End is negative for all the rest.
	ranged bool
	span   policy.Span
	// upgrade passes on the client's wish for another protocol.
	upgrade bool
	// pastPool skips the route's memcached pool, which has been asked.
	pastPool bool

	// The rest is filled in as it is sent. plain leaves out Accept-Encoding, on a route that makes
	// every coding on offer from the one stored body.
	plain  bool
	sentAt int64
	purges uint64 // the cache's count at that time
}

// orderFor returns the order of a leader.
func (x *Exchange) orderFor() order {
	o, f := &x.object, &x.object.Freshness
	if string(x.request.Method) != "GET" {
		return order{}
	}
	validate := o.Present() && (f.OriginETag() || f.OriginLastModified())
	if !validate && !x.background && (x.personal() || x.search.Refused(x.now()) != cache.NotRefused) {
		return order{}
	}
	next := order{whole: true, validate: validate}
	if !o.Present() || o.Joinable {
		next.span, next.ranged = x.firstSpan()
	}
	return next
}

// firstSpan returns the parts that the client's first range lies in. The size is not known yet,
// so for a suffix that is the first part, whose answer will tell.
func (x *Exchange) firstSpan() (policy.Span, bool) {
	if !x.request.Has(httpparse.Range) {
		return policy.Span{}, false
	}
	var room [policy.MaxRanges]httpparse.ByteRange
	asked, partSize := policy.AppendAskedRanges(room[:0], &x.request), x.cache().PartSize()
	if len(asked) == 0 || asked[0].First > math.MaxInt64/2 {
		return policy.Span{}, false
	}
	first := asked[0]
	if first.First < 0 {
		return policy.Span{End: partSize}, true
	}
	start := first.First / partSize * partSize
	end := cache.RunEnd(start, min(first.Last, math.MaxInt64-1)+1, partSize, first.Last == math.MaxInt64)
	return policy.Span{Start: start, End: end}, true
}

// fetch sends the request to the origin, for the first time or in another form.
func (x *Exchange) fetch(o order) step {
	x.endCall()
	x.order, x.outcome.Collapsed = o, false
	if x.order.sentAt = x.now(); len(x.route.Rules) > 0 {
		x.order.purges = x.cache().Purges()
	}
	x.retain() // a fallback, or a fetch of the rest, reads the request later
	from := x.upstream()
	if route := x.route.Config; route.Memcached != nil && !o.pastPool && !o.upgrade {
		from = x.routing.memcached[route.Memcached.Index].pools[x.worker.index].Origin(route, from)
	}
	x.fetchBegan = realTime()
	x.began = cmp.Or(x.began, x.fetchBegan)
	x.call = from.Start(x.outbound.fill(x, &x.order), x.task)
	return fetching
}

// upstream is nil for a route that has none.
func (x *Exchange) upstream() origin.Origin {
	if x.route.Config.Upstream == nil {
		return nil
	}
	return x.routing.upstreams[x.route.Config.Upstream.Index].http[x.worker.index]
}

var allowedOnPages = []byte("Allow: GET, HEAD\r\n")

func (x *Exchange) noPage() step {
	if len(x.searches) > 0 {
		x.decline(x.search, policy.ReasonStatus)
	}
	if x.background {
		return finished
	}
	return x.reply(origin.ErrNoPage)
}

// awaitResponse relays interim responses, and sorts out the final one.
func (x *Exchange) awaitResponse() step {
	for {
		response, failure := x.call.Response()
		switch {
		case failure == origin.ErrReadOnly:
			x.fetchBegan = 0
			return x.replyWith(failure, allowedOnPages)
		case failure == origin.ErrNoPage:
			x.endFetch(0)
			return x.noPage()
		case failure != nil:
			x.endFetch(0)
			return x.originFailed(failure)
		case response == nil:
			return waiting
		case response.Status == 101:
			x.endFetch(response.Status)
			return x.switchProtocols(response)
		case response.Status >= 200:
			x.endFetch(response.Status)
			source := x.call.Source()
			x.sticky, x.page = append(x.sticky[:0], source.SetCookie...), source.Verbatim
			x.order.pastPool, x.order.plain = !x.page, x.order.plain && !x.page
			return x.respond(response)
		case !x.background:
			x.relayInterim(response)
		}
	}
}

func (x *Exchange) respond(r *httpparse.Response) step {
	if policy.Invalidates(x.request.Method, r.Status) {
		x.invalidate(r)
		if len(x.searches) == 0 && x.answersGet(r) {
			return x.storeOrPass(r)
		}
	}
	switch {
	case len(x.searches) == 0:
		return x.pass(r, nil)
	case policy.IsError(r.Status) && (x.background || x.staleWillDo()):
		x.outcome.Status = r.Status
		return x.originFailed(errOriginFailing)
	case x.head:
		x.updateFromHead(r)
		return x.pass(r, nil)
	case r.Status == 304 && x.order.validate:
		return x.revalidated(r)
	case r.Status == 206 && x.order.ranged:
		return x.takeParts(r)
	case r.Status == 416 && x.order.ranged:
		return x.widenRange()
	}
	return x.storeOrPass(r)
}

// originFailed deals with a fetch, this exchange's or its leader's, that has brought no response.
func (x *Exchange) originFailed(failure *httpparse.Error) step {
	x.endCall()
	stale := x.staleWillDo()
	if x.background {
		x.noteFailedRefresh()
	}
	x.refuse(failure)
	switch {
	case x.background:
		return finished
	case stale:
		x.outcome.StaleOnError = true
		return x.deliver()
	}
	return x.reply(failure)
}

// staleWillDo is false for an object that has been purged during the fetch.
func (x *Exchange) staleWillDo() bool {
	return x.object.Present() && !x.search.Cancelled() && policy.UsableOnError(x.options(), &x.object.Freshness, &x.ask, x.now())
}
