// Package nginx translates nginx's upstream blocks with memcached_hash, and the servers and locations that use them.
package nginx

import (
	"strings"

	"larder/internal/config/load/importer/draft"
)

type converter struct {
	*draft.Draft
	blocks                               map[string]*statement // upstreams, by name
	written                              map[string]string     // the name of each table, by all that is in it
	poolNames, upstreamNames, routeNames draft.Names

	// Of the route that is being written: the request's headers that it changes, in lower case, and the actions that
	// save what its variables read of them. nginx's variables are of the request as it came.
	changed  []string
	saves    []draft.Value
	withheld []*statement // its add_header lines that are left out
}

// Convert adds the translation of text to d.
func Convert(d *draft.Draft, text string) {
	p := parser{rest: strings.TrimSuffix(text, "\n") + "\n", line: 1}
	block, err := p.block(0)
	if err != nil {
		d.Fail(p.line, "%v", err)
		return
	}
	c := &converter{
		Draft: d, blocks: map[string]*statement{}, written: map[string]string{},
		poolNames: draft.Names{}, upstreamNames: draft.Names{}, routeNames: draft.Names{},
	}
	// A file may be a whole nginx.conf, or a part that one includes in its http block.
	http := &statement{block: block}
	if whole := http.all("http"); whole != nil {
		c.check(http, "http pid user worker_processes")
		c.writeProcess(http)
		for _, extra := range whole[1:] {
			c.lack(extra)
		}
		http = whole[0]
	}
	c.check(http, "upstream server "+inherited)
	for _, upstream := range http.all("upstream") {
		c.blocks[upstream.arg(0)] = upstream
	}
	c.writeServers(http)
	c.writeUnusedPools(http)
}

// inherited are the directives that hold in the blocks inside the one that has them.
const inherited = `default_type allow deny add_header error_page proxy_set_header proxy_connect_timeout proxy_read_timeout
	memcached_connect_timeout memcached_read_timeout ssl_certificate ssl_certificate_key`

var tuning = draft.Set(`events daemon master_process error_log access_log log_format log_not_found worker_rlimit_nofile
	worker_cpu_affinity worker_priority load_module pcre_jit sendfile tcp_nopush tcp_nodelay keepalive keepalive_timeout
	keepalive_requests types types_hash_max_size types_hash_bucket_size server_tokens server_names_hash_bucket_size
	server_names_hash_max_size charset root index resolver http2 client_max_body_size client_body_buffer_size client_body_timeout
	client_header_timeout client_header_buffer_size large_client_header_buffers send_timeout reset_timedout_connection
	recursive_error_pages memcached_buffer_size memcached_send_timeout memcached_next_upstream memcached_gzip_flag
	proxy_buffering proxy_buffers proxy_buffer_size proxy_busy_buffers_size proxy_send_timeout proxy_http_version
	proxy_next_upstream proxy_redirect ssl_protocols ssl_ciphers ssl_prefer_server_ciphers ssl_session_cache ssl_session_timeout
	ssl_session_tickets ssl_dhparam zone`)

// check reports each directive of a block that is not among those translated.
func (c *converter) check(s *statement, translated string) {
	known := draft.Set(translated)
	for _, inner := range s.block {
		switch name := inner.name; {
		case known[name]:
		case name == "include" && strings.Contains(inner.arg(0), "modules") && !known["http"]:
			c.Notice(inner.line, "%s is not read; if it has any rules, put its text here", inner.arg(0))
		case name == "include" && (strings.HasSuffix(inner.arg(0), "mime.types") || strings.Contains(inner.arg(0), "modules")):
			c.Notice(inner.line, "include %s has no effect in Larder", inner.arg(0))
		case name == "include":
			c.Fail(inner.line, "Larder reads one file; put the text of %s here", inner.arg(0))
		case tuning[name], strings.HasPrefix(name, "gzip"), strings.HasPrefix(name, "open_file_cache"):
			c.Notice(inner.line, "%s has no effect in Larder", name)
		default:
			c.lack(inner)
		}
	}
}

func (c *converter) lack(s *statement) {
	c.Fail(s.line, "this %s is unknown, or has no equivalent in Larder; docs/migrating.md lists the directives that have", s.name)
}

func (c *converter) writeProcess(top *statement) {
	t, in := c.Table(0, "server", ""), scope{top}
	if s := in.last("worker_processes"); s != nil && s.arg(0) != "auto" {
		t.Set(s.line, "loops", draft.Number(s.arg(0)))
	}
	if s := in.last("pid"); s != nil {
		t.Set(s.line, "pidfile", s.arg(0))
	}
	if s := in.last("user"); s != nil {
		t.Set(s.line, "user", strings.Join(s.args, ":"))
	}
}

// scope is a block and those around it, the innermost first.
type scope []*statement

func (in scope) enter(s *statement) scope { return append(scope{s}, in...) }

// all returns the directives of those names in the innermost block that has any, which is how nginx inherits.
func (in scope) all(names ...string) (found []*statement) {
	for _, s := range in {
		if found = s.named(names); found != nil {
			break
		}
	}
	return found
}

func (in scope) last(name string) *statement {
	if found := in.all(name); found != nil {
		return found[len(found)-1]
	}
	return nil
}
