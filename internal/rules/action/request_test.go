package action

import (
	"encoding/base64"
	"strings"
	"testing"

	"larder/internal/rules/acl"
)

const forbidden = "403|403 Forbidden"

func TestVerdicts(t *testing.T) {
	const office = "allow if { hdr(x) 1 } ;; set-header Y 2 ;; deny unless { path /open }"
	wantRequests(t, []scenario{
		{office, "/|X: 1", "/|X: 1"},
		{office, "/open", "/open|Y: 2"},
		{office, "/", forbidden},
		{"http-request deny deny_status 429 # slow down", "/", "429|429 Too Many Requests"},
		{"deny status 451 content-type text/plain string 'if'", "/", "451|Content-Type: text/plain|if"},
		{"deny hdr Retry-After 5", "/", "403|Retry-After: 5|403 Forbidden"},
		{"return", "/", "200"},
		{"return status 503 default-errorfiles", "/", "503|503 Service Unavailable"},
		{"return status 204 content-type a/b hdr A %[src] hdr B %[hdr(none)]", "/", "204|A: 192.0.2.1"},
		{"return content-type a/b string %[src]", "/", "200|Content-Type: a/b|%[src]"},
		{`return content-type a/b lf-string "%ci 100%% %[path]"`, "/a%20b", "200|Content-Type: a/b|192.0.2.1 100% /a%20b"},
		{"return content-type a/b file page.html", "/", "200|Content-Type: a/b|<p>%[path]</p>\xff"},
		{"return content-type a/b lf-file page.html", "/", "200|Content-Type: a/b|<p>/</p>\xff"},
		{"return content-type text/html lf-string %[hdr(x)]", "/|X: <b>&'", "200|Content-Type: text/html|&lt;b&gt;&amp;&#39;"},
		{"return content-type text/json lf-string %[query,url_dec]", `/?"\%0a`, `200|Content-Type: text/json|\"\\\u000A`},
		{"return hdr A %[query,url_dec]", "/?%0d%0aB:1", "200|A: %0D%0AB:1"},
	})
}

func TestPathTestsSeeEverySpelling(t *testing.T) {
	const guard = "deny if { path_beg /admin/ }"
	const strip = `replace-path ^/pub(.*) /static/\1`
	climbing := showReply(badPath)
	wantRequests(t, []scenario{
		{guard, "/%61dmin/", forbidden},
		{guard, "//admin//x", forbidden},
		{guard, "/x/%2e%2e/admin%2fy", forbidden},
		{guard, "http://a.test/admin/", forbidden},
		{guard, "/admin/..%2Fa%20%2541?q", "/a%20%2541?q"},
		{guard, "/a%2Fb//c", "/a%2Fb//c"},
		{"deny if { url_sub .. }", "/a/../b", forbidden},
		{"set-path /admin%[path] if { path /x } ;; " + guard, "/%78", forbidden},
		{"set-path %[path] ;; set-path %[path,url_dec] ;; " + guard, "/%2561dmin/", "/%2561dmin/"},
		{"set-var(txn.p) path ;; set-path %[var(txn.p),url_dec]", "/%2561dmin/", "/%2561dmin/"},
		{strip, "/pub/%252e%252e/admin/", "/static//%252e%252e/admin/"},
		{strip, "/%70ub%0a%3f%23", "/static/%0A%3F%23"},
		{strip, "/pub../admin/", climbing},
		{"set-path /files/%[hdr(x)]", "/|X: .%2E%2fadmin", climbing},
		{"set-path /files/%[urlp(x),url_dec]", "/?x=%2e%2e", climbing},
	})
}

