package flow

import (
	"cmp"
	"slices"
	"strings"

	"larder/internal/flow/lookup"
	"larder/internal/flow/request"
	"larder/internal/flow/route"
	"larder/internal/observe/accesslog"
	"larder/internal/observe/stats"
	"larder/internal/rules/policy"
)

// This file says why a request was served as it was: in a word for the access log, and in full at debug level.

// maxPassedOver bounds the rules that one line names.
const maxPassedOver = 32

var whyNotStored = map[policy.Reason]string{
	policy.ReasonConditional:    "the response answers this client's own conditions or range",
	policy.ReasonRequestNoStore: "the request says Cache-Control: no-store",
	policy.ReasonAuthorization:  "the request has Authorization, and the response does not say that it may be shared",
	policy.ReasonOriginError:    "the origin answered with an error that may pass",
	policy.ReasonStatus:         "the rule does not store responses with this status",
	policy.ReasonNoStore:        "the response says Cache-Control: no-store",
	policy.ReasonPrivate:        "the response says Cache-Control: private",
	policy.ReasonSetCookie:      "the response sets a cookie",
	policy.ReasonVary:           "no later request could be known to match the response's Vary",
	policy.ReasonNoCache:        "the response says no-cache, and has no ETag or Last-Modified to revalidate it with",
	policy.ReasonNoLifetime:     "the response has no lifetime (max-age or Expires) and no validator, and the rule gives it no ttl",
	policy.ReasonExpired:        "the response had expired when it came, and has no ETag or Last-Modified",
	policy.ReasonRule:           "no rule that stores holds for this response, the rule has just changed, or the path has a .. segment",
	policy.ReasonHead:           "the response to a HEAD request is kept only while it is fresh",
	policy.ReasonBodyTooLarge:   "a rule reads the request's body, which is longer than server.max_buffered_body",
	policy.ReasonBuffersFull:    "a rule reads the request's body, and too many others are being buffered",
	policy.ReasonTooLarge:       "the response is too large for the zone",
	policy.ReasonTooManyTags:    "the response has more than 4,096 tags, or more than 64 KiB of them",
}

var whyFetched = map[policy.Forward]string{
	policy.ForwardURIMiss:  "nothing was stored under its key",
	policy.ForwardVaryMiss: "only other variants were stored",
	policy.ForwardStale:    "the stored response had expired",
	policy.ForwardRequest:  "the request did not allow the stored response to be used",
	policy.ForwardPartial:  "some of its parts were missing",
	policy.ForwardMethod:   "no rule caches this method",
	policy.ForwardBypass:   "no rule that stores applies to the request",
}

// reason is Cache-Status's detail if there is one, and else its fwd.
func (x *Exchange) reason(result stats.Result) string {
	switch o := &x.request.Outcome; {
	case o.StaleOnError:
		return "stale-if-error"
	case o.Shared && o.Forward == policy.Hit:
		return "shared"
	case o.Reason != policy.Storable:
		return o.Reason.String()
	case o.Forward == policy.Hit || result == stats.Local || x.request.Route.Config.KV:
		return ""
	default:
		return o.Forward.String()
	}
}

// appliedRule also knows a rule that stores nothing.
func (x *Exchange) appliedRule() *route.Rule {
	if last := len(x.lookup.Candidates) - 1; x.request.Rule == nil && last >= 0 {
		return x.lookup.Candidates[last].Rule
	}
	return x.request.Rule
}

func (x *Exchange) explanation(result stats.Result) string {
	switch o := &x.request.Outcome; {
	case result == stats.Hit && o.Shared:
		return "served from the shared tier"
	case result == stats.Hit:
		return "served from the cache"
	case result == stats.Collapsed:
		return "served from another request's fetch"
	case o.StaleOnError:
		return "served from the cache though expired, because the origin failed"
	case result == stats.Stale:
		return "served from the cache though expired, as the rule, the response or the request allows"
	case o.Stored && result == stats.Revalidated:
		return "stored again: the origin says that it has not changed"
	case o.Reason != policy.Storable:
		return "not stored: " + cmp.Or(whyNotStored[o.Reason], o.Reason.String())
	case x.delivery.Own != nil:
		return "answered by Larder: " + x.delivery.Own.Reason
	case x.delivery.Status == 0:
		return "the request ended before its response began"
	case x.handler != nil && x.request.Route == nil:
		return "answered by the manager"
	case result == stats.Local:
		return "answered by an action of the route"
	case o.Stored:
		return "fetched and stored: " + whyFetched[o.Forward]
	case result == stats.Bypass:
		return "not stored: " + x.whyBypassed()
	}
	return "not stored: the zone has not taken it, or it was purged on its way"
}

func (x *Exchange) whyBypassed() string {
	switch {
	case x.request.Peer.Session != nil:
		return "the client has logged in on its connection to the origin"
	case x.asksToSwitch():
		return "the request asks for another protocol"
	case len(x.request.Route.Rules) == 0:
		return "the route has no rules"
	case len(x.lookup.Candidates) > 0:
		return "the rule keeps nothing in memory or on disk"
	case x.request.Outcome.Forward == policy.ForwardBypass && x.request.Length != 0:
		return "the request has a body, which no rule that applies reads"
	}
	return whyFetched[x.request.Outcome.Forward]
}

// passedOver names the rules that were tried before the one that applied.
func (x *Exchange) passedOver() string {
	applied := x.appliedRule()
	if x.request.Route == nil || applied == nil && x.request.Verb == request.NoVerb &&
		(!x.request.Contact.Asked || x.request.Peer.Session != nil || x.asksToSwitch()) {
		return "" // it has not come as far as the rules
	}
	var notes []string
	for _, rule := range x.request.Route.Rules {
		if rule == applied {
			break
		}
		if len(notes) == maxPassedOver {
			return strings.Join(notes, ", ") + ", ..."
		}
		why := "does not match"
		if !rule.Config.Enabled {
			why = "disabled"
		} else if slices.ContainsFunc(x.lookup.Candidates, func(c lookup.Candidate) bool { return c.Rule == rule }) {
			why = "depends on the response"
		}
		notes = append(notes, rule.Config.Name+" ("+why+")")
	}
	return strings.Join(notes, ", ")
}

func (w *Worker) explain(e *accesslog.Entry, why, passedOver string) {
	attrs := []any{
		"client", e.Client.String(), "method", string(e.Request.Method), "host", string(e.Request.Host), "target", string(e.Request.Target),
		"status", e.Status, "route", cmp.Or(e.Route, "-"), "rule", cmp.Or(e.Rule, "-"), "cache", e.Cache, "why", why,
	}
	if passedOver != "" {
		attrs = append(attrs, "passed_over", passedOver)
	}
	if e.End != endComplete {
		attrs = append(attrs, "end", e.End)
	}
	w.log.Debug("request", attrs...)
}
