package flow

import (
	"bytes"
	"net/url"
	"slices"
	"strings"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/msg"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
)

// storeOrPass deals with a whole response to a request that has candidates.
func (x *Exchange) storeOrPass(r *httpparse.Response) step {
	if !msg.HasContent(r.Status) {
		r.Length = 0
	}
	found := x.search
	freshness, reason := x.judge(r)
	joinable := reason == policy.Storable && x.joinable(r)
	if reason == policy.Storable && !joinable && x.tooLarge(r.Length) {
		reason = policy.ReasonTooLarge
	}
	if reason != policy.Storable {
		x.decline(found, reason)
		return x.pass(r, nil)
	}
	response := x.draft(r, freshness)
	response.Joinable, response.End = joinable, response.Size
	return x.store(found, &response, response.End)
}

// judge settles which rule applies to a response, and what that rule makes of it.
func (x *Exchange) judge(r *httpparse.Response) (policy.Freshness, policy.Reason) {
	x.env.Response = r
	i := slices.IndexFunc(x.candidates, func(c candidate) bool { return c.certain || c.rule.Holds(&x.env) })
	x.env.Response = nil
	if i < 0 || x.candidates[i].search == nil {
		return policy.Freshness{}, policy.ReasonRule
	}
	x.rule, x.search = x.candidates[i].rule, x.candidates[i].search
	options := x.options()
	if x.ruleRetired() || (options.Force || !options.Auto || options.DefaultTTL > 0) && climbs(x.request.Path) {
		return policy.Freshness{}, policy.ReasonRule
	}
	freshness, reason := policy.Judge(options, &x.request, r, x.order.sentAt, x.now())
	if reason == policy.Storable && lists(&r.Header, httpparse.Vary, "x-forwarded-for") {
		reason = policy.ReasonVary // the origin has seen our value, which no client sends
	}
	if _, ok := cache.AppendTags(x.worker.lines[:0], &r.Header); !ok && reason == policy.Storable {
		reason = policy.ReasonTooLarge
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

// lists reports whether a list field has the given element.
func lists(h *httpparse.Header, id httpparse.FieldID, element string) bool {
	for i := 0; h.Has(id) && i < len(h.Fields); i++ {
		if f := &h.Fields[i]; f.ID == id {
			for e, rest := httpparse.NextElement(f.Value); e != nil; e, rest = httpparse.NextElement(rest) {
				if httpparse.EqualFold(e, element) {
					return true
				}
			}
		}
	}
	return false
}

// joinable reports whether parts of this response can be fetched later and known to belong to it.
func (x *Exchange) joinable(r *httpparse.Response) bool {
	if r.Status != 200 || r.Length < 0 || string(x.request.Method) != "GET" {
		return false
	}
	v := policy.ValidatorsOf(&r.Header, x.now())
	return v.Strong()
}

func (x *Exchange) tooLarge(length int64) bool {
	if length < 0 {
		return x.search.Refused(x.now()) == cache.TooLarge
	}
	return length > x.cache().Largest(x.rule.Config.Place)
}

// decline records that a response is not stored. found is the search that x.object came from.
func (x *Exchange) decline(found *cache.Search, reason policy.Reason) {
	x.outcome.Reason = reason
	if reason.OfKey() && x.object.Present() {
		found.Drop(&x.object) // the origin has moved on from it
	}
	if (reason.OfKey() || reason == policy.ReasonRule) && found.Refused(x.now()) != cache.TooLarge {
		found.Remember(cache.Unshared, x.now())
	}
	x.refuse(nil)
}

// draft returns r as it is stored under x.rule, and keeps aside what is for this client alone.
func (x *Exchange) draft(r *httpparse.Response, freshness policy.Freshness) cache.Response {
	w, options := x.worker, x.options()
	w.lines = policy.AppendStored(appendStatusLine(w.lines[:0], r.Status, r.Reason), options, r, x.now())
	x.withheld = policy.AppendWithheld(x.withheld[:0], options, r)
	var tags []byte
	if r.Has(httpparse.SurrogateKey) || r.Has(httpparse.CacheTag) {
		tags, _ = cache.AppendTags([]byte{}, &r.Header)
	}
	return cache.Response{
		Object: cache.Object{
			Head: bytes.Clone(w.lines), Status: r.Status, Size: max(r.Length, -1),
			Freshness: freshness, Coding: policy.CodingOf(&r.Header), Rule: x.rule.ID,
		},
		Terms:    x.termsFor(&freshness),
		Vary:     x.varyNames(r),
		Tags:     tags,
		MakeETag: options.ETag && !r.Has(httpparse.ETag),
	}
}

// varyNames leaves out Accept-Encoding if the origin has not been shown it and the content is plain.
// Coded content may have been chosen for another request, before the route began to compress.
func (x *Exchange) varyNames(r *httpparse.Response) []byte {
	if !r.Has(httpparse.Vary) {
		return nil
	}
	names := policy.AppendVaryNames(nil, r)
	if !x.order.plain || policy.CodingOf(&r.Header) != policy.Identity {
		return names
	}
	others := slices.DeleteFunc(bytes.Split(names, []byte(",")), func(name []byte) bool { return string(name) == "accept-encoding" })
	return bytes.Join(others, []byte(","))
}

// store hands the origin's response to a fill, and delivers it from there as it arrives.
// The origin is sending the bytes up to sent, which may be short of the end of a part.
func (x *Exchange) store(found *cache.Search, response *cache.Response, sent int64) step {
	if x.object.Present() && found != x.search {
		found.Drop(&x.object) // it would hide the new one
	}
	x.noteShareable(&response.Freshness)
	var object cache.Object
	fill, stored := x.search.Store(&object, response)
	x.releaseObject()
	x.object = object
	x.call.MoveTo(fill.Task())
	if sent == response.End {
		fill.Start(x.call)
	} else {
		source := x.newPartSource(x.call, &x.outbound.Request, fill, policy.Span{Start: response.Start, End: response.End})
		source.checked, source.sent = true, sent
		fill.Start(source)
	}
	x.call, x.page, x.outcome.Stored = nil, false, stored
	return x.deliver()
}

// noteShareable keeps requests from waiting for a response that each of them would have to
// revalidate. Arriving stale once is no pattern, so that takes a stale object replaced by another.
func (x *Exchange) noteShareable(f *policy.Freshness) {
	refusal := cache.NotRefused
	if x.object.Present() && policy.Use(x.options(), f, &policy.Ask{}, x.now()) == policy.RevalidateStale {
		refusal = cache.Unshared
	}
	x.search.Remember(refusal, x.now())
}

// Terms implements cache.Origin.
func (x *Exchange) Terms() cache.Terms { return x.termsFor(&x.object.Freshness) }

func (x *Exchange) termsFor(f *policy.Freshness) cache.Terms {
	return termsOf(x.rule.Config, f, x.now())
}

func termsOf(rule *config.Rule, f *policy.Freshness, now int64) cache.Terms {
	options := &rule.Policy
	expires := policy.KeepUntil(options, f, now)
	terms := cache.Terms{Place: rule.Place, Expires: expires, DiskExpires: diskExpiry(options, expires), PartsExpire: expires}
	if options.Inactive > 0 {
		active := *options
		active.Inactive = 0
		terms.PartsExpire = policy.KeepUntil(&active, f, now)
	}
	return terms
}

// diskExpiry rounds an expiry that hits put off up to a quarter of the rule's inactive time,
// so that a busy object is written four times in that time, and not at every hit.
func diskExpiry(options *policy.Options, expires int64) int64 {
	step := options.Inactive.Milliseconds() / 4
	if step == 0 {
		return expires
	}
	return (expires + step - 1) / step * step
}
