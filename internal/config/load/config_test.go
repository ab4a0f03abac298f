package load

import (
	"encoding/binary"
	"encoding/json"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/rules/acl"
	"larder/internal/rules/policy"
	"larder/internal/store/zone"
)

// site ends inside a route on line 4, and siteWithRule inside a rule on line 5.
const (
	site         = "[upstream.app]\nservers = ['127.0.0.1:3000']\n[[route]]\nupstream = 'app'\n"
	siteWithRule = site + "[[route.rule]]\n"
)

func mustParse(t *testing.T, text string) *config.Config {
	t.Helper()
	cfg, err := Parse("/etc/larder/c.toml", []byte(text))
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, text)
	}
	return cfg
}

func wantEqual(t *testing.T, what string, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		g, _ := json.Marshal(got)
		w, _ := json.Marshal(want)
		t.Errorf("%s:\n got %s\nwant %s", what, g, w)
	}
}

func tcp(addr string) config.Address { return config.Address{Network: "tcp", Addr: addr} }

func unix(path string) config.Address { return config.Address{Network: "unix", Addr: path} }

func defaultRule() config.Rule {
	return config.Rule{
		Name: "route1-1", Enabled: true, Methods: config.MethodGet | config.MethodHead, Wait: true, Place: zone.Place{Memory: true},
		Key:    []config.KeyPart{{Kind: config.KeyMethod}, {Kind: config.KeyScheme}, {Kind: config.KeyHost}, {Kind: config.KeyURI}},
		Policy: policy.Options{Auto: true, Heuristic: time.Hour},
	}
}

func TestDefaults(t *testing.T) {
	zone := &config.Zone{Name: "default", Memory: 256 << 20, PartSize: 256 << 10}
	upstream := &config.Upstream{
		Name: "app", ConnectTimeout: 5 * time.Second, Timeout: time.Minute, Retries: 2,
		MaxQueue: 1024, MaxRefreshes: 64, QueueTimeout: 5 * time.Second, TunnelTimeout: time.Hour,
		Servers: []config.Origin{{Name: "127.0.0.1:3000", Address: tcp("127.0.0.1:3000"), Weight: 1, MaxFails: 3, FailTimeout: 10 * time.Second}},
	}
	wantEqual(t, "config", mustParse(t, siteWithRule), &config.Config{
		Server: config.Server{
			MaxHeaderSize: 64 << 10, MaxBufferedBody: 64 << 10, HeaderTimeout: 10 * time.Second, ClientTimeout: time.Minute, DrainTimeout: 30 * time.Second, Batch: true,
		},
		Listeners: []*config.Listener{{Bind: tcp("127.0.0.1:8080")}},
		Zones:     []*config.Zone{zone},
		Upstreams: []*config.Upstream{upstream},
		Routes: []*config.Route{{
			Name: "route1", Upstream: upstream, Zone: zone, CompressTypes: policy.DefaultCompressTypes(),
			Rules: []*config.Rule{new(defaultRule())},
		}},
	})
}

const everyTable = `
[server]
loops = 3
max_connections = 1000
max_header_size = "8 KiB"
max_buffered_body = "1m"
header_timeout = 1.5
client_timeout = "1h30m"
drain_timeout = 0
batch = false
trusted_proxies = ["10.1.2.3/8", "::1", "::ffff:192.0.2.0/120"]
[log]
level = "WARN"
file = "logs/${LARDER_TEST}.log"
[[listener]]
bind = "*:80"
mode = "http"
proxy_protocol = "off"
[[listener]]
name = "inner"
bind = "unix:${LARDER_TEST}.sock"
[zone.small]
memory = "1m"
[zone.large]
memory = "1.5g"
part_size = "1m"
[upstream.web]
servers = ["http://Web.internal/", { address = "unix:/run/w.sock", name = "w", weight = 3, backup = true, down = "on" }]
balance = "roundrobin"
connect_timeout = "50ms"
timeout = "1d"
retries = 0
host = "${LARDER_TEST}.example:81"
[upstream.api]
servers = "[::1]:9000"
[[route]]
name = "shop"
hosts = ["Example.COM.", "*.example.com", "[::1]"]
listeners = ["inner"]
upstream = "api"
zone = "large"
cache_key = "shared"
compress = ["gzip", "zstd", "gzip"]
compress_types = ["Text/*", "+json"]
[[route.rule]]
[[route]]
upstream = "web"
`

