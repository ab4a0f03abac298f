package fetch

import (
	"bytes"
	"cmp"
	"net/url"
	"slices"
	"strings"

	"larder/httpparse"
	"larder/internal/flow/lookup"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// storeOrRelay deals with a whole response.
func (f *Fetch) storeOrRelay(r *httpparse.Response) step {
	if !msg.HasContent(r.Status) {
		r.Length = 0
	}
	found := f.lookup.Search
	freshness, reason := f.judge(r)
	joinable := reason == policy.Storable && f.joinable(r)
	if reason == policy.Storable && !joinable && f.tooLarge(r.Length) {
		reason = policy.ReasonTooLarge
	}
	if reason != policy.Storable {
		f.decline(found, reason, r.Status)
		f.noteRecovery(r)
		return f.relay(r)
	}
	response := f.draft(r, freshness)
	response.Joinable, response.End = joinable, response.Size
	return f.store(found, &response, response.End)
}

// judge settles which rule applies to a response, and what that rule makes of it.
func (f *Fetch) judge(response *httpparse.Response) (policy.Freshness, policy.Reason) {
	r := &f.request.Request
	if !f.lookup.AdoptFor(response) {
		return policy.Freshness{}, policy.ReasonRule
	}
	options := r.Options()
	if r.Routing.RuleRetired(r.Rule) || (options.Force || !options.Auto || options.DefaultTTL > 0) && climbs(r.Path) {
		return policy.Freshness{}, policy.ReasonRule
	}
	freshness, reason := policy.Judge(options, &r.Request, response, f.call.sentAt, r.Now())
	if reason == policy.Storable && msg.Lists(&response.Header, httpparse.Vary, "x-forwarded-for") {
		reason = policy.ReasonVary // the origin has seen our value, which no client sends
	}
	if _, ok := cache.AppendTags(r.Loop.Lines[:0], &response.Header); !ok && reason == policy.Storable {
		reason = policy.ReasonTooManyTags
	}
	return freshness, reason
}

// climbs reports whether a path has a ".." segment. Rules see it resolved and the origin may not,
// so /account/..%2Fstatic/x could get a personal page stored by a rule meant for /static/.
func climbs(path []byte) bool {
	if !bytes.Contains(path, []byte("..")) && bytes.IndexByte(path, '%') < 0 {
		return false
	}
	decoded, err := url.PathUnescape(string(path))
	return err != nil || strings.Contains(decoded+"/", "/../")
}

// joinable reports whether parts of this response can be fetched later and known to belong to it.
func (f *Fetch) joinable(r *httpparse.Response) bool {
	if r.Status != 200 || r.Length < 0 || !f.request.IsGet() {
		return false
	}
	v := policy.ValidatorsOf(&r.Header, f.request.Now())
	return v.Strong()
}

func (f *Fetch) tooLarge(length int64) bool {
	r := &f.request
	if length < 0 {
		return f.lookup.Search.Refused(r.Now()) == cache.TooLarge
	}
	return length > r.Cache().Largest(r.Rule.Config.Place)
}

// decline records that a response with this status is not stored. found is the search that the stale object came from.
func (f *Fetch) decline(found *cache.Search, reason policy.Reason, status int) {
	r, l := &f.request.Request, &f.lookup
	r.Outcome.Reason = reason
	if reason.OfKey() && l.Object.Present() {
		found.Drop(&l.Object) // the origin has moved on from it
	}
	switch {
	case !reason.OfKey() && reason != policy.ReasonRule, policy.RefusesRequest(&r.Request, status):
	case status >= 300:
		found.Remember(cache.Unavailable, r.Now())
	case found.Refused(r.Now()) != cache.TooLarge:
		found.Remember(cache.Unshared, r.Now())
	}
	l.Decline(nil)
}

// noteRecovery forgets that a key's responses could not be shared, if the answer to a client's own range or
// conditions shows that they now can. Clients that send nothing else would otherwise never find out.
func (f *Fetch) noteRecovery(response *httpparse.Response) {
	r, s := &f.request, f.lookup.Search
	if response.Status != 206 && response.Status != 304 || s.Refused(r.Now()) != cache.Unshared {
		return
	}
	whole := f.asWhole(response, 0)
	freshness, reason := f.judge(whole)
	if reason == policy.Storable && freshness.FreshUntil() > r.Now() && f.joinable(whole) {
		s.Remember(cache.NotRefused, r.Now())
	}
}

// storeHead keeps the answer to a HEAD request for others of that method, while it is fresh. Whatever the
// origin says to HEAD, nothing is concluded about GET.
func (f *Fetch) storeHead(response *httpparse.Response) step {
	r, l := &f.request, &f.lookup
	found := l.Search
	freshness, reason := f.judge(response)
	if reason == policy.Storable && freshness.FreshUntil() > r.Now() {
		head := f.draft(response, freshness)
		head.Terms.Expires = min(head.Terms.Expires, freshness.FreshUntil())
		if r.Outcome.Stored = l.Search.StoreHead(&l.Object, &head); r.Outcome.Stored {
			found.Remember(cache.NotRefused, r.Now())
			return f.end(Result{Kind: Serve})
		}
	}
	if (reason == policy.Storable || reason.OfKey()) && !policy.RefusesRequest(&r.Request.Request, response.Status) {
		found.Remember(cache.Unshared, r.Now())
	}
	r.Outcome.Reason = cmp.Or(reason, policy.ReasonHead)
	l.Decline(nil)
	return f.relay(response)
}

// draft returns a response as it is stored under the request's rule, and keeps aside what is for the first client alone.
func (f *Fetch) draft(response *httpparse.Response, freshness policy.Freshness) cache.Response {
	r := &f.request
	options, loop := r.Options(), r.Loop
	loop.Lines = policy.AppendStored(msg.AppendStatusLine(loop.Lines[:0], response.Status, response.Reason), options, response, r.Now())
	r.Private = policy.AppendWithheld(r.Private[:0], options, response)
	var tags []byte
	if msg.HasTags(&response.Header) {
		tags, _ = cache.AppendTags([]byte{}, &response.Header)
	}
	return cache.Response{
		Object: cache.Object{
			Head: bytes.Clone(loop.Lines), Status: response.Status, Size: max(response.Length, -1),
			Freshness: freshness, Coding: policy.CodingOf(&response.Header), Rule: r.Rule.ID,
		},
		Terms:    lookup.TermsOf(r.Rule.Config, &freshness, r.Now()),
		Vary:     f.varyNames(response),
		Narrows:  f.narrows(response),
		Tags:     tags,
		MakeETag: options.ETag && !response.Has(httpparse.ETag),
	}
}

// varyNames leaves out Accept-Encoding if the origin has not been shown it and the content is plain. A route
// that compresses has it for all coded content, which its other clients are not to get, whatever the origin says.
func (f *Fetch) varyNames(r *httpparse.Response) []byte {
	coded := policy.CodingOf(&r.Header) != policy.Identity
	var names []byte
	if r.Has(httpparse.Vary) {
		names = policy.AppendVaryNames(nil, r)
	}
	switch plain := f.call.order.plain; {
	case coded && !plain && len(f.request.Route.Config.Compress) > 0:
		return policy.JoinVaryNames(names, []byte("accept-encoding"))
	case coded || !plain || names == nil:
		return names
	}
	others := slices.DeleteFunc(bytes.Split(names, []byte(",")), func(name []byte) bool { return string(name) == "accept-encoding" })
	return bytes.Join(others, []byte(","))
}

// narrows reports whether the origin now varies on less than it did for this very request. That shows a
// change of its mind, where a response to another request would only show that its Vary comes and goes.
func (f *Fetch) narrows(r *httpparse.Response) bool {
	l := &f.lookup
	if !l.Object.Present() || !l.Fields().Has(httpparse.Vary) {
		return false
	}
	names := policy.AppendVaryNames(nil, r)
	return !bytes.Equal(policy.JoinVaryNames(policy.AppendVaryNames(nil, &httpparse.Response{Header: *l.Fields()}), names), names)
}

// store hands the call to a fill, from which every client takes the body as it arrives.
// The origin is sending the bytes up to sent, which may be short of the end of a part.
func (f *Fetch) store(found *cache.Search, response *cache.Response, sent int64) step {
	r, l := &f.request.Request, &f.lookup
	if l.Object.Present() && found != l.Search {
		found.Drop(&l.Object) // it would hide the new one
	}
	f.noteShareable(&response.Freshness)
	var object cache.Object
	var fill *cache.Fill
	fill, r.Outcome.Stored = l.Search.Store(&object, response)
	l.Release()
	if l.Object = object; object.Joinable {
		fill.NoteServer(uint32(r.Contact.Source.ID))
	}
	if f.charged != nil {
		fill.Refresh(f.charged)
		f.charged = nil
	} else {
		fill.Charge(r.Destination().Refreshes)
	}
	call := f.call.take()
	if call.MoveTo(fill.Task()); sent == response.End {
		fill.Start(call)
	} else {
		source := newPartSource(r, l, fill, policy.Span{Start: response.Start, End: response.End})
		source.call.Call, source.checked, source.sent = call, true, sent
		fill.Start(source)
	}
	return f.end(Result{Kind: Serve})
}

// noteShareable keeps requests from waiting for a response that each of them would have to
// revalidate. Arriving stale once is no pattern, so that takes a stale object replaced by another.
func (f *Fetch) noteShareable(freshness *policy.Freshness) {
	r, refusal := &f.request, cache.NotRefused
	if f.lookup.Object.Present() && policy.Use(r.Options(), freshness, &policy.Ask{}, r.Now()) == policy.RevalidateStale {
		refusal = cache.Unshared
	}
	f.lookup.Search.Remember(refusal, r.Now())
}
