// Package nedomi translates the JSON configuration of the nedomi media cache.
package nedomi

import (
	"cmp"
	"math"
	"net/url"
	"path/filepath"
	"strings"

	"larder/internal/config/load/importer/draft"
)

type converter struct {
	*draft.Draft
	zones                          map[string]string // by id
	cacheKeys                      map[string]string
	zoneNames, hostNames, keyNames draft.Names
}

// Convert adds the translation of text to d.
func Convert(d *draft.Draft, text string) {
	root, line, err := parse(text)
	if err != nil {
		d.Fail(line, "not valid JSON: %v", err)
		return
	}
	c := &converter{d, map[string]string{}, map[string]string{}, draft.Names{}, draft.Names{}, draft.Names{}}
	top := c.object(root, "system cache_zones http logger logging", "default_cache_type default_cache_algorithm")
	http := c.object(top["http"], "listen max_headers_size read_timeout write_timeout virtual_hosts status_page",
		"io_transfer_size io_tranfer_size cache_algorithm upstream_type")
	c.writeServer(c.object(top["system"], "pidfile workdir user", ""), http)
	c.writeLog(c.object(cmp.Or(top["logger"], top["logging"]), "log_file debug", ""))
	if listen := http["listen"]; listen != nil {
		c.Element(listen.line, "listener").Set(listen.line, "bind", withPortNumber(c.text(listen)))
	} else {
		c.Fail(root.line, `http.listen is missing; add it, as in "listen": ":8282"`)
	}
	for _, zone := range c.items(top["cache_zones"]) {
		c.writeZone(zone)
	}
	for _, host := range c.items(http["virtual_hosts"]) {
		c.writeHost(host)
	}
	if page := http["status_page"]; page != nil {
		c.noStatusPage(page.line)
	}
}

func withPortNumber(address string) string {
	if host, ok := strings.CutSuffix(address, ":http"); ok {
		return host + ":80"
	}
	return address
}

// noStatusPage turns no manager on, since that could purge, which nedomi's page could not.
func (c *converter) noStatusPage(line int) {
	c.Notice(line, "nedomi's status page is not served; for Larder's, import the file and add [manager]")
}

func (c *converter) writeServer(system, http object) {
	t := c.Table(0, "server", "")
	for _, key := range []string{"pidfile", "workdir", "user"} {
		c.setText(t, key, system[key])
	}
	if n := http["max_headers_size"]; c.number(n) > 0 {
		t.Set(n.line, "max_header_size", draft.Size(c.within(n.line, n.key, c.number(n), 1<<10, 1<<20)))
	}
	read, write := http["read_timeout"], http["write_timeout"]
	if seconds := max(c.number(read), c.number(write)); seconds > 0 {
		t.Set(cmp.Or(read, write).line, "client_timeout", min(seconds, math.MaxInt32))
	}
}

func (c *converter) writeLog(logger object) {
	t := c.Table(0, "log", "")
	if debug := logger["debug"]; debug != nil && debug.scalar == true {
		t.Set(debug.line, "level", "debug")
		t.Set(debug.line, "access", "-")
		return
	}
	c.setText(t, "file", logger["log_file"])
	c.setText(t, "access", logger["log_file"])
}

func (c *converter) writeZone(n *node) {
	zone := c.object(n, "id path storage_objects part_size", "cache_algorithm skip_cache_key_in_path type")
	id := cmp.Or(c.text(zone["id"]), n.key)
	part, isSize := draft.ParseSize(c.text(zone["part_size"]))
	objects, path := c.number(zone["storage_objects"]), c.text(zone["path"])
	switch {
	case !c.complete(n, "cache zone", need{"id", "1", id != ""}, need{"path", `"/var/cache/media"`, path != ""},
		need{"storage_objects", "1000", objects > 0}, need{"part_size", `"4m"`, isSize && part > 0}):
		c.zones[id] = "default"
		return
	case c.zones[id] != "":
		c.Fail(n.line, "another cache zone has the id %q", id)
		return
	}
	c.zones[id] = c.zoneNames.Take("zone" + id)
	t := c.Table(n.line, "zone", c.zones[id]).Comment("cache zone " + id)
	disk := min(objects, math.MaxInt64/part) * part
	line := zone["part_size"].line
	part = c.within(line, "part_size", part, 4<<10, 16<<20)
	t.Set(line, "part_size", draft.Size(part))
	line, dir := zone["path"].line, filepath.Join(path, "larder")
	t.Set(line, "dir", dir)
	c.Notice(line, "files go to %s, and those that nedomi wrote are not read; the zone also takes up to 256m of memory", dir)
	line = zone["storage_objects"].line
	t.Set(line, "disk", draft.Size(c.within(line, "the zone's size", disk, max(4*part, 1<<20), 4<<40)))
}

func (c *converter) writeHost(n *node) {
	host := c.object(n, "name upstream upstream_address cache_zone cache_key handler", "upstream_type")
	hostName, upstream := cmp.Or(c.text(host["name"]), n.key), cmp.Or(host["upstream"], host["upstream_address"])
	switch handler := c.text(host["handler"]); {
	case handler == "status":
		c.noStatusPage(host["handler"].line)
		return
	case handler != "" && handler != "proxy":
		c.Fail(host["handler"].line, "Larder has no equivalent of the handler %q", handler)
		return
	case !c.complete(n, "virtual host", need{"name", `"example.com"`, hostName != ""}, need{"upstream", `"http://10.0.0.1"`, upstream != nil}):
		return
	}
	name := c.hostNames.Take(hostName)
	c.writeUpstream(name, upstream)
	t := c.Element(n.line, "route").Comment("virtual host " + hostName)
	t.Set(n.line, "name", name)
	t.Set(cmp.Or(host["name"], n).line, "hosts", []string{hostName})
	t.Set(upstream.line, "upstream", name)
	if key := c.text(host["cache_key"]); key != "" {
		if c.cacheKeys[key] == "" {
			c.cacheKeys[key] = c.keyNames.Take(key)
		}
		t.Set(host["cache_key"].line, "cache_key", c.cacheKeys[key])
	}
	switch zone := host["cache_zone"]; {
	case zone == nil:
		c.Notice(n.line, "the virtual host has no cache_zone, so it caches nothing")
	case c.zones[c.text(zone)] == "":
		c.Fail(zone.line, "no cache zone has the id %q", c.text(zone))
	default:
		t.Set(zone.line, "zone", c.zones[c.text(zone)])
		c.Element(zone.line, "route.rule").Set(zone.line, "name", name+"-all")
	}
}

func (c *converter) writeUpstream(name string, n *node) {
	t := c.Table(n.line, "upstream", name)
	t.Set(n.line, "servers", []string{c.text(n)})
	if address, err := url.Parse(c.text(n)); err == nil && address.Host != "" {
		t.Set(n.line, "host", address.Host)
	} else {
		c.Fail(n.line, `an upstream must be a URL, such as "http://example.com"`)
	}
}