func TestEveryTable(t *testing.T) {
	t.Setenv("LARDER_TEST", "env")
	cfg := mustParse(t, everyTable)
	wantEqual(t, "server", cfg.Server, config.Server{
		Loops: 3, MaxConnections: 1000, MaxHeaderSize: 8192, MaxBufferedBody: 1 << 20,
		HeaderTimeout: 1500 * time.Millisecond, ClientTimeout: 90 * time.Minute,
		TrustedProxies: []netip.Prefix{
			netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("::1/128"), netip.MustParsePrefix("192.0.2.0/24"),
		},
	})
	wantEqual(t, "log", cfg.Log, config.Log{Level: slog.LevelWarn, File: "/etc/larder/logs/env.log"})
	wantEqual(t, "listeners", cfg.Listeners, []*config.Listener{
		{Bind: tcp(":80")}, {Index: 1, Name: "inner", Bind: unix("/etc/larder/env.sock")},
	})
	wantEqual(t, "zones", cfg.Zones, []*config.Zone{
		{Name: "small", Memory: 1 << 20, PartSize: 256 << 10}, {Index: 1, Name: "large", Memory: 3 << 29, PartSize: 1 << 20},
		{Index: 2, Name: "default", Memory: 256 << 20, PartSize: 256 << 10},
	})
	wantEqual(t, "upstream", cfg.Upstreams[0], &config.Upstream{
		Name: "web", ConnectTimeout: 50 * time.Millisecond, Timeout: 24 * time.Hour, Host: "env.example:81",
		MaxQueue: 1024, MaxRefreshes: 64, QueueTimeout: 50 * time.Millisecond, TunnelTimeout: time.Hour,
		Servers: []config.Origin{
			{Name: "web.internal:80", Address: tcp("web.internal:80"), Weight: 1, MaxFails: 3, FailTimeout: 10 * time.Second},
			{Name: "w", Address: unix("/run/w.sock"), Weight: 3, Backup: true, Down: true, MaxFails: 3, FailTimeout: 10 * time.Second},
		},
	})
	rule := defaultRule()
	rule.Name = "shop-1"
	wantEqual(t, "routes", cfg.Routes, []*config.Route{{
		Name: "shop", Hosts: []string{"example.com", "*.example.com", "[::1]"}, Listeners: cfg.Listeners[1:],
		Upstream: cfg.Upstreams[1], Zone: cfg.Zones[1], CacheKey: "shared", Rules: []*config.Rule{&rule},
		Compress: []policy.Coding{policy.Gzip, policy.Zstd}, CompressTypes: []string{"text/*", "+json"},
	}, {
		Index: 1, Name: "route2", Upstream: cfg.Upstreams[0], Zone: cfg.Zones[2], CompressTypes: policy.DefaultCompressTypes(),
	}})
}

func TestDefaultZoneIsListedOnceAndOnlyWhenUsed(t *testing.T) {
	const another = "[[route]]\nupstream = 'app'\nzone = 'default'\n[[route.rule]]\n"
	for text, want := range map[string][]string{
		site:                                       {"default"},
		siteWithRule + another:                     {"default"},
		siteWithRule + another + "[zone.a]":        {"a", "default"},
		"[zone.default]\n[zone.a]\n" + site:        {"default", "a"},
		site + "zone = 'a'\nrule = [{}]\n[zone.a]": {"a"},
	} {
		cfg := mustParse(t, text)
		var names []string
		for i, zone := range cfg.Zones {
			names = append(names, zone.Name)
			wantEqual(t, "index", zone.Index, i)
		}
		wantEqual(t, text, names, want)
		for _, route := range cfg.Routes {
			if route.Zone != cfg.Zones[route.Zone.Index] {
				t.Errorf("%s has a zone that is not listed, in:\n%s", route.Name, text)
			}
		}
	}
}

