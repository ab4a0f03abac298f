package route

import (
	"fmt"
	"strings"
	"testing"

	"larder/httpparse"
	"larder/internal/config/load"
	"larder/internal/rules/acl"
)

const preamble = `
listener = [{ name = "web", bind = "127.0.0.1:8080" }, { name = "admin", bind = "127.0.0.1:8090" }]
upstream.app.servers = ["127.0.0.1:8081"]
`

// compile takes the keys of each route as the inside of an inline table.
func compile(t testing.TB, routes ...string) *Table {
	t.Helper()
	text := preamble + "route = [\n"
	for _, keys := range routes {
		text += `{ upstream = "app", ` + keys + " },\n"
	}
	cfg, err := load.Parse("test.toml", []byte(text+"]"))
	if err != nil {
		t.Fatal(err)
	}
	return New(cfg)
}

func compileRule(t testing.TB, keys string) *Rule {
	t.Helper()
	return compile(t, "rule = [{ "+keys+" }]").Routes[0].Rules[0]
}

// request parses "METHOD target|field|field||body", and supplies Host and Content-Length.
func request(t testing.TB, text string) *acl.Env {
	t.Helper()
	head, body, hasBody := strings.Cut(text, "||")
	lines := strings.Split(head, "|")
	lines[0] += " HTTP/1.1"
	if !strings.Contains(head, "|Host:") {
		lines = append(lines, "Host: example.com")
	}
	env := &acl.Env{Request: new(httpparse.Request)}
	if hasBody {
		lines, env.Body = append(lines, fmt.Sprint("Content-Length: ", len(body))), []byte(body)
	}
	var parser httpparse.HeadParser
	if n, err := parser.Request(env.Request, []byte(strings.Join(lines, "\r\n")+"\r\n\r\n"), 1<<20); n == 0 {
		t.Fatalf("%q: %v", text, err)
	}
	return env
}

func TestFind(t *testing.T) {
	table := compile(t,
		`name = "admin", listeners = ["admin"], if = "{ path_beg /admin }"`,
		`name = "api", hosts = ["example.com"], if = "{ path_beg /api/ }"`,
		`name = "deep", hosts = ["*.eu.example.com"]`,
		`name = "wild", hosts = ["*.example.com"], listeners = ["web"]`,
		`name = "exact", hosts = ["example.com", "www.example.com", "[::1]", "10.0.0.1"]`,
		`name = "late", if = "{ path /late }"`,
	)
	for _, tc := range []struct {
		listener         int
		host, path, want string
	}{
		{0, "example.com", "/", "exact"},
		{0, "EXAMPLE.com.:8080", "/api/x", "api"},
		{0, "example.com:", "/late", "exact"},
		{0, "example.com", "/admin", "exact"},
		{1, "example.com", "/admin", "admin"},
		{0, "www.example.com", "/", "wild"},
		{1, "www.example.com", "/", "exact"},
		{0, "a.b.eu.example.com", "/", "deep"},
		{0, "eu.example.com", "/", "wild"},
		{0, strings.Repeat("a.", 5000) + "example.com", "/", "wild"},
		{0, "[::1]:8080", "/", "exact"},
		{0, "[::1]", "/", "exact"},
		{0, "10.0.0.1", "/", "exact"},
		{0, "badexample.com", "/", ""},
		{0, ".example.com", "/", ""},
		{0, "example.com.org", "/late", "late"},
	} {
		got := ""
		if r := table.Find(tc.listener, request(t, "GET "+tc.path+"|Host: "+tc.host)); r != nil {
			got = r.Config.Name
		}
		if got != tc.want {
			t.Errorf("%.40s%s on listener %d: got %q, want %q", tc.host, tc.path, tc.listener, got, tc.want)
		}
	}
	hostless := &acl.Env{Request: &httpparse.Request{Path: []byte("/late")}}
	if got := table.Find(0, hostless); got != table.Routes[5] {
		t.Errorf("without a host: got %+v", got)
	}
}