func TestTargetRewrites(t *testing.T) {
	wantRequests(t, []scenario{
		{"set-path /%[hdr(host)]%[path]", "/a?q", "/a.test/a?q"},
		{"set-path /a%20b", "http://a.test/x?", "/a%20b?"},
		{"set-path %[hdr(x)]", "/|X: a b?c#%41%", "/a%20b%3Fc%23%41%25|X: a b?c#%41%"},
		{"set-path %[hdr(x)]", "/a", "/"},
		{"set-path /%[path]", "/b.test/a", "/b.test/a"},
		{`replace-path /foo/(.*) /\1`, "/foo/bar?q=1", "/bar?q=1"},
		{`replace-path /foo/(.*) /\1`, "/b%61r", "/b%61r"},
		{`replace-path (x)?(/.*) /v\1\2\0`, "/a", "/v/a/a"},
		{`replace-path (.*) /v\1 ;; set-query a`, "OPTIONS * HTTP/1.0", "*"},
		{"set-query a=1&%[query]", "/?b=%41&c=+", "/?a=1&b=%41&c=+"},
		{"set-query next=%[url]", "/a?b=1&admin=1", "/a?next=/a%3Fb=1%26admin=1"},
		{"set-query a=%[hdr(x)]", "/|X: 1&b=2 #", "/?a=1%26b%3D2%20%23|X: 1&b=2 #"},
		{"set-query p=%[path]", "/%2541+", "/%2541+?p=/%2541%2B"},
		{"set-query ''", "/?a", "/?"},
		{"set-query %[query]", "/", "/"},
		{"set-query a=2 ;; deny if { urlp(a) 2 }", "/?a=1", forbidden},
	})
}

func TestRequestFields(t *testing.T) {
	wantRequests(t, []scenario{
		{"set-header X %[hdr(x)]-%[hdr(x,1)]", "/|x: 1|Y: 2|X: 3, 4", "/|Y: 2|X: 4-1"},
		{"set-header X %[urlp(a)]%[cook(a)]", "/?a=1&a=2|Cookie: a=3; a=4", "/?a=1&a=2|Cookie: a=3; a=4|X: 14"},
		{"add-header X 2 ;; add-header X ''", "/|X: 1", "/|X: 1|X: 2|X: "},
		{"set-header X 2 ;; add-header Y 2", "/|Connection: x, y|X: 1|Y: 1", "/|X: 2|Y: 2"},
		{"set-header X %[query,url_dec]", "/?a%0d%0aB:%00%7f", "/?a%0d%0aB:%00%7f|X: a%0D%0AB:%00%7F"},
		{"set-header X %[path]", "/%61%20%2541", "/%61%20%2541|X: /a%20%2541"},
		{"del-header cookie ;; deny if { cook(a) -m found }", "/|Cookie: a=1|X: 1|cookie: a=2", "/|X: 1"},
		{"del-header x- -m beg", "/|X-A: 1|X: 2|Ax-: 3", "/|X: 2|Ax-: 3"},
		{"del-header -ID -m end", "/|A-Id: 1|D: 2", "/|D: 2"},
		{"del-header a.b -m sub", "/|XA.BX: 1|Axb: 2", "/|Axb: 2"},
		{"del-header . -m reg ;; deny unless { hdr_cnt 2 }", "/|X: 1|Content-Length: 0", "/|Content-Length: 0"},
		{`replace-header X a=([^;]*);(.*) a=\1;ip=%ci;\2`, "/|X: a=1; b|X: c", "/|X: a=1;ip=192.0.2.1; b|X: c"},
		{`replace-header X a(.*) \1`, "/|X: a  b|X: a", "/|X: b|X: "},
		{`replace-header X (.*) \1!`, "/|Connection: x|X: 1", "/"},
		{"set-header Host b.test ;; deny unless { base b.test/a } { url /a }", "http://c.test/a", "/a|Host: b.test"},
		{"set-header Host b.test", "GET / HTTP/1.0", "/|Host: b.test"},
		{`replace-header Host (.*) www.\1`, "/", "/|Host: www.a.test"},
		{`replace-header Host (.*) www.\1`, "GET / HTTP/1.0", "/"},
		{"set-header Host %[hdr(x)]", "/|X: b.test/a", showReply(badHost)},
	})
}

func TestVariables(t *testing.T) {
	wantRequests(t, []scenario{
		{"set-var(txn.p) path ;; set-path /b ;; set-header X %[var(txn.p)]", "/a%3f", "/b|X: /a%3F"},
		{"set-var(req.n) int(7) ;; deny if { var(req.n) -m int gt 5 }", "/", forbidden},
		{"set-var(txn.b) bool(true) ;; deny if { var(txn.b) -m bool }", "/", forbidden},
		{"set-var(txn.a) str(x) ;; set-var(txn.a) var(txn.a),upper ;; set-var(txn.a) hdr(none) ;; set-query %[var(txn.a)]", "/", "/?X"},
		{"set-var(txn.a) str() ;; deny if { var(txn.a) -m found } !{ var(req.a) -m found }", "/", forbidden},
		{"set-query %[var(txn.a,none)]", "/", "/?none"},
	})
}