func TestRuleKeys(t *testing.T) {
	eve := time.Date(2026, 12, 24, 18, 0, 0, 0, time.UTC)
	for text, change := range map[string]func(*config.Rule){
		"ttl = 'auto'\nextend = false\ninactive = 'off'\ndisk = 'off'\nuse_stale = false\nheuristic = true": func(*config.Rule) {},

		"name = 'all'":                      func(r *config.Rule) { r.Name = "all" },
		"enabled = 'off'":                   func(r *config.Rule) { r.Enabled = false },
		"path = '/p/*/d.htm'":               func(r *config.Rule) { r.Path = "/p/*/d.htm" },
		"methods = ['head']":                func(r *config.Rule) { r.Methods = config.MethodHead },
		"methods = ['POST']\nkey = 'body'":  func(r *config.Rule) { r.Methods, r.Key = config.MethodPost, []config.KeyPart{{Kind: config.KeyBody}} },
		"param_not_in = { a = 1.5 }":        func(r *config.Rule) { r.ParamNotIn = []config.ParamValues{{Name: "a", Values: []string{"1.5"}}} },
		"start = 2026-12-24T19:00:00+01:00": func(r *config.Rule) { r.Start = eve },
		"end = '2026-12-24 18:00:00Z'":      func(r *config.Rule) { r.End = eve },
		"ttl = 0":                           func(r *config.Rule) { r.Policy.Auto = false },
		"ttl = '2m'":                        func(r *config.Rule) { r.Policy.Auto, r.Policy.TTL = false, 2*time.Minute },
		"default_ttl = 9":                   func(r *config.Rule) { r.Policy.DefaultTTL = 9 * time.Second },
		"heuristic = 'off'":                 func(r *config.Rule) { r.Policy.Heuristic = 0 },
		"heuristic = '5m'":                  func(r *config.Rule) { r.Policy.Heuristic = 5 * time.Minute },
		"codes = [404, 200, 404]":           func(r *config.Rule) { r.Policy.Codes = []int{200, 404} },
		"codes = 'all'":                     func(r *config.Rule) { r.Policy.AllCodes = true },
		"force = true":                      func(r *config.Rule) { r.Policy.Force = true },
		"set_cookie = 'strip'":              func(r *config.Rule) { r.Policy.SetCookie = policy.CookieStrip },
		"set_cookie = 'store'":              func(r *config.Rule) { r.Policy.SetCookie = policy.CookieStore },
		"client_refresh = 'on'":             func(r *config.Rule) { r.Policy.ClientRefresh = true },
		"wait = false":                      func(r *config.Rule) { r.Wait = false },
		"wait = '50ms'":                     func(r *config.Rule) { r.WaitTimeout = 50 * time.Millisecond },
		"use_stale = true":                  func(r *config.Rule) { r.Policy.UseStale = true },
		"use_stale = 60":                    func(r *config.Rule) { r.Policy.UseStale, r.Policy.StaleFor = true, time.Minute },
		"stale_if_error = '1h'":             func(r *config.Rule) { r.Policy.StaleIfError = time.Hour },
		"extend = true":                     func(r *config.Rule) { r.Policy.Extend = [4]uint8{33, 33, 33, 33} },
		"extend = [1, 2, 96, 99]":           func(r *config.Rule) { r.Policy.Extend = [4]uint8{1, 2, 96, 99} },
		"inactive = '1h'":                   func(r *config.Rule) { r.Policy.Inactive = time.Hour },
		"memory = false":                    func(r *config.Rule) { r.Place.Memory = false },
		"etag = true":                       func(r *config.Rule) { r.Policy.ETag = true },
		"last_modified = true":              func(r *config.Rule) { r.Policy.LastModified = true },
		"cache_control = ' max-age=8 '":     func(r *config.Rule) { r.Policy.CacheControl = "max-age=8" },

		"param_in = { z = [12, 'x y', true], a = '' }": func(r *config.Rule) {
			r.ParamIn = []config.ParamValues{{Name: "a", Values: []string{""}}, {Name: "z", Values: []string{"12", "x y", "true"}}}
		},
		"key = 'path.delimiter.query.sorted_query.header_X-A.cookie_Id.param_a[]'": func(r *config.Rule) {
			r.Key = []config.KeyPart{
				{Kind: config.KeyPath}, {Kind: config.KeyDelimiter}, {Kind: config.KeyQuery}, {Kind: config.KeySortedQuery},
				{Kind: config.KeyHeader, Name: "x-a"}, {Kind: config.KeyCookie, Name: "Id"}, {Kind: config.KeyParam, Name: "a[]"},
			}
		},
	} {
		want := defaultRule()
		change(&want)
		wantEqual(t, text, *mustParse(t, siteWithRule+text).Routes[0].Rules[0], want)
	}
}

