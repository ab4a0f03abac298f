package flow

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// maxWholeForRange is the largest object without a strong validator that is fetched whole, so that
// it can be stored, for a client that wants only some of it.
const maxWholeForRange = 16 << 20

// takeParts deals with a 206 to the cache's own range. It is judged and stored as the 200 that it is a piece of.
func (x *Exchange) takeParts(r *httpparse.Response) step {
	start, length, size, ok := httpparse.ParseContentRange(r.Get(httpparse.ContentRange))
	if !ok || size < 0 || length == 0 || r.Length >= 0 && r.Length != length {
		return x.passRanges(policy.ReasonConditional, nil, nil)
	}
	whole, got, found := x.asWhole(r, size), policy.Span{Start: start, End: start + length}, x.search
	freshness, reason := x.judge(whole)
	partSize, joinable := x.cache().PartSize(), x.joinable(whole)
	switch {
	case reason != policy.Storable:
		return x.passRanges(reason, whole, &got)
	case start != x.order.span.Start:
		return x.passRanges(policy.ReasonConditional, whole, &got)
	case !joinable && x.tooLarge(size):
		return x.passRanges(policy.ReasonTooLarge, whole, &got)
	case !joinable && length < size && size > maxWholeForRange && !x.wantsAll():
		return x.passRanges(policy.ReasonConditional, whole, &got)
	case !joinable && length < size:
		x.adopt(found)
		return x.fetch(order{whole: true})
	}
	response := x.draft(whole, freshness)
	response.Joinable, response.Start, response.End = joinable, got.Start, min(cache.PartEnd(got.End, partSize), size)
	if o := &x.object; joinable && o.Joinable && found == x.search && o.PartSize() == partSize && x.version().matches(whole, size) {
		response.Extends = o // the origin ignores conditions, but nothing has changed
	}
	return x.store(found, &response, got.End)
}

// asWhole returns the head of the response that a 206 is a piece of.
func (x *Exchange) asWhole(r *httpparse.Response, size int64) *httpparse.Response {
	whole := &x.worker.response
	whole.Reset()
	*whole = httpparse.Response{Header: whole.Header, Status: 200, Reason: reasonOK, Minor: r.Minor, Length: size}
	for i := range r.Fields {
		if f := &r.Fields[i]; !r.HopByHop(f) && f.ID != httpparse.ContentRange && f.ID != httpparse.ContentLength && !digestsContent(f) {
			whole.Add(f.Name, f.Value)
		}
	}
	return whole
}

// passRanges gives up caching ranges of this key for a while. The client is answered from the bytes
// that the origin is sending, if they are the ones, and else by its own request.
func (x *Exchange) passRanges(reason policy.Reason, whole *httpparse.Response, got *policy.Span) step {
	if reason == policy.ReasonConditional {
		x.search.Remember(cache.Unshared, x.now())
	}
	x.decline(x.search, reason)
	if whole == nil {
		return x.fetchUncached(order{})
	}
	return x.pass(whole, got)
}

func (x *Exchange) fetchUncached(o order) step {
	if x.background {
		return finished
	}
	x.letGo(false)
	x.searches, x.candidates = x.searches[:0], x.candidates[:0]
	return x.fetch(o)
}

// widenRange deals with a 416 to the cache's own range. Some origins say that of any range that
// passes the end, and most of any range of an empty object.
func (x *Exchange) widenRange() step {
	next := x.order
	switch {
	case next.span.End >= 0:
		next.span.End, next.ranged = -1, next.span.Start > 0
	case bytes.IndexByte(x.request.Get(httpparse.Range), ',') >= 0:
		next.span = policy.Span{End: x.cache().PartSize()} // the size will tell which of the other ranges count
	default:
		x.decline(x.search, policy.ReasonConditional)
		return x.fetchUncached(order{})
	}
	return x.fetch(next)
}

// wantsAll reports whether the client asks for everything from the first byte, as media players do.
func (x *Exchange) wantsAll() bool { return string(x.request.Get(httpparse.Range)) == "bytes=0-" }
