package manager

import (
	"net/http"
	"runtime"
	"strconv"

	"larder/internal/config"
	"larder/internal/observe/metrics"
	"larder/internal/observe/stats"
	"larder/internal/origin/group"
	"larder/internal/store/zone"
)

var (
	buildInfo   = metrics.Gauge("build_info", "Always 1; the labels describe the binary.", "version", "goversion")
	isDraining  = metrics.Gauge("draining", "Whether the server is finishing its requests in order to stop.")
	connections = metrics.Gauge("connections", "Open client connections.")
	reloads     = metrics.Counter("reloads_total", "Attempts to reload the configuration.", "result")
	lastReload  = metrics.Gauge("last_reload_successful", "Whether the last reload, if there was one, succeeded.")
	logDrops    = metrics.Counter("log_dropped_lines_total", "Lines that a log has lost to a slow or failing destination.", "log")

	requests    = metrics.Counter("requests_total", "Requests that have ended, by what the cache made of them.", "route", "cache")
	responses   = metrics.Counter("responses_total", "Requests that have ended, by the class of their status.", "route", "class")
	aborts      = metrics.Counter("aborted_requests_total", "Requests that ended before their response did.", "route")
	sentBytes   = metrics.Counter("sent_bytes_total", "Bytes of responses, heads included.", "route", "hit")
	requestTime = metrics.Histogram("request_duration_seconds", "Time from a request's head to its response's end.",
		stats.Bounds[:], "route", "hit")
	originTime = metrics.Histogram("origin_duration_seconds", "Time from the start of a fetch to its head or its failure.",
		stats.Bounds[:], "route")
	coalesced   = metrics.Counter("coalesced_requests_total", "Requests that were answered from another's fetch.", "route")
	ruleHits    = metrics.Counter("rule_hits_total", "Requests that were answered from the zone under a rule.", "route", "rule")
	ruleEnabled = metrics.Gauge("rule_enabled", "Whether a rule is switched on.", "route", "rule")

	zoneCapacity    = metrics.Gauge("zone_capacity_bytes", "What a tier can hold.", "zone", "tier")
	zoneUsed        = metrics.Gauge("zone_used_bytes", "What a tier holds.", "zone", "tier")
	zoneEntries     = metrics.Gauge("zone_entries", "Objects, values and parts in a tier.", "zone", "tier")
	zoneEvictions   = metrics.Counter("zone_evictions_total", "Entries removed to make room.", "zone", "tier")
	zoneExpirations = metrics.Counter("zone_expirations_total", "Entries removed at the end of their life.", "zone", "tier")
	diskOperations  = metrics.Counter("disk_operations_total", "Records read from and written to the disk.", "zone", "operation")
	diskDrops       = metrics.Counter("disk_dropped_operations_total", "Reads and writes given up for want of room.", "zone", "operation")
	diskQueue       = metrics.Gauge("disk_queued_writes", "Writes that wait for the disk.", "zone")
	diskDamage      = metrics.Counter("disk_damaged_records_total", "Records that failed a check.", "zone")
	diskFailures    = metrics.Counter("disk_failures_total", "Attempts to change the disk that failed.", "zone")
	diskFailing     = metrics.Gauge("disk_failing", "Whether the last attempt to change the disk failed.", "zone")
	diskLoading     = metrics.Gauge("disk_loading", "Whether the records of earlier runs are still being indexed.", "zone")

	upstreamQueue  = metrics.Gauge("upstream_queued_requests", "Requests that wait for a server.", "upstream")
	serverState    = metrics.Gauge("server_state", "1 for the state that the operator has set.", "upstream", "server", "state")
	serverHealth   = metrics.Gauge("server_health", "1 for what checks and requests have found.", "upstream", "server", "health")
	serverActive   = metrics.Gauge("server_active_requests", "Requests and tunnels under way.", "upstream", "server")
	serverRequests = metrics.Counter("server_requests_total", "Requests and tunnels tried at a server.", "upstream", "server")
	serverFailures = metrics.Counter("server_failures_total", "Requests that failed through a server's fault.", "upstream", "server")
)

func (m *Manager) metrics(w http.ResponseWriter, r *http.Request) error {
	metrics.Handler(m.collectProcess, m.collectProxy, m.collectShared, m.collectUpstreams, m.collectCluster).ServeHTTP(w, r)
	return nil
}

func (m *Manager) collectProcess(s metrics.Scrape) {
	s.Put(buildInfo, 1, m.Version, runtime.Version())
	s.PutBool(isDraining, m.draining.Load())
	s.Put(reloads, m.Setup.Reloads().Succeeded.Load(), "success")
	s.Put(reloads, m.Setup.Reloads().Failed.Load(), "failure")
	s.PutBool(lastReload, !m.Setup.Reloads().LastFailed.Load())
	main, access := m.Log.Dropped()
	s.Put(logDrops, main, "main")
	s.Put(logDrops, access, "access")
}