func TestRuleReadsTheSameFromJSON(t *testing.T) {
	want := mustParse(t, siteWithRule+`ttl = 1_000_000_000
codes = [200]
extend = [1, 2, 3, 4]
param_in = { id = [12000000] }
end = 2026-12-24T18:00:00Z`).Routes[0].Rules[0]
	var raw any
	if err := json.Unmarshal([]byte(`{"ttl": 1000000000, "codes": [200], "extend": [1, 2, 3, 4],
		"param_in": {"id": [12000000]}, "end": "2026-12-24T18:00:00Z"}`), &raw); err != nil {
		t.Fatal(err)
	}
	v := value{raw: raw, set: true, at: &place{}, source: &source{}}
	wantEqual(t, "rule", new(loader).readRule(v.table(), &config.Route{Zone: &config.Zone{}}, want.Name), want)
	wantEqual(t, "errors", v.source.errors, Errors(nil))
}

func TestConditionsSeeNamesAndFilesOfTheConfig(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "paths"), []byte("/b\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := Parse(filepath.Join(dir, "c.toml"), []byte(site+`if = "listed"
rule = [{ unless = "listed" }, { if = "{ nbsrv(app) gt 0 } { fe_conn(web) gt 0 }" }]
[acl]
listed = ["path /a", "path -f paths"]
[[listener]]
name = "web"
bind = ":0"`))
	if err != nil {
		t.Fatal(err)
	}
	route := cfg.Routes[0]
	for path, listed := range map[string]bool{"/a": true, "/b": true, "/c": false} {
		env := &acl.Env{Request: &httpparse.Request{Path: []byte(path)}}
		wantEqual(t, "if on "+path, route.If.Holds(env), listed)
		wantEqual(t, "unless on "+path, route.Rules[0].If.Holds(env), !listed)
	}
	wantEqual(t, "needs", route.Rules[1].If.Needs(), acl.NeedsServers|acl.NeedsListenerConns)
}

func TestEncodingsLoadAlike(t *testing.T) {
	const text = siteWithRule + "name = 'café'\n"
	inUTF16 := func(order binary.AppendByteOrder) string {
		var data []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
			data = order.AppendUint16(data, unit)
		}
		return string(data)
	}
	for name, saved := range map[string]string{
		"BOM":      "\ufeff" + text,
		"CRLF":     strings.ReplaceAll(text, "\n", "\r\n"),
		"Latin-1":  strings.ReplaceAll(text, "é", "\xe9"),
		"UTF-16LE": inUTF16(binary.LittleEndian),
		"UTF-16BE": inUTF16(binary.BigEndian),
	} {
		wantEqual(t, name, mustParse(t, saved), mustParse(t, text))
	}
}

func TestFromFlags(t *testing.T) {
	got, err := FromFlags(Flags{Upstream: "http://app:3000/", Listen: ":81", Memory: "1g", Dir: "/var/c", Host: "a.example"})
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, "config", got, mustParse(t, `manager = {}
listener = [{ bind = ":81" }]
zone.default = { memory = "1g", dir = "/var/c" }
upstream.origin = { servers = ["app:3000"], host = "a.example" }
route = [{ name = "site", upstream = "origin", rule = [{ name = "all", ttl = "auto" }] }]`))
}
