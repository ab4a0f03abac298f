package main

import (
	"embed"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/template"
)

// A server is a program that the benchmark can start.
type server struct {
	name    string
	title   string // for the summary
	role    role
	program string   // a name to look up, or a path
	debian  string   // the package that provides program
	source  string   // or the Go package to build it from
	version string   // the flag that prints its version
	config  string   // the file it reads; configs/ holds a template of that name
	extras  []string // further files that it reads, beside that one
	slices  bool     // it caches parts of objects; it is also the peer for values in memory
	relays  bool     // it is the peer for TCP mode
	pages   bool     // it is the peer for pages from memcached
	tls     bool     // it is a peer for TLS and HTTP/2
	redis   bool     // it speaks RESP, and takes part in durable writes alone
	strays  bool     // its worker widens its own affinity, whatever the config says
	args    func(site) []string
}

type role int

const (
	subject role = iota // a build of Larder
	peer
	floor
)

var servers = []server{
	{
		name: "larder", role: subject, source: "larder", version: "-v", config: "larder.toml",
		args: func(s site) []string { return []string{"-f", s.Config} },
	},
	{
		name: "nginx", title: "nginx", role: peer, program: "nginx", debian: "nginx", version: "-v", config: "nginx.conf",
		slices: true, pages: true, tls: true, args: nginxArgs,
	},
	{
		name: "varnish", title: "Varnish", role: peer, program: "varnishd", debian: "varnish", version: "-V", config: "varnish.vcl",
		args: varnishArgs,
	},
	{
		name: "haproxy", title: "HAProxy", role: peer, program: "haproxy", debian: "haproxy", version: "-v", config: "haproxy.cfg",
		relays: true, tls: true, args: func(s site) []string { return []string{"-db", "-f", s.Config} },
	},
	{
		name: "trafficserver", title: "Traffic Server", role: peer, program: "traffic_server", debian: "trafficserver", version: "-V",
		config: "trafficserver.yaml", tls: true, strays: true,
		extras: []string{"records.config", "remap.config", "storage.config", "ip_allow.yaml", "ssl_multicert.config"},
		args:   func(s site) []string { return []string{"--run-root=" + s.Config} },
	},
	{
		name: "redis", title: "Redis", role: peer, program: "redis-server", debian: "redis-server", version: "-v", config: "redis.conf",
		redis: true, args: func(s site) []string { return []string{s.Config} },
	},
	{
		name: "floor", title: "floor", role: floor, source: "larder/bench/floor", config: "floor.http",
		args: func(s site) []string { return []string{s.Address, s.Config} },
	},
}

func (s server) String() string { return s.name }

// under returns the server as another program starts it, which then becomes the server.
func (s server) under(wrapper string, options ...string) server {
	wrapped := s
	wrapped.program = wrapper
	wrapped.args = func(at site) []string { return slices.Concat(options, []string{s.program}, s.args(at)) }
	return wrapped
}

func nginxArgs(s site) []string { return []string{"-p", s.Dir, "-e", "stderr", "-c", s.Config} }

func varnishArgs(s site) []string {
	// Varnish's shared-memory log has no off switch, so its per-request records are masked.
	const records = "Begin End Link Timestamp ReqStart ReqMethod ReqURL ReqProtocol ReqHeader ReqUnset ReqAcct " +
		"RespProtocol RespStatus RespReason RespHeader RespUnset VCL_call VCL_return VCL_use Hit Filters TTL Storage " +
		"BereqMethod BereqURL BereqProtocol BereqHeader BereqUnset BereqAcct BerespProtocol BerespStatus BerespReason " +
		"BerespHeader BerespUnset BackendOpen BackendClose Fetch_Body Length ExpKill"
	args := []string{
		"-F", "-j", "none", "-T", "none", "-a", s.Address, "-f", s.Config, "-n", filepath.Join(s.Dir, "work"),
		"-s", fmt.Sprintf("malloc,%dm", s.MemoryMiB),
		// It needs a thread for each request and each fetch in progress.
		"-p", "thread_pools=1", "-p", "thread_pool_min=400",
		"-p", "http_gzip_support=off",
		"-p", "vsl_mask=-" + strings.ReplaceAll(records, " ", ",-"),
	}
	if s.Connections > 0 {
		// Otherwise it closes idle connections, holds a thread for each, and drops those that find none.
		args = append(args, "-p", "timeout_idle=60", "-p", "timeout_linger=0", "-p", "thread_queue_limit="+strconv.Itoa(s.Connections))
	}
	return args
}

// A site is what the templates know about one start of one server.
type site struct {
	Dir, Config        string
	Address, Origin    string
	Memcached          string // its address, if pages come from there
	Redis              string // its address, for a node of a cluster
	Certificate        string // the file with it and its key, for TLS
	H2                 bool
	Cache, Gzip, TCP   bool
	Values, Manager    bool
	AccessLog          bool
	MemoryMiB          int
	DiskMiB            int
	DiskOnly, Evicting bool
	NoPush             bool // nginx sends a head with its body, which is cheaper, but stalls pipelined responses
	Slices             bool
	Env                []string // added to the server's environment
	SkippedRules       int
	OtherRoutes        int
	TwoLoops           bool
	Connections        int    // that it must take at once, if that is more than usual
	OriginHead         string // without its blank line
	Body               string
}

// Port is for templates that cannot use Address.
func (s site) Port() string { return s.Address[strings.LastIndex(s.Address, ":")+1:] }

func (s site) url(path string) string {
	if s.Certificate != "" {
		return "https://" + s.Address + path
	}
	return "http://" + s.Address + path
}

//go:embed configs/*.tmpl
var configFiles embed.FS

var configTemplates = template.Must(template.New("").
	Funcs(template.FuncMap{"mod": func(a, b int) int { return a % b }}).
	ParseFS(configFiles, "configs/*.tmpl"))

// writeConfig writes a file in s.Dir from the template with the same name.
func (s site) writeConfig(name string) error {
	var text strings.Builder
	if err := configTemplates.ExecuteTemplate(&text, name+".tmpl", s); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(s.Dir, name), []byte(text.String()), 0o600)
}
