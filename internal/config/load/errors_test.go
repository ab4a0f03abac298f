package load

import (
	"errors"
	"strings"
	"testing"
)

func mistakes(t *testing.T, text string) Errors {
	t.Helper()
	cfg, err := Parse("c.toml", []byte(text))
	var list Errors
	if cfg != nil || !errors.As(err, &list) {
		t.Fatalf("got a config and %v from:\n%s", err, text)
	}
	return list
}

// wantMistakes checks that each text, after prefix, has one mistake, and how its message starts.
func wantMistakes(t *testing.T, prefix string, cases map[string]string) {
	t.Helper()
	for text, want := range cases {
		if got := mistakes(t, prefix+text); len(got) != 1 || !strings.HasPrefix(got.Error(), "c.toml:"+want) {
			t.Errorf("%.200s\n got %v\nwant c.toml:%s", text, got, want)
		}
	}
}

func TestMistakesInTables(t *testing.T) {
	wantMistakes(t, site, map[string]string{
		"[sever]":                               `5: sever: unknown key; did you mean "server"?`,
		"[[server]]":                            `5: server: must be one table`,
		"[server]\nloops = -1":                  `6: server.loops: must be a whole number from 0 to 1024, not -1`,
		"[server]\nMax-Connections = 1":         `6: server.Max-Connections: unknown key; did you mean "max_connections"?`,
		"[server]\n\"a\\nb\" = 1":               `6: server."a\nb": unknown key; choose from: loops,`,
		"[server]\nmax_header_size = 64":        `6: server.max_header_size: must be from 1k to 1m, not 64 bytes`,
		"[server]\nclient_timeout = 0":          `6: server.client_timeout: must be more than 0`,
		"[server]\ndrain_timeout = true":        `6: server.drain_timeout: must be a time such as "30s", not true`,
		"[server]\ntrusted_proxies = ['lan']":   `6: server.trusted_proxies: "lan" is not an IP address`,
		"[log]\nlevel = 'debgu'":                `6: log.level: unknown value "debgu"; did you mean "debug"?`,
		"[log]\nfile = ''":                      `6: log.file: must name a file`,
		"[log]\nfile = '${LARDER_NOT_SET}'":     `6: log.file: the environment variable LARDER_NOT_SET is not set`,
		"[log]\nfile = '${A'":                   `6: log.file: has a malformed ${`,
		"[listener]\nbind = ':1'":               `5: listener: must be a list of tables; write its header as [[listener]]`,
		"[[listener]]":                          `5: listener.bind: is missing`,
		"[[listener]]\nbind = 80":               `6: listener.bind: "80" is a port alone; write "127.0.0.1:80"`,
		"[zone]\nmemory = '1g'":                 `6: zone.memory: must be a table with a name of its own`,
		"[zone.'a b']":                          `5: zone."a b": "a b" is not a name`,
		"[zone.a]\nmemory = '1023k'":            `6: zone.a.memory: must be from 1m to 1t, not 1023k`,
		"[zone.a]\npart_size = '2k'":            `6: zone.a.part_size: must be from 4k to 16m`,
		"[zone.a]\nmemory='2m'\npart_size='1m'": `7: zone.a.part_size: must be at most a quarter of the zone's memory; write 512k or less`,
		"[acl]\na = ['path /',\n'pth /']":       `7: acl.a: unknown`,
		"[acl]\na = []":                         `6: acl.a: is an empty list`,

		"[[listener]]\nbind = ':1'\n[[listener]]\nbind = '*:1'":                      `8: listener.bind: :1 is already bound on line 6`,
		"[[listener]]\nbind = ':0'\nname = 'a'\n[[listener]]\nbind = ':0'\nname='a'": `10: listener.name: the listener on line 7 is also named "a"`,
	})
}