func TestRedirects(t *testing.T) {
	moved := func(to string) string { return "301|Location: " + to }
	refused := showReply(badLocation)
	wantRequests(t, []scenario{
		{"redirect location /new", "/a?q", "302|Location: /new|Cache-Control: no-cache"},
		{"redirect scheme https code 308 unless { ssl_fc }", "/a%2f?q", "308|Location: https://a.test/a%2f?q"},
		{"redirect scheme https", "GET /b.test HTTP/1.0", refused},
		{"redirect scheme %[hdr(x)]", "/|X: https://b.test/", refused},
		{"redirect prefix https://%[hdr(x)]", "/b.test", refused},
		{"redirect code 301 prefix https://b.test", "/a?q", moved("https://b.test/a?q")},
		{"redirect code 301 prefix //b.test", "OPTIONS * HTTP/1.0", moved("//b.test/")},
		{"redirect code 301 prefix / drop-query append-slash", "/a?q", moved("/a/")},
		{"redirect code 301 prefix / append-slash", "/a?q", moved("/a/?q")},
		{"redirect code 301 prefix / append-slash", "///b.test/", moved("/b.test/")},
		{"redirect code 301 prefix /", `/\b.test`, moved("/%5Cb.test")},
		{"redirect code 301 prefix %[hdr(none)]", "//b.test", moved("/b.test")},
		{"redirect code 301 location %[url]", "//b.test?a&b", moved("/b.test?a&b")},
		{"redirect code 301 location /%[query,url_dec]", "/?/b.test%09%0d%0a", moved("/b.test%09%0D%0A")},
		{"redirect code 301 location https://www.%[hdr(host)]%[capture.req.uri]", "/a?b&c", moved("https://www.a.test/a?b&c")},
		{"redirect code 301 location https://%[base]", "/a%3fb%250a", moved("https://a.test/a%3Fb%250a")},
		{"redirect code 301 location https://%[hdr(x)].a.test/", "/|X: u@b.test/?", moved("https://u%40b.test%2F%3F.a.test/")},
		{"redirect code 301 location /in?next=%[url]", "/a?b&c", moved("/in?next=/a%3Fb%26c")},
		{"redirect code 301 location %[hdr(x)]", "/|X: https://b.test/a b?c", moved("https://b.test/a%20b?c")},
		{"redirect location %[hdr(x)] ignore-empty", "/a", "/a"},
		{"redirect code 301 location / set-cookie A=1 clear-cookie B=", "/",
			moved("/|Set-Cookie: A=1; path=/;|Set-Cookie: B=; path=/; Max-Age=0;")},
	})
}

func as(credentials string) string {
	return "/|Authorization: bASIC " + base64.StdEncoding.EncodeToString([]byte(credentials))
}

func TestAuth(t *testing.T) {
	const challenge = `401|WWW-Authenticate: Basic realm="larder"|401 Unauthorized`
	const inline, file = `auth user ann:a bob:${SECRET} user "cy:${SECRET}" 'di:${SECRET}'`, "auth -f users"
	longest := "a:" + strings.Repeat("x", maxCredentials-2)
	wantRequests(t, []scenario{
		{`auth realm 'a "b"'`, as("ann:a"), `401|WWW-Authenticate: Basic realm="a \"b\""|401 Unauthorized`},
		{inline, as("ann:a") + "|Authorization: more", "/"},
		{inline, as("bob:s3 ${cret}"), "/"},
		{inline, as("cy:s3 ${cret}"), "/"},
		{inline, as("di:${SECRET}"), "/"},
		{inline, "/", challenge},
		{inline, as("ann:A"), challenge},
		{inline, as("bob:a"), challenge},
		{inline, as("ann"), challenge},
		{inline, as("ann:a") + "!", challenge},
		{inline, "/|Authorization: Bearer YW5uOmE=", challenge},
		{file, as("ann:password"), "/"},
		{file, as("bob:two:words"), "/"},
		{file, as("cy:$1"), "/"},
		{file, as("ann:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g="), challenge},
		{"auth user " + longest, as(longest), "/"},
		{"auth user " + longest, as(longest + "xxxx"), challenge},
		{"auth user a:1 b:2 ;; auth user b:2", as("b:2"), "/"},
		{"auth user a:1 b:2 ;; auth user b:2", as("a:1"), challenge},
		{"auth user a:1 ;; set-header Authorization origin", as("a:1"), "/|Authorization: origin"},
		{"auth user a:1 if { path /x }", "/|Authorization: own", "/|Authorization: own"},
	})
}

