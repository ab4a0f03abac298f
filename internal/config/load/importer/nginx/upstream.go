package nginx

import (
	"fmt"
	"slices"
	"strings"

	"larder/internal/config/load/importer/draft"
)

// once returns the name under which a table with these ingredients has been written, or takes one for it.
func (c *converter) once(names draft.Names, wish string, ingredients ...any) (name string, isNew bool) {
	identity := fmt.Sprintf("%q", append(ingredients, wish))
	if c.written[identity] == "" {
		c.written[identity], isNew = names.Take(wish), true
	}
	return c.written[identity], isNew
}

// blockOf returns the upstream of that name, or else one whose only server has that address.
func (c *converter) blockOf(line int, target string) *statement {
	if block := c.blocks[target]; block != nil {
		return block
	}
	if strings.Contains(target, "$") {
		c.Fail(line, "Larder cannot work out a server from the request; name an upstream or an address")
	}
	return &statement{line: line, args: []string{target}, block: []*statement{{line: line, name: "server", args: []string{target}}}}
}

// pool returns the name of a pool for a memcached_pass. The namespace and the time-outs belong to the pool here, so an
// upstream is written once for each set of them.
func (c *converter) pool(block *statement, in scope, namespace draft.Value) string {
	connect, read := in.last("memcached_connect_timeout"), in.last("memcached_read_timeout")
	name, isNew := c.once(c.poolNames, block.arg(0), "pool", namespace.Data, connect.arg(0), read.arg(0))
	if !isNew {
		return name
	}
	c.check(block, "server memcached_hash")
	t := c.Table(block.line, "memcached", name).Comment("upstream " + block.arg(0))
	t.List("servers", c.servers(block, "", false))
	if hash := (scope{block}).last("memcached_hash"); hash != nil {
		c.writeHash(t, hash)
	} else if len(block.all("server")) > 1 {
		c.Fail(block.line, "without memcached_hash nginx asks these servers in turn, and Larder places each key on one; add it")
	}
	t.Put("namespace", namespace)
	setTime(t, "connect_timeout", connect)
	setTime(t, "timeout", read)
	return name
}

func (c *converter) writeHash(t *draft.Table, hash *statement) {
	var seen []string
	for _, parameter := range hash.args {
		key, value, _ := strings.Cut(parameter, "=")
		if key != "ketama_points" && key != "weight_scale" || slices.Contains(seen, key) {
			c.Fail(hash.line, "%q is unknown or repeated; memcached_hash takes ketama_points=N and weight_scale=N", parameter)
			continue
		}
		seen = append(seen, key)
		t.Set(hash.line, key, draft.Number(value))
	}
}

func setTime(t *draft.Table, key string, s *statement) {
	if s != nil {
		t.Set(s.line, key, draft.Number(s.arg(0)))
	}
}

// servers keeps the order and the spelling, which decide where keys are.
func (c *converter) servers(block *statement, scheme string, web bool) (servers []draft.Value) {
	for _, s := range block.all("server") {
		address := s.arg(0)
		if hasPort := strings.LastIndexByte(address, ':') > strings.LastIndexByte(address, ']'); web && !hasPort && c.blocks[block.arg(0)] != nil {
			address += ":80"
		}
		if !strings.HasPrefix(address, "unix:") {
			address = scheme + address
		}
		options := map[string]any{"max_fails": 1}
		for _, parameter := range s.args[min(1, len(s.args)):] {
			switch key, value, _ := strings.Cut(parameter, "="); {
			case key == "weight", key == "max_fails", key == "fail_timeout":
				options[key] = draft.Number(value)
			case key == "max_conns" && web:
				options["max_connections"] = draft.Number(value)
			case parameter == "down", parameter == "backup" && web:
				options[key] = true
			default:
				c.Fail(s.line, "the parameter %q is unknown, or has no equivalent in Larder", parameter)
			}
		}
		server := draft.Inline{}.With("address", address)
		for _, key := range []string{"weight", "max_connections", "max_fails", "fail_timeout", "backup", "down"} {
			server = server.With(key, options[key])
		}
		servers = append(servers, draft.Value{Line: s.line, Data: server})
	}
	if servers == nil {
		c.Fail(block.line, "the upstream has no server; add one")
	}
	return servers
}

// upstream returns the name of an upstream for a proxy_pass.
func (c *converter) upstream(pass *statement, in scope) string {
	scheme, target, _ := strings.Cut(pass.arg(0), "://")
	if in[0].arg(0) == "/" {
		target = strings.TrimSuffix(target, "/")
	}
	if path, isSocket := strings.CutPrefix(target, "unix:"); isSocket {
		target = "unix:" + strings.TrimSuffix(path, ":")
	} else if strings.Contains(target, "/") || scheme != "http" && scheme != "https" {
		c.Fail(pass.line, "Larder passes a request on with its own path; write proxy_pass http://HOST, with nothing after the host")
	}
	block, host := c.blockOf(pass.line, target), c.hostFor(target, in)
	connect, read := in.last("proxy_connect_timeout"), in.last("proxy_read_timeout")
	name, isNew := c.once(c.upstreamNames, target, scheme, host, connect.arg(0), read.arg(0))
	if !isNew {
		return name
	}
	c.check(block, "server least_conn ip_hash random")
	t := c.Table(block.line, "upstream", name).Comment("upstream " + target)
	t.List("servers", c.servers(block, scheme+"://", true))
	methods := map[string]string{"least_conn": "leastconn", "ip_hash": "source", "random": "random"}
	if chosen := (scope{block}).all("least_conn", "ip_hash", "random"); chosen != nil {
		t.Set(chosen[0].line, "balance", methods[chosen[0].name])
	}
	if host != "" {
		t.Set(pass.line, "host", host)
	}
	if scheme == "https" {
		c.Notice(pass.line, "the server's certificate is verified, which nginx does not do by default")
	}
	setTime(t, "connect_timeout", connect)
	setTime(t, "timeout", read)
	return name
}

// hostFor returns the Host that the origin gets, or "" for the client's.
func (c *converter) hostFor(target string, in scope) string {
	for _, s := range in.all("proxy_set_header") {
		switch value := s.arg(1); {
		case !strings.EqualFold(s.arg(0), "Host"), value == "$proxy_host":
		case value == "$host", value == "$http_host":
			return ""
		case strings.Contains(value, "$"):
			c.lack(s)
		default:
			return value
		}
	}
	if strings.HasPrefix(target, "unix:") {
		return "localhost"
	}
	return target
}

// writeUnusedPools keeps the pools that no location names, and gives a file that has only those a route.
func (c *converter) writeUnusedPools(http *statement) {
	needsRoute := http.all("server") == nil
	for _, block := range http.all("upstream") {
		if block.all("memcached_hash") == nil || c.poolNames[block.arg(0)] > 0 {
			continue
		}
		name := c.pool(block, scope{http}, draft.Value{})
		if needsRoute {
			c.Notice(block.line, "the file has no server block, so this pool is served on 127.0.0.1:8080")
			c.Element(block.line, "route").Set(block.line, "memcached", name)
			needsRoute = false
		}
	}
}