func TestMistakesInUpstreams(t *testing.T) {
	wantMistakes(t, site+"[upstream.b]\n", map[string]string{
		"":                                         `5: upstream.b.servers: is missing`,
		"servers = []":                             `6: upstream.b.servers: is an empty list`,
		"servers = ['a:1',\n'b']":                  `7: upstream.b.servers: "b" has no port`,
		"servers = ['a:1',\n'http://A:1']":         `7: upstream.b.servers: the server on line 6 is also named "a:1"`,
		"servers = ['a:1',\n{ weight = 2 }]":       `7: upstream.b.servers.address: is missing`,
		"servers = 'a:1'\nhost = \"a\\r\\nb\"":     `7: upstream.b.host: "a\r\nb" is not a host`,
		"servers = 'a:1'\nhost = 'http://a'":       `7: upstream.b.host: "http://a" is not a host`,
		"servers = 'a:1'\nbalance = 'round-robin'": `7: upstream.b.balance: unknown value "round-robin"; did you mean "roundrobin"?`,

		"servers = [\n{ address = 'a:1', weight = 2.5 },\n{ address = 'b:1', weight = 1 }]": `7: upstream.b.servers.weight: must be a whole number`,
	})
}

func TestMistakesInRoutes(t *testing.T) {
	wantMistakes(t, site, map[string]string{
		"[[route]]":                   `5: route.upstream: is missing`,
		"[[route]]\nupstream = 'apq'": `6: route.upstream: no upstream is named "apq"; did you mean "app"?`,
		"zone = 'defauld'":            `5: route.zone: no zone is named "defauld"; did you mean "default"?`,
		"listeners = ['web']":         `5: route.listeners: no listener is named "web"; declare one`,
		"hosts = []":                  `5: route.hosts: is an empty list`,
		"hosts = ['a:80']":            `5: route.hosts: "a:80" has a port`,
		"hosts = ['a*.b']":            `5: route.hosts: "a*.b" has a *`,
		"hosts = ['*']":               `5: route.hosts: "*" is not a host`,
		"hosts = ['bücher.example']":  `5: route.hosts: "bücher.example" is not a host name`,
		"if = '{ status 200 }'":       `5: route.if: tests the response`,
		"if = 'offce'":                `5: route.if: unknown ACL "offce"`,
		"compress = true":             `5: route.compress: takes the codings to offer`,
		"compress = ['br']":           `5: route.compress: unknown value "br"; choose from: zstd, gzip`,
		"compress_types = ['html']":   `5: route.compress_types: "html" is not a media type`,
		"[route.rule]":                `5: route.rule: must be a list of tables; write its header as [[route.rule]]`,

		"name = 'route2'\n[[route]]\nupstream = 'app'": `6: route.name: the route on line 5 is also named "route2"`,
	})
}

func TestMistakesInRules(t *testing.T) {
	wantMistakes(t, siteWithRule, map[string]string{
		"tll = 1":                     `6: route.rule.tll: unknown key; did you mean "ttl"?`,
		"ttl = -1":                    `6: route.rule.ttl: "-1" is not a time`,
		"ttl = nan":                   `6: route.rule.ttl: "NaN" is not a time`,
		"ttl = 0.0001":                `6: route.rule.ttl: "0.0001" is too short`,
		"ttl = 1\ndefault_ttl = 1":    `7: route.rule.default_ttl: has no effect beside a fixed ttl`,
		"if = 'TRUE'\nunless='FALSE'": `7: route.rule.unless: a rule takes if or unless`,
		"path = '*.css'":              `6: route.rule.path: "*.css" can match no path`,
		"methods = ['PATCH']":         `6: route.rule.methods: "PATCH" is not a method that can be cached`,
		"methods = ['POST']":          `6: route.rule.methods: POST needs body in the key`,
		"methods = 'POST'\nkey='bdy'": `7: route.rule.key: unknown component "bdy"; did you mean "body"?`,
		"key = 'host..uri'":           `6: route.rule.key: has an empty component`,
		"key = 'header_a b'":          `6: route.rule.key: header_ must be followed by a valid name`,
		"param_in = ['a']":            `6: route.rule.param_in: must be a table, not a list`,
		"param_in = { a = [[1]] }":    `6: route.rule.param_in.a: must be a string or a number`,
		"start = 2026-12-24T18:00:00": `6: route.rule.start: must be a date and time with an offset`,
		"end = 2026-12-24":            `6: route.rule.end: must be a date and time with an offset`,
		"codes = [200,\n100]":         `7: route.rule.codes: must be a whole number from 200 to 599`,
		"force = 1":                   `6: route.rule.force: must be true or false`,
		"wait = 0":                    `6: route.rule.wait: must be more than 0`,
		"inactive = true":             `6: route.rule.inactive: must be a time`,
		"extend = [1, 2, 3]":          `6: route.rule.extend: must be true, false or a list of four`,
		"extend = [50, 40, 10, 1]":    `6: route.rule.extend: the first three percentages add up to 100`,
		"disk = 'sync'":               `6: route.rule.disk: needs a zone with a dir`,
		"disk = true":                 `6: route.rule.disk: needs a zone with a dir`,
		"disk = '10g'":                `6: route.rule.disk: must be "sync", "on" or "off"`,
		`cache_control = "a\r\nb: c"`: `6: route.rule.cache_control: must be one line of printable ASCII`,

		"start = 2026-01-01T00:00:00Z\nend = 2026-01-01T01:00:00+01:00":     `7: route.rule.end: must be later than start`,
		"name = 'a'\n[[route]]\nupstream = 'app'\n[[route.rule]]\nname='a'": `10: route.rule.name: the rule on line 6 is also named "a"`,
	})
}

