package setup

import (
	"larder/internal/observe/stats"
	"larder/internal/store/cache"
	"larder/internal/store/zone"
)

// Stats describes the proxy at about one moment.
type Stats struct {
	Connections int64
	Routes      []stats.Route    // by the route's index
	Unrouted    stats.Route      // what was refused before routing, found no route or went to the manager
	RuleHits    map[string]int64 // by the name of a present rule
	Zones       []zone.Stats     // by the zone's index
}

// Stats adds up the loops' counters. Each loop is asked for its own, so that counting needs
// neither locks nor atomic operations. It is not called on a loop.
func (s *Setup) Stats() Stats {
	p, targets := s.proxy, s.parts.Targets
	sum := Stats{Connections: p.conns.Used(), Routes: make([]stats.Route, len(targets)), RuleHits: map[string]int64{}}
	for index, loop := range p.loops {
		loop.Call(func() {
			for i := range targets {
				sum.Routes[i].Add(targets[i].Stats[index])
			}
			p.workers[index].AddCounts(&sum.Unrouted, sum.RuleHits, p.routing.Load())
		})
	}
	for _, oz := range s.zones {
		sum.Zones = append(sum.Zones, oz.zone.Stats())
	}
	return sum
}

// Audit counts what is in use in the zone with that index.
func (s *Setup) Audit(zone int) cache.Audit { return s.zones[zone].cache.Audit() }
