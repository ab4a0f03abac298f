package manager

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"larder/internal/config"
	"larder/internal/config/load"
	"larder/internal/control/setup"
	"larder/internal/observe/stats"
)

// engine adds up the zones and routes of one kind, as nuster has one store for its cache and one for its nosql.
type engine struct {
	name                string
	loading             bool
	size, used, entries int64
	dirs                []string
	routes              []stats.Route
}

func engineName(kv bool) string { return pick(kv, "nosql", "cache") }

func onOff(on bool) string { return pick(on, "on", "off") }

func pick(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

func newEngine(cfg *config.Config, stats *setup.Stats, kv bool) *engine {
	e := &engine{name: engineName(kv)}
	for _, z := range cfg.Zones {
		if s := &stats.Zones[z.Index]; z.KV == kv {
			e.size, e.used, e.entries = e.size+z.Memory, e.used+s.Memory.Used, e.entries+s.Memory.Entries
			if z.Dir != "" {
				e.dirs, e.loading = append(e.dirs, z.Dir), e.loading || s.Disk.Loading
			}
		}
	}
	for _, r := range cfg.Routes {
		if r.KV == kv {
			e.routes = append(e.routes, stats.Routes[r.Index])
		}
	}
	return e
}

// total has the counters that the report shows.
func (e *engine) total() *stats.Route {
	var t stats.Route
	for _, s := range e.routes {
		t.Requests, t.Aborts, t.HitBytes = t.Requests+s.Requests, t.Aborts+s.Aborts, t.HitBytes+s.HitBytes
		t.Hits, t.Fetches, t.Bypasses = t.Hits+s.Hits, t.Fetches+s.Fetches, t.Bypasses+s.Bypasses
		t.Gets, t.Posts, t.Deletes = t.Gets+s.Gets, t.Posts+s.Posts, t.Deletes+s.Deletes
	}
	return &t
}

// text writes the layout of nuster's report.
type text struct{ io.Writer }

func (t text) section(title string) { fmt.Fprintf(t, "\n**%s**\n", title) }

func (t text) line(key string, value any) { fmt.Fprintf(t, "%-31s %v\n", key+":", value) }

func (m *Manager) report(w http.ResponseWriter, _ *http.Request) error {
	stats, t := m.Setup.Stats(), text{w}
	cache, nosql := newEngine(m.config, &stats, false), newEngine(m.config, &stats, true)
	fmt.Fprintln(w, "**NUSTER**")
	t.line("nuster.cache", onOff(len(cache.routes) > 0))
	t.line("nuster.nosql", onOff(len(nosql.routes) > 0))
	t.line("nuster.manager", "on")
	t.section("MANAGER")
	t.line("manager.uri", m.config.Manager.URI)
	t.line("manager.purge_method", m.config.Manager.PurgeMethod)
	t.stores(cache, nosql)
	t.requests(cache.total(), nosql.total())
	for _, r := range m.Setup.Table().Routes {
		t.rules(r.Config)
	}
	return nil
}

func (t text) stores(engines ...*engine) {
	t.section("DICT")
	for _, e := range engines {
		// All but used describe nuster's own table. They stay for the scripts that look for them.
		t.line("dict."+e.name+".size", 0)
		t.line("dict."+e.name+".length", 0)
		t.line("dict."+e.name+".used", e.entries)
		t.line("dict."+e.name+".cleanup_idx", 0)
		t.line("dict."+e.name+".sync_idx", 0)
	}
	t.section("STORE MEMORY")
	for _, e := range engines {
		t.line("store.memory."+e.name+".size", e.size)
		t.line("store.memory."+e.name+".used", e.used)
		t.line("store.memory."+e.name+".count", e.entries)
	}
	t.section("STORE DISK")
	for _, e := range engines {
		if len(e.dirs) > 0 {
			t.line("store.disk."+e.name+".dir", strings.Join(e.dirs, ","))
			t.line("store.disk."+e.name+".loaded", pick(e.loading, "no", "yes"))
		}
	}
}

func (t text) requests(cache, nosql *stats.Route) {
	t.section("STATS")
	t.line("stats.cache.total", cache.Requests)
	t.line("stats.cache.hit", cache.Hits)
	t.line("stats.cache.fetch", cache.Fetches)
	t.line("stats.cache.bypass", cache.Bypasses)
	t.line("stats.cache.abort", cache.Aborts)
	t.line("stats.cache.bytes", cache.HitBytes)
	t.line("stats.nosql.total", nosql.Requests)
	t.line("stats.nosql.get", nosql.Gets)
	t.line("stats.nosql.post", nosql.Posts)
	t.line("stats.nosql.delete", nosql.Deletes)
}

func (t text) rules(r *config.Route) {
	t.section("PROXY " + engineName(r.KV) + " " + r.Name)
	for _, rule := range r.Rules {
		ttl := pick(rule.Policy.Auto, "auto", strconv.FormatFloat(rule.Policy.TTL.Seconds(), 'f', -1, 64))
		t.line(r.Name+".rule."+rule.Name, fmt.Sprintf("state=%-4smemory=%-4sdisk=%-6sttl=%s",
			onOff(rule.Enabled), onOff(rule.Place.Memory), load.DiskWord(rule.Place.Disk), ttl))
	}
}
