package flow

import (
	"cmp"
	"time"

	"larder/internal/flow/delivery"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
	"larder/internal/observe/stats"
	"larder/internal/rules/policy"
)

// This file counts an exchange that is over.

// statusAbandoned is logged and counted for a request that ended before its response began. The number is nginx's.
const statusAbandoned = 499

// How a response, or a connection in TCP mode, has ended.
const (
	endComplete = "complete"
	endUpgraded = "upgraded"
	endCut      = "cut"     // it could not be completed
	endAborted  = "aborted" // the client left or stalled, or the server stopped
)

func (x *Exchange) conclude() {
	var took time.Duration
	if x.began != 0 {
		took = request.RealTime() - x.began
	}
	result := x.result()
	if x.count(result, took); x.logged {
		x.log(result, took)
	}
	if x.delivery.Cut != nil {
		x.warnOfCut()
	}
}

func (x *Exchange) result() stats.Result {
	r := &x.request
	o := &r.Outcome
	switch fromZone := x.delivery.FromZone(); {
	case fromZone && o.Collapsed && !o.StaleOnError:
		return stats.Collapsed
	case fromZone && (o.StaleOnError || o.TTL < 0):
		return stats.Stale
	case fromZone:
		return stats.Hit
	case r.Verb == request.Read:
		return stats.Miss
	case r.Verb == request.Write:
		return stats.Write
	case r.Verb == request.Delete:
		return stats.Delete
	case r.Contact.Confirmed:
		return stats.Revalidated
	case o.Stored:
		return stats.Miss
	case !r.Contact.Asked && !o.Collapsed:
		return stats.Local
	case o.Forward == policy.ForwardBypass || o.Forward == policy.ForwardMethod:
		return stats.Bypass
	}
	return stats.Pass
}

func (x *Exchange) finalStatus() int { return cmp.Or(x.delivery.Status, statusAbandoned) }

func (x *Exchange) ending() string {
	switch d := &x.delivery; {
	case d.Cut != nil:
		return endCut
	case !d.Complete():
		return endAborted
	case d.Kind == delivery.Switched:
		return endUpgraded
	}
	return endComplete
}

func (x *Exchange) count(result stats.Result, took time.Duration) {
	r, d, s := &x.request, &x.delivery, &x.worker.unrouted
	if r.Route != nil {
		s = r.Stats()
	}
	s.CountResponse(result, x.finalStatus())
	s.Bytes += d.Sent
	if !d.Complete() || d.Cut != nil {
		s.Aborts++
	}
	switch r.Verb {
	case request.Read:
		s.Gets++
	case request.Write:
		s.Posts++
	case request.Delete:
		s.Deletes++
	case request.NoVerb:
	}
	durations := &s.OtherTime
	switch {
	case d.FromZone():
		durations = &s.HitTime
		s.Hits++
		s.HitBytes += d.Sent
		*x.worker.hitsOf(r.Rule.ID)++
		if r.Outcome.Collapsed {
			s.Collapsed++
		}
	case r.Route == nil || r.Route.Config.KV:
	case r.Outcome.Stored:
		s.Fetches++
	default:
		s.Bypasses++
	}
	durations.Observe(took)
}

// hitsOf returns a rule's count of hits. It spares the map when one rule has several hits in a row.
func (w *Worker) hitsOf(rule uint32) *int64 {
	if w.lastHits == nil || rule != w.lastRule {
		if w.lastRule, w.lastHits = rule, w.ruleHits[rule]; w.lastHits == nil {
			w.lastHits = new(int64)
			w.ruleHits[rule] = w.lastHits
		}
	}
	return w.lastHits
}

// AddCounts adds the worker's counts of what has had no route, and of the hits of the rules in force by their names.
func (w *Worker) AddCounts(unrouted *stats.Route, ruleHits map[string]int64, inForce *routing.Routing) {
	unrouted.Add(&w.unrouted)
	for id, hits := range w.ruleHits {
		if rule := inForce.Rule(id); rule != nil {
			ruleHits[rule.Config.Name] += *hits
		}
	}
}

// ForgetRules bounds the counts of hits by the rules in force, however many have come and gone.
func (w *Worker) ForgetRules(inForce *routing.Routing) {
	w.lastHits = nil
	for id := range w.ruleHits {
		if inForce.Rule(id) == nil {
			delete(w.ruleHits, id)
		}
	}
}
