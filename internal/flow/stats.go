package flow

import (
	"time"

	"larder/internal/config"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
	"larder/internal/store/zone"
)

// RouteStats counts a route's requests since the start. On a cache route each is one of Hits,
// Fetches and Bypasses; on a key-value route, one of Gets, Posts and Deletes, unless it was refused.
type RouteStats struct {
	Requests int64
	Hits     int64 // answered from the zone, or from another request's fetch
	Fetches  int64 // went to the origin, and the response was stored or the stored one renewed
	Bypasses int64 // went to the origin, and nothing was stored
	Aborts   int64 // ended before their response did

	Collapsed       int64 // those of Hits that shared a fetch
	Bytes, HitBytes int64 // sent, heads included

	Gets, Posts, Deletes int64

	Results [results]int64
	Classes [5]int64 // 1xx to 5xx
	// HitTime is how long Hits took, and OtherTime the rest. Origin is how long each fetch took to its head.
	HitTime, OtherTime, Origin Histogram
}

func (s *RouteStats) add(o *RouteStats) {
	s.Requests += o.Requests
	s.Hits += o.Hits
	s.Fetches += o.Fetches
	s.Bypasses += o.Bypasses
	s.Aborts += o.Aborts
	s.Collapsed += o.Collapsed
	s.Bytes += o.Bytes
	s.HitBytes += o.HitBytes
	s.Gets += o.Gets
	s.Posts += o.Posts
	s.Deletes += o.Deletes
	addEach(s.Results[:], o.Results[:])
	addEach(s.Classes[:], o.Classes[:])
	s.HitTime.add(&o.HitTime)
	s.OtherTime.add(&o.OtherTime)
	s.Origin.add(&o.Origin)
}

// countResponse takes a status above 599 for a server's error (RFC 9110 15).
func (s *RouteStats) countResponse(result Result, status int) {
	s.Requests++
	s.Results[result]++
	s.Classes[min(max(status/100, 1), len(s.Classes))-1]++
}

// routeCounters are one route's, for each loop. They last for as long as a route has that name.
type routeCounters []*RouteStats

func (p *Proxy) countersFor(cfg *config.Config, last *Setup) (all []routeCounters) {
	byName := map[string]routeCounters{}
	for _, r := range last.config.Routes {
		byName[r.Name] = last.counters[r.Index]
	}
	for _, r := range cfg.Routes {
		counters := byName[r.Name]
		for len(counters) < len(p.workers) {
			counters = append(counters, &new(struct {
				RouteStats
				_ [64]byte // no two loops write to one cache line
			}).RouteStats)
		}
		all = append(all, counters)
	}
	return all
}

// Stats describes the proxy at about one moment.
type Stats struct {
	Connections int64
	Routes      []RouteStats     // by the route's index
	Unrouted    RouteStats       // what was refused before routing, found no route or went to the manager
	RuleHits    map[string]int64 // by the name of a present rule
	Zones       []zone.Stats     // by the zone's index
}

// Stats adds up the loops' counters. Each loop is asked for its own, so that counting needs
// neither locks nor atomic operations. It is not called on a loop.
func (s *Setup) Stats() Stats {
	p := s.proxy
	stats := Stats{Connections: p.conns.Load(), Routes: make([]RouteStats, len(s.counters)), RuleHits: map[string]int64{}}
	for _, w := range p.workers {
		w.loop.Call(func() {
			for i, counters := range s.counters {
				stats.Routes[i].add(counters[w.index])
			}
			stats.Unrouted.add(&w.unrouted)
			present := p.routing.Load().rules
			for id, hits := range w.ruleHits {
				if rule, ok := present[id]; ok {
					stats.RuleHits[rule.Config.Name] += hits
				}
			}
		})
	}
	for _, oz := range s.zones {
		stats.Zones = append(stats.Zones, oz.zone.Stats())
	}
	return stats
}

// Audit counts what is in use in the zone with that index.
func (s *Setup) Audit(zone int) cache.Audit { return s.zones[zone].cache.Audit() }

// forgetRules bounds the loop's counts of hits by the rules in force, however many have come and gone.
func (w *Worker) forgetRules() {
	present := w.proxy.routing.Load().rules
	for id := range w.ruleHits {
		if _, ok := present[id]; !ok {
			delete(w.ruleHits, id)
		}
	}
}

// servedFromZone reports whether the response is a stored one, for which this request did not ask the origin or asked in vain.
func (x *Exchange) servedFromZone() bool {
	return x.answer.stored && (x.outcome.Forward == policy.Hit || x.outcome.Collapsed || x.outcome.StaleOnError)
}

func (x *Exchange) routeStats() *RouteStats {
	if x.route == nil {
		return &x.worker.unrouted
	}
	return x.routing.counters[x.route.Index][x.worker.index]
}

// count adds an exchange that is over to its route's counters.
func (x *Exchange) count(result Result, took time.Duration) {
	s, outcome := x.routeStats(), &x.outcome
	s.countResponse(result, x.finalStatus())
	s.Bytes += x.sent
	if x.step != finished || x.cut {
		s.Aborts++
	}
	switch x.verb {
	case readValue:
		s.Gets++
	case writeValue:
		s.Posts++
	case deleteValue:
		s.Deletes++
	case noVerb:
	}
	durations := &s.OtherTime
	switch {
	case x.servedFromZone():
		durations = &s.HitTime
		s.Hits++
		s.HitBytes += x.sent
		x.worker.ruleHits[x.rule.ID]++
		if outcome.Collapsed {
			s.Collapsed++
		}
	case x.route == nil || x.route.Config.KV:
	case outcome.Stored:
		s.Fetches++
	default:
		s.Bypasses++
	}
	durations.observe(took)
}