func TestMistakesInTheFile(t *testing.T) {
	wantMistakes(t, "", map[string]string{
		"":                                 " route: there is none",
		"a\x00\x00\x00b":                   " the file looks like UTF-16",
		strings.Repeat("#", maxFileSize+1): " is larger than 4m",
		"\na = " + strings.Repeat("[", maxFileSize-9): "2: nested more than 32 deep",
		strings.Repeat("a.", 99) + "a = 1":            "1: nested more than 32 deep",
	})
}

func TestSyntaxErrorsHaveTheirLineAndARemedy(t *testing.T) {
	for line, remedy := range map[string]string{
		"ttl = 30s # half":   `text goes in quotes, as in ttl = "30s"`,
		"force = on":         `text goes in quotes, as in force = "on"`,
		"```toml":            "Markdown fence",
		"name = “a”":         "curly quotes",
		"name\u00a0= 'a'":    "non-breaking space",
		`if = "{ path \. }"`: "single quotes",
		`name = "a`:          "newline",
		"force = true":       "already been defined",
		"name":               "expected",
		"name =":             "expected",
		"[log":               "expected",
	} {
		first := "etag = true\n"
		if line == "force = true" {
			first = line + "\n"
		}
		got := mistakes(t, siteWithRule+first+line+"\n\n# end\n")[0]
		if got.Line != 7 || !strings.Contains(got.Message, remedy) {
			t.Errorf("%s: got %v, want line 7 and %q", line, got, remedy)
		}
	}
}

func TestAllMistakesAreListedInOrder(t *testing.T) {
	got := mistakes(t, `[[route]]
upstream = "ap"
[[route.rule]]
ttl = "soon"
[[route.rule]]
ttl = 1
[upstream.app]
servers = ["a:1"]
retrys = 1
[[route]]
upstream = "app"
rule = [
  { ttl = 1 },
  { ttl = 1, froce = true },
]`)
	wantEqual(t, "messages", strings.Split(got.Error(), "\n"), []string{
		`c.toml:2: route.upstream: no upstream is named "ap"; did you mean "app"?`,
		`c.toml:4: route.rule.ttl: "soon" is not a time; write seconds, or numbers with ms, s, m, h or d as in "50ms" or "1h30m", or "auto"`,
		`c.toml:9: upstream.app.retrys: unknown key; did you mean "retries"?`,
		`c.toml:14: route.rule.froce: unknown key; did you mean "force"?`,
	})
}

// openTable ends in a table of each kind, with its required keys set.
var openTable = map[string]string{
	"server":            site + "[server]\n",
	"log":               site + "[log]\n",
	"listener":          site + "[[listener]]\nbind = ':0'\n",
	"zone":              site + "[zone.z]\n",
	"upstream":          site + "[upstream.u]\nservers = 'a:1'\n",
	"upstream.servers":  site + "[[upstream.u.servers]]\naddress = 'a:1'\n",
	"upstream.check":    site + "[upstream.u]\nservers = 'a:1'\n[upstream.u.check]\n",
	"upstream.tls":      site + "[upstream.u]\nservers = 'a:1'\n[upstream.u.tls]\n",
	"memcached":         site + "[memcached.m]\nservers = 'a:1'\n",
	"memcached.servers": site + "[[memcached.m.servers]]\naddress = 'a:1'\n",
	"manager":           site + "[manager]\n",
	"route":             site,
	"route.rule":        siteWithRule,
}