func TestUnreadBodyDodgesNothing(t *testing.T) {
	const long, guard = "|Content-Length: 99999", "deny if { path /a } { req.body -m sub evil }"
	refused := showReply(bodyTooLong)
	wantRequests(t, []scenario{
		{guard, "/a" + long, refused},
		{guard, "/upload" + long, "/upload" + long},
		{guard, "/a", "/a"},
		{"allow unless { req.body_len gt 5 } ;; deny", "/|Transfer-Encoding: chunked", refused},
		{"set-var(txn.b) req.body", "/" + long, refused},
	})
	list, e := mustCompile(t, onRequest, guard), newEnv(t, "/a|Content-Length: 4")
	e.Body = []byte("evil")
	if reply := list.Request(e, new(State), false); list.Needs()&acl.NeedsBody == 0 || showReply(reply) != forbidden {
		t.Errorf("a body that has been read gives %q", showReply(reply))
	}
}

func TestGrowthIsBounded(t *testing.T) {
	wantRequests(t, []scenario{
		{strings.Repeat("set-header X %[hdr(x)]%[hdr(x)] ;; ", 40) + "allow", "/|X: 1", showReply(tooLarge)},
		{strings.Repeat("set-var(txn.a) hdr(x) ;; ", 5) + "allow", "/|X: " + strings.Repeat("x", 60000), showReply(tooLarge)},
	})
}

func TestRewriteGivesNoVerdict(t *testing.T) {
	e := newEnv(t, "/a")
	mustCompile(t, onRequest, "deny ;; auth ;; redirect location / ;; set-path /v%[path] ;; allow ;; set-path /b").Rewrite(e, new(State))
	if got := string(e.Path()); got != "/v/a" {
		t.Errorf("the path is %q", got)
	}
}

func TestNothingOutlivesReset(t *testing.T) {
	list := mustCompile(t, onRequest, "deny if { var(txn.a) -m found } ;; set-var(txn.a) src ;; auth user a:1")
	e, s, fork := newEnv(t, as("a:1")), new(State), newEnv(t, "/")
	if reply := list.Request(e, s, false); reply != nil {
		t.Fatal(showReply(reply))
	}
	fork.CopyVariables(e)
	e.Reset()
	s.Reset()
	e.Src = e.Src.Next()
	if reply := list.Request(e, s, false); reply == nil || reply.Status != 401 {
		t.Errorf("the second request gets %v", reply)
	}
	template, err := CompileTemplate(new(acl.Scope), "%[var(txn.a)] %[path]")
	if err != nil {
		t.Fatal(err)
	}
	if got := string(template.Append([]byte(">"), fork)); got != ">192.0.2.1 /" {
		t.Errorf("the copy holds %q", got)
	}
}

func TestCommonActionsDoNotAllocate(t *testing.T) {
	for _, lines := range []string{
		"deny if { path_beg /admin } ;; allow", "deny deny_status 429", "auth user a:1", "auth",
		"set-header X %[src]-%[hdr(host),upper] ;; add-header Y 1 ;; del-header Authorization ;; del-header x- -m beg",
		"set-var(txn.p) path ;; set-path /v%[var(txn.p)] ;; set-query a=%[path] ;; set-header Host b.test",
		"redirect scheme https", "redirect location https://b.test%[url]", "return content-type text/html lf-string %[url] hdr A 1",
	} {
		list, e, s, head := mustCompile(t, onRequest, lines), newEnv(t, "/"), new(State), headOf("/x/../%61"+as("a:1"))
		if n := testing.AllocsPerRun(100, func() {
			e.Reset()
			s.Reset()
			parseRequest(t, e, head)
			list.Request(e, s, false)
		}); n != 0 {
			t.Errorf("%s: %v allocations", lines, n)
		}
	}
}