func (m *Manager) collectProxy(s metrics.Scrape) {
	stats := m.Setup.Stats()
	s.Put(connections, stats.Connections)
	collectRequests(s, "", &stats.Unrouted)
	for _, r := range m.Setup.Table().Routes {
		collectRoute(s, r.Config, &stats.Routes[r.Index])
		for _, rule := range r.Config.Rules {
			s.Put(ruleHits, stats.RuleHits[rule.Name], r.Config.Name, rule.Name)
			s.PutBool(ruleEnabled, rule.Enabled, r.Config.Name, rule.Name)
		}
	}
	for _, z := range m.config.Zones {
		if collectMemory(s, z.Name, &stats.Zones[z.Index]); z.Dir != "" {
			collectDisk(s, z, &stats.Zones[z.Index])
		}
	}
}

// collectRequests has what applies to requests without a route too.
func collectRequests(s metrics.Scrape, route string, c *stats.Route) {
	s.Put(requests, c.Results[stats.Local], route, stats.Local.String())
	for i, n := range c.Classes {
		s.Put(responses, n, route, strconv.Itoa(i+1)+"xx")
	}
	s.Put(aborts, c.Aborts, route)
	s.Put(sentBytes, c.Bytes-c.HitBytes, route, "false")
	putHistogram(s, requestTime, &c.OtherTime, route, "false")
}

func collectRoute(s metrics.Scrape, r *config.Route, c *stats.Route) {
	collectRequests(s, r.Name, c)
	for i, n := range c.Results {
		if result := stats.Result(i); result != stats.Local && (n > 0 || result.Occurs(r.KV)) {
			s.Put(requests, n, r.Name, result.String())
		}
	}
	s.Put(sentBytes, c.HitBytes, r.Name, "true")
	putHistogram(s, requestTime, &c.HitTime, r.Name, "true")
	if !r.KV {
		s.Put(coalesced, c.Collapsed, r.Name)
		putHistogram(s, originTime, &c.Origin, r.Name)
	}
}

func putHistogram(s metrics.Scrape, f metrics.Family, h *stats.Histogram, labels ...string) {
	s.PutDurations(f, h.Counts[:], h.Seconds, labels...)
}

func collectMemory(s metrics.Scrape, name string, z *zone.Stats) {
	s.Put(zoneCapacity, z.Memory.Capacity, name, "memory")
	s.Put(zoneUsed, z.Memory.Used, name, "memory")
	s.Put(zoneEntries, z.Memory.Entries, name, "memory")
	s.Put(zoneEvictions, z.Memory.Evictions, name, "memory")
	s.Put(zoneExpirations, z.Memory.Expirations, name, "memory")
}

func collectDisk(s metrics.Scrape, c *config.Zone, z *zone.Stats) {
	name, d := c.Name, &z.Disk
	s.Put(zoneCapacity, c.Disk, name, "disk")
	s.Put(zoneUsed, d.Size, name, "disk")
	s.Put(zoneEntries, d.Records, name, "disk")
	s.Put(zoneEvictions, d.Evicted, name, "disk")
	s.Put(zoneExpirations, d.Expired, name, "disk")
	s.Put(diskOperations, d.Reads, name, "read")
	s.Put(diskOperations, d.Writes, name, "write")
	s.Put(diskDrops, z.DroppedReads, name, "read")
	s.Put(diskDrops, z.DroppedWrites, name, "write")
	s.Put(diskQueue, z.Queued, name)
	s.Put(diskDamage, d.Damaged, name)
	s.Put(diskFailures, d.Failures, name)
	s.PutBool(diskFailing, d.Failing, name)
	s.PutBool(diskLoading, d.Loading, name)
}

func (m *Manager) collectUpstreams(s metrics.Scrape) {
	for _, u := range m.config.Upstreams {
		g := m.Setup.Upstream(u.Index)
		s.Put(upstreamQueue, int64(g.Queued()), u.Name)
		for _, server := range g.Stats() {
			for _, state := range [...]group.State{group.Ready, group.Drain, group.Down} {
				s.PutBool(serverState, server.State == state, u.Name, server.Name, state.String())
			}
			for _, health := range [...]string{"up", "unresolved", "failing", "resting"} {
				s.PutBool(serverHealth, server.Health == health, u.Name, server.Name, health)
			}
			s.Put(serverActive, server.Active, u.Name, server.Name)
			s.Put(serverRequests, server.Requests, u.Name, server.Name)
			s.Put(serverFailures, server.Failures, u.Name, server.Name)
		}
	}
}
