package manager

import (
	"net/http"

	"larder/internal/config"
	"larder/internal/config/load"
	"larder/internal/control/setup"
	"larder/internal/flow/route"
	"larder/internal/store/zone"
)

// object is a JSON object. Its keys are spelt out here, so that renaming a field elsewhere cannot change the API.
type object = map[string]any

func (m *Manager) statistics(w http.ResponseWriter, request *http.Request) error {
	stats, routes, zones := m.Setup.Stats(), map[string]*routeStats{}, object{}
	for _, r := range m.Setup.Table().Routes {
		routes[r.Config.Name] = statsOf(r, &stats)
	}
	for _, z := range m.config.Zones {
		o := zoneObject(z, &stats.Zones[z.Index])
		if zones[z.Name] = o; z.Shared != nil {
			o["shared"] = sharedCounts(m.Setup.Tier(z.Index))
		}
		if request.URL.Query().Has("audit") {
			a := m.Setup.Audit(z.Index)
			o["audit"] = object{"pins": a.Pins, "stray_bytes": a.Stray, "holds": a.Holds, "flights": a.Flights}
		}
	}
	main, access := m.Log.Dropped()
	all := object{
		"manager":  object{"uri": m.config.Manager.URI, "purge_method": m.config.Manager.PurgeMethod},
		"draining": m.draining.Load(), "connections": stats.Connections, "routes": routes, "zones": zones,
		"upstreams": m.upstreamObjects(), "dropped_log_lines": object{"main": main, "access": access},
	}
	if m.Cluster != nil {
		all["cluster"] = m.Cluster.Stats()
	}
	return writeJSON(w, http.StatusOK, all)
}

// routeStats is no object, since there may be thousands. A count that does not apply to the kind of route is nil.
type routeStats struct {
	Aborts    int64                 `json:"aborts"`
	Bypasses  *int64                `json:"bypasses,omitempty"`
	Bytes     int64                 `json:"bytes"`
	Collapsed *int64                `json:"collapsed,omitempty"`
	Deletes   *int64                `json:"deletes,omitempty"`
	Fetches   *int64                `json:"fetches,omitempty"`
	Gets      *int64                `json:"gets,omitempty"`
	HitBytes  int64                 `json:"hit_bytes"`
	Hits      int64                 `json:"hits"`
	KV        bool                  `json:"kv"`
	Posts     *int64                `json:"posts,omitempty"`
	Requests  int64                 `json:"requests"`
	Rules     map[string]*ruleStats `json:"rules"`
	Zone      string                `json:"zone"`
}

type ruleStats struct {
	Disk    string `json:"disk"`
	Enabled bool   `json:"enabled"`
	Hits    int64  `json:"hits"`
	Memory  bool   `json:"memory"`
	TTL     string `json:"ttl"`
}

func statsOf(r *route.Route, stats *setup.Stats) *routeStats {
	s := &stats.Routes[r.Index]
	o := &routeStats{
		KV: r.Config.KV, Zone: r.Config.Zone.Name, Rules: map[string]*ruleStats{},
		Requests: s.Requests, Hits: s.Hits, Aborts: s.Aborts, Bytes: s.Bytes, HitBytes: s.HitBytes,
	}
	if r.Config.KV {
		o.Gets, o.Posts, o.Deletes = &s.Gets, &s.Posts, &s.Deletes
	} else {
		o.Fetches, o.Bypasses, o.Collapsed = &s.Fetches, &s.Bypasses, &s.Collapsed
	}
	for _, rule := range r.Config.Rules {
		o.Rules[rule.Name] = &ruleStats{
			Hits: stats.RuleHits[rule.Name], Enabled: rule.Enabled, Memory: rule.Place.Memory,
			Disk: load.DiskWord(rule.Place.Disk), TTL: load.TTLWord(rule),
		}
	}
	return o
}

func zoneObject(z *config.Zone, s *zone.Stats) object {
	o := object{"kv": z.KV, "memory": object{
		"size": z.Memory, "capacity": s.Memory.Capacity, "used": s.Memory.Used, "entries": s.Memory.Entries,
		"evictions": s.Memory.Evictions, "expirations": s.Memory.Expirations,
	}}
	if d := &s.Disk; z.Dir != "" {
		o["disk"] = object{
			"dir": z.Dir, "size": z.Disk, "used": d.Size, "records": d.Records, "loaded": !d.Loading, "failing": d.Failing,
			"reads": d.Reads, "writes": d.Writes, "evictions": d.Evicted, "expirations": d.Expired,
			"damaged": d.Damaged, "failures": d.Failures,
			"queued": s.Queued, "dropped_reads": s.DroppedReads, "dropped_writes": s.DroppedWrites,
		}
	}
	return o
}
