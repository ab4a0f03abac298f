package config

import "time"

func (l *loader) readUpstream(name string, t *table) {
	defer t.done()
	upstream := &Upstream{Index: len(l.Upstreams), Name: name}
	names := scope[Origin]{noun: "server"}
	for _, server := range t.require("servers", `["127.0.0.1:3000"]`).filledList() {
		upstream.Servers = append(upstream.Servers, readOrigin(server, &names))
	}
	t.get("balance").choice(0, "roundrobin")
	upstream.ConnectTimeout = t.get("connect_timeout").positiveDuration(5*time.Second, "")
	upstream.Timeout = t.get("timeout").positiveDuration(time.Minute, "")
	upstream.Retries = t.get("retries").integer(2, 0, 100)
	upstream.Host, _ = parsed(t.get("host"), withEnv(parseHostField))
	l.upstreams.declare(t.value, name, upstream)
	l.Upstreams = append(l.Upstreams, upstream)
}

// readOrigin reads one entry of servers: an address, or a table that has one.
func readOrigin(v value, names *scope[Origin]) Origin {
	origin := Origin{Weight: 1}
	address := v
	if _, isTable := v.raw.(map[string]any); isTable {
		t := v.table()
		address = t.require("address", `"127.0.0.1:3000"`)
		origin.Name, _ = parsed(t.get("name"), parseName)
		origin.Weight = t.get("weight").integer(1, 1, 10_000)
		origin.Backup = t.get("backup").toggle(false)
		origin.Down = t.get("down").toggle(false)
		t.done()
	}
	var ok bool
	origin.Address, ok = measure(address, "an address in quotes", withEnv(func(text string) (Address, error) {
		return ParseOrigin(text, v.source.dir)
	}))
	if origin.Name == "" {
		origin.Name = origin.Address.String()
	}
	if ok {
		names.declare(v, origin.Name, origin)
	}
	return origin
}