func TestNeeds(t *testing.T) {
	table := compile(t, `if = "{ dst_port 80 }", rule = [
		{ key = "uri.body" }, { unless = "{ status 404 }" }, { if = "{ be_conn ge 1 }", enabled = false }]`)
	if got, want := table.Routes[0].Needs, acl.NeedsDst|acl.NeedsBody|acl.NeedsResponse; got != want {
		t.Errorf("the route needs %b, want %b", got, want)
	}
	if table.Needs != acl.NeedsDst {
		t.Errorf("Find needs %b, want %b", table.Needs, acl.NeedsDst)
	}
}

func TestRouteNeedsBody(t *testing.T) {
	r := compile(t, `rule = [
		{ path = "/static/**" },
		{ path = "/maybe", if = "{ status 200 }" },
		{ path = "/search", methods = ["POST"], key = "uri.body", if = "{ hdr(X-Cache) yes }" },
		{ path = "/graph", methods = ["POST"], key = "uri.body", if = "{ req.body -m beg query }" },
		{ key = "uri.body" }]`).Routes[0]
	for text, want := range map[string]bool{
		"POST /search|X-Cache: yes||q": true,
		"POST /search|X-Cache: yes":    false,
		"POST /search||q":              false,
		"POST /graph||q":               true,
		"POST /upload||q":              false,
		"PUT /graph||q":                false,
		"GET /static/a||q":             false,
		"GET /maybe||q":                true,
	} {
		env := request(t, text)
		env.Body = nil
		if got := r.NeedsBody(env, env.Request.Method, 0); got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

// twentyRules is a route whose last rule alone applies to productRequest.
func twentyRules(key string) string {
	var rules []string
	for i := range 19 {
		rules = append(rules, fmt.Sprintf([]string{
			`{ path = "/section%d/**" }`,
			`{ if = "{ path_beg /api/v%d/ }" }`,
			`{ path = "/product/*/tab%d.htm" }`,
			`{ path = "/brand/detail.htm", param_in = { brand = [%d] } }`,
		}[i%4], i))
	}
	return fmt.Sprintf(`rule = [%s, { path = "/**/*.htm", param_not_in = { id = [1] }, key = %q }]`, strings.Join(rules, ", "), key)
}

const productRequest = "GET /product/1234/detail.htm?ref=home&id=7|Cookie: theme=dark; user=ann|Accept-Language: en"

// lookUp does what the proxy does before it asks the cache.
func lookUp(table *Table, env *acl.Env, key []byte) []byte {
	env.Reset()
	for _, rule := range table.Find(0, env).Rules {
		if rule.Match(env, env.Request.Method, 0) != acl.No {
			return rule.AppendKey(key[:0], env, env.Request.Method, false)
		}
	}
	return nil
}

func TestLookUpDoesNotAllocate(t *testing.T) {
	table := compile(t, `hosts = ["other.org"]`, `hosts = ["*.com"], `+twentyRules(everyPart))
	for _, text := range []string{productRequest, "GET /a/../" + strings.Repeat("%61", 400) + ".htm?b=1&%61=2;c|Cookie: user=\"a"} {
		env := request(t, text)
		key := lookUp(table, env, nil)
		if allocs := testing.AllocsPerRun(10, func() { key = lookUp(table, env, key) }); allocs != 0 || key == nil {
			t.Errorf("%.40s: %v allocations, key %q", text, allocs, key)
		}
	}
}

func BenchmarkLookUp(b *testing.B) {
	var hosts []string
	for i := range 1000 {
		hosts = append(hosts, fmt.Sprintf(`hosts = ["site%d.example"]`, i))
	}
	for _, bc := range []struct {
		name   string
		routes []string
	}{
		{"one rule", []string{`rule = [{}]`}},
		{"20 rules", []string{twentyRules("method.scheme.host.uri")}},
		{"1000 hosts", append(hosts, `hosts = ["example.com"], rule = [{}]`)},
		{"every key part", []string{`rule = [{ key = "` + everyPart + `" }]`}},
	} {
		b.Run(bc.name, func(b *testing.B) {
			table, env := compile(b, bc.routes...), request(b, productRequest)
			var key []byte
			b.ReportAllocs()
			for b.Loop() {
				if key = lookUp(table, env, key); key == nil {
					b.Fatal("no rule applies")
				}
			}
		})
	}
}
