package proxy

import (
	"larder/internal/policy"
	"larder/internal/zone"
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
}

// Stats describes the proxy at about one moment.
type Stats struct {
	Connections int64
	Routes      []RouteStats     // by the route's index
	RuleHits    map[string]int64 // by the name of a present rule
	Zones       []zone.Stats     // by the zone's index
}

// Stats adds up the loops' counters. Each loop is asked for its own, so that counting needs
// neither locks nor atomic operations. It is not called on a loop.
func (p *Proxy) Stats() Stats {
	table := p.Table()
	stats := Stats{Connections: p.conns.Load(), Routes: make([]RouteStats, len(table.Routes)), RuleHits: map[string]int64{}}
	for _, w := range p.workers {
		w.loop.Call(func() {
			for i := range w.routeStats {
				stats.Routes[i].add(&w.routeStats[i])
			}
			present := map[uint32]int64{}
			for _, r := range p.Table().Routes {
				for _, rule := range r.Rules {
					present[rule.ID] = w.ruleHits[rule.ID]
					stats.RuleHits[rule.Config.Name] += w.ruleHits[rule.ID]
				}
			}
			w.ruleHits = present
		})
	}
	for _, z := range p.zones {
		stats.Zones = append(stats.Zones, z.Stats())
	}
	return stats
}

// servedFromZone reports whether the response is a stored one, for which this request did not ask the origin or asked in vain.
func (x *Exchange) servedFromZone() bool {
	return x.answer.stored && (x.outcome.Forward == policy.Hit || x.outcome.Collapsed || x.outcome.StaleOnError)
}

// count adds an exchange that is over to its route's counters.
func (x *Exchange) count() {
	s, outcome := &x.worker.routeStats[x.route.Index], &x.outcome
	s.Requests++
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
	switch {
	case x.servedFromZone():
		s.Hits++
		s.HitBytes += x.sent
		x.worker.ruleHits[x.rule.ID]++
		if outcome.Collapsed {
			s.Collapsed++
		}
	case x.route.Config.KV:
	case outcome.Stored:
		s.Fetches++
	default:
		s.Bypasses++
	}
}
