package fetch

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// This file deals with the answers to the cache's own range.

// maxWholeForRange is the largest object without a strong validator that is fetched whole, so that
// it can be stored, for a client that wants only some of it.
const maxWholeForRange = 16 << 20

var reasonOK = []byte("OK")

// takeParts deals with a 206. It is judged and stored as the 200 that it is a piece of.
func (f *Fetch) takeParts(r *httpparse.Response) step {
	l := &f.lookup
	start, length, size, ok := httpparse.ParseContentRange(r.Get(httpparse.ContentRange))
	if !ok || size < 0 || length == 0 || r.Length >= 0 && r.Length != length {
		f.declineRanges(policy.ReasonConditional)
		return f.end(Result{Kind: AskAlone})
	}
	whole, got, found := f.asWhole(r, size), policy.Span{Start: start, End: start + length}, l.Search
	freshness, reason := f.judge(whole)
	partSize, joinable := f.request.Cache().PartSize(), f.joinable(whole)
	switch {
	case reason != policy.Storable:
		return f.relayRange(reason, whole, got)
	case start != f.call.order.span.Start:
		return f.relayRange(policy.ReasonConditional, whole, got)
	case !joinable && f.tooLarge(size):
		return f.relayRange(policy.ReasonTooLarge, whole, got)
	case !joinable && length < size && size > maxWholeForRange && !f.request.WantsAll():
		return f.relayRange(policy.ReasonConditional, whole, got)
	case !joinable && length < size:
		l.Adopt(found)
		return f.ask(Order{Whole: true})
	}
	response := f.draft(whole, freshness)
	response.Joinable, response.Start, response.End = joinable, got.Start, min(cache.PartEnd(got.End, partSize), size)
	if o := &l.Object; joinable && o.Joinable && found == l.Search && o.PartSize() == partSize && versionOf(l).matches(whole, size) {
		response.Extends = o // the origin ignores conditions, but nothing has changed
	}
	return f.store(found, &response, got.End)
}

// asWhole returns the head of the response that a 206 is a piece of.
func (f *Fetch) asWhole(r *httpparse.Response, size int64) *httpparse.Response {
	whole := &f.request.Loop.Response
	whole.Reset()
	*whole = httpparse.Response{Header: whole.Header, Status: 200, Reason: reasonOK, Minor: r.Minor, Length: size}
	for i := range r.Fields {
		if f := &r.Fields[i]; !r.HopByHop(f) && f.ID != httpparse.ContentRange && f.ID != httpparse.ContentLength && !msg.DigestsContent(f) {
			whole.Add(f.Name, f.Value)
		}
	}
	return whole
}

// declineRanges gives up caching ranges of this key for a while.
func (f *Fetch) declineRanges(reason policy.Reason) {
	if reason == policy.ReasonConditional {
		f.lookup.Search.Remember(cache.Unshared, f.request.Now())
	}
	f.decline(f.lookup.Search, reason, 200)
}

// relayRange leaves it to the first client whether the bytes that the origin is sending are the ones that it wants.
func (f *Fetch) relayRange(reason policy.Reason, whole *httpparse.Response, got policy.Span) step {
	f.declineRanges(reason)
	unstored := f.call.Unstored(f.keep(whole))
	unstored.Partial, unstored.Got = true, got
	return f.end(Result{Kind: Relay, Unstored: unstored})
}

// widenRange deals with a 416. Some origins say that of any range that passes the end, and most of
// any range of an empty object.
func (f *Fetch) widenRange() step {
	next := f.call.order
	switch {
	case next.span.End >= 0 || next.span.Start == 0:
		next.span.End, next.ranged = -1, next.span.Start > 0
	case bytes.IndexByte(f.request.Get(httpparse.Range), ',') >= 0:
		next.span = policy.Span{End: f.request.Cache().PartSize()} // the size will tell which of the other ranges count
	default:
		f.decline(f.lookup.Search, policy.ReasonConditional, 416)
		return f.end(Result{Kind: AskAlone})
	}
	return f.ask(next)
}
