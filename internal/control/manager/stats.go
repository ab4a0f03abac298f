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
	stats, routes, zones := m.Setup.Stats(), object{}, object{}
	for _, r := range m.Setup.Table().Routes {
		routes[r.Config.Name] = routeObject(r, &stats)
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

func routeObject(r *route.Route, stats *setup.Stats) object {
	rules := object{}
	for _, rule := range r.Config.Rules {
		d := load.Document(r.Config, rule)
		rules[rule.Name] = object{
			"hits": stats.RuleHits[rule.Name], "enabled": d["enabled"], "memory": d["memory"], "disk": d["disk"], "ttl": d["ttl"],
		}
	}
	s := &stats.Routes[r.Index]
	o := object{
		"kv": r.Config.KV, "zone": r.Config.Zone.Name, "rules": rules,
		"requests": s.Requests, "hits": s.Hits, "aborts": s.Aborts, "bytes": s.Bytes, "hit_bytes": s.HitBytes,
	}
	if r.Config.KV {
		o["gets"], o["posts"], o["deletes"] = s.Gets, s.Posts, s.Deletes
	} else {
		o["fetches"], o["bypasses"], o["collapsed"] = s.Fetches, s.Bypasses, s.Collapsed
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
