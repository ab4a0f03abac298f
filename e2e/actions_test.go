package e2e

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
)

// actions is a route's request or response key.
func actions(key string, lines ...string) string {
	return fmt.Sprintf("%s = ['''%s''']", key, strings.Join(lines, "''', '''"))
}

// startActing runs a numbered origin behind a caching route, to which the lines belong.
func startActing(t *testing.T, lines ...string) (*origin, *larder) {
	t.Helper()
	o := newOrigin(t, numbered(hourFresh))
	return o, start(t, site(o.addr), strings.Join(lines, "\n"), autoRule)
}

func (o *origin) wantTarget(want string) {
	o.t.Helper()
	if got := o.last().target; got != want {
		o.t.Errorf("the origin was asked for %q, want %q", got, want)
	}
}

func basicAuth(credentials string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(credentials))
}

func TestDenyGuardsEverySpellingOfAStoredPath(t *testing.T) {
	t.Parallel()
	o, p := startActing(t, actions("request", "allow if { hdr(X-Staff) yes }", "deny if { path_beg /admin/ }"))
	p.wantKept(true, "/admin/a", "X-Staff: yes")
	for _, target := range []string{"/admin/a", "/%61dmin/a", "//admin/a", "/x/../admin/a", "/x/%2e%2e/admin%2Fa"} {
		p.get(target).wantStatus(403).wantBody("403 Forbidden\n")
	}
	o.wantCount(1)
	p.get("/admin/..%2Fpublic").wantStatus(200)
	o.wantTarget("/public")
}

func TestRateLimitCountsHits(t *testing.T) {
	t.Parallel()
	_, p := startActing(t, actions("request", "deny deny_status 429 hdr Retry-After 10 if { src_http_req_rate gt 5 }"))
	p.wantKept(true, "/")
	for range 10 {
		p.get("/")
	}
	p.get("/").wantStatus(429).wantHeader("Retry-After", "10")
}

func TestAuthGuardsWhatIsCachedBehindIt(t *testing.T) {
	t.Parallel()
	users := writeFile(t, t.TempDir(), "users", "bob:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=\n")
	o, p := startActing(t, actions("request", "auth realm Staff user ann:${LARDER_UNSET-open} -f "+users))
	p.get("/", basicAuth("ann:open")).wantCache("stored")
	o.wantHeader("Authorization")
	p.get("/", basicAuth("bob:password")).wantCache("hit").wantBody("1")
	p.get("/", basicAuth("bob:open")).wantStatus(401)
	p.get("/").wantStatus(401).wantHeader("WWW-Authenticate", `Basic realm="Staff"`)
}

func TestRedirectsAndFixedReplies(t *testing.T) {
	t.Parallel()
	page := writeFile(t, t.TempDir(), "robots.txt", "Disallow: /\n")
	o, p := startActing(t, actions("request",
		"return content-type text/plain file "+page+" if { path /robots.txt }",
		`return status 418 content-type text/html lf-string "<p>%[hdr(x)]" hdr X-Src %[src] if { path /tea }`,
		"return status 204 if { path /ping }",
		"redirect location /new?from=%[path] if { path /old }",
		"redirect scheme https code 308 if { path /login } !{ ssl_fc }",
		"redirect prefix / code 301 drop-query append-slash"))
	p.get("/robots.txt").wantBody("Disallow: /\n").wantHeader("Content-Type", "text/plain")
	p.do(http.MethodHead, "/robots.txt", "").wantBody("").wantHeader("Content-Length", "12")
	p.do(http.MethodPost, "/tea", "unread", "X: <b>").wantStatus(418).wantBody("<p>&lt;b&gt;").wantHeader("X-Src", "127.0.0.1")
	p.get("/ping").wantStatus(204).wantHeader("Content-Length")
	p.get("/old").wantStatus(302).wantHeader("Location", "/new?from=/old")
	if login := p.get("/login?a", "Host: a.test", "X-Forwarded-Proto: https"); thisPass == plainPass {
		login.wantStatus(308).wantHeader("Location", "https://a.test/login?a")
	} else {
		login.wantStatus(301).wantHeader("Location", "/login/")
	}
	p.get("//b.test?a").wantStatus(301).wantHeader("Location", "/b.test/")
	o.wantCount(0)
}

func TestHeaderActionsReachTheOrigin(t *testing.T) {
	t.Parallel()
	o, p := startActing(t, actions("request", "set-header X-Forwarded-Proto https", "set-header X-Name %[urlp(n),url_dec]",
		"add-header X-Tag two", "del-header Cookie", `replace-header User-Agent ^(\w+)/ \1`, "set-header Host b.test"))
	p.get("/?n=a%0d%0aX-Admin:1", hopByHop("X-Name", "X-Name: mine", "X-Tag: one", "Cookie: a=1",
		"User-Agent: curl/8", "X-Forwarded-Proto: gopher")...)
	o.wantHeader("X-Forwarded-Proto", "https")
	o.wantHeader("X-Name", "a%0D%0AX-Admin:1")
	o.wantHeader("X-Tag", "one", "two")
	o.wantHeader("Cookie")
	o.wantHeader("User-Agent", "curl")
	if host := o.last().host; host != "b.test" {
		t.Errorf("the origin got the host %q", host)
	}
}

func TestRewritesComeBeforeTheKey(t *testing.T) {
	t.Parallel()
	o, p := startActing(t, actions("request", `replace-path ^/old/(.*) /\1`, "set-path /v2%[path]", "set-query id=%[urlp(id)]"))
	p.get("/old/a%2541?id=1&utm=x").wantBody("1")
	o.wantTarget("/v2/a%2541?id=1")
	p.get("/a%2541?utm=y&id=1").wantCache("hit").wantBody("1")
	p.do(http.MethodPut, "/old/a%2541?id=1", "new")
	p.get("/a%2541?id=1").wantBody("3")
	p.do(http.MethodPost, "/other?id=2", "new", replying("Location: /old/a%2541?id=1")...)
	p.get("/a%2541?id=1").wantBody("5")
}

func TestActionsBehindATrustedProxy(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered(hourFresh))
	p := start(t, `server.trusted_proxies = ["127.0.0.0/8"]`, site(o.addr), `if = "{ ssl_fc }"`,
		actions("request", "set-header X-Forwarded-Proto wss", "set-header X-Client %[src]"))
	p.get("/", "X-Forwarded-Proto: https", "X-Forwarded-For: 192.0.2.1").wantStatus(200)
	o.wantHeader("X-Forwarded-Proto", "wss")
	o.wantHeader("X-Client", "192.0.2.1")
	p.get("/", "X-Forwarded-Proto: http").wantStatus(404)
	if thisPass == plainPass {
		p.get("/").wantStatus(404)
	}
}

func TestPurgeOfAURLFindsTheRewrittenKey(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered(hourFresh))
	p := start(t, site(o.addr), actions("request", "deny unless METH_GET", "set-path /v2%[path]"), autoRule, managerOn)
	p.wantKept(true, "/a")
	p.do("PURGE", "/a", "").wantStatus(200)
	p.get("/a").wantBody("2")
}

func TestVariablesReachRulesAndResponses(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered(hourFresh))
	p := start(t, site(o.addr), actions("request", "set-var(txn.sent) path if { path_beg /img/ }", "set-path /x"),
		actions("response", "set-header X-Sent %[var(txn.sent,none)]"), autoRule, `if = "{ var(txn.sent) -m found }"`)
	p.wantKept(true, "/img/a").wantHeader("X-Sent", "/img/a")
	p.get("/img/b").wantCache("hit").wantHeader("X-Sent", "/img/b")
	p.get("/c").wantCache("fwd=bypass").wantHeader("X-Sent", "none")
}

func TestResponseActionsChangeWhatIsSentAndNotWhatIsStored(t *testing.T) {
	t.Parallel()
	_, p := startActing(t, actions("response", "allow if { hdr(X-Raw) -m found }",
		"set-header X-Cache HIT if { cache.hit }", "set-header X-Cache MISS unless { cache.hit }",
		"add-header X-Tag two", "del-header Server", `replace-header X-Link ^http:(.*) https:\1`, "set-status 203"))
	for _, outcome := range []string{"MISS", "HIT", "HIT"} {
		p.get("/", replying("Server: s", "X-Tag: one", "X-Link: http://a")...).wantStatus(203).wantBody("1").
			wantHeader("X-Cache", outcome).wantHeader("X-Tag", "one", "two").wantHeader("Server").wantHeader("X-Link", "https://a")
	}
	p.get("/", "X-Raw: 1").wantCache("hit").wantStatus(200).wantHeader("Server", "s").wantHeader("X-Tag", "one")
	p.wantKept(true, "/tagged", replying(firstTag)...)
	p.get("/tagged", strings.Replace(firstTag, "ETag", "If-None-Match", 1)).wantStatus(304).wantHeader("X-Cache", "HIT")
}

func TestResponseActionsReplaceAResponse(t *testing.T) {
	t.Parallel()
	_, p := startActing(t, actions("response", "deny if { res.hdr(X-Secret) -m found }",
		"redirect location /search if { status 404 }", "return status 503 content-type text/plain string later if { status ge 500 }"))
	for range 2 {
		p.get("/secret", replying("X-Secret: 1")...).wantStatus(502).wantBody("502 Bad Gateway\n").wantHeader("X-Secret")
		p.get("/gone", "X-Status: 404").wantStatus(302).wantHeader("Location", "/search").wantBody("")
		p.get("/broken", "X-Status: 500").wantStatus(503).wantBody("later")
	}
	p.wantKept(true, "/")
}

func TestResponseActionsApplyToOurOwnAnswers(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, dropConnection)
	p := start(t, site(o.addr), actions("request", "deny if { path /no }"), actions("response", "set-header X-Was %[status]"))
	p.get("/no").wantStatus(403).wantHeader("X-Was", "403")
	p.get("/").wantStatus(502).wantHeader("X-Was", "502")
}

func TestLongBodyDoesNotDodgeADeny(t *testing.T) {
	t.Parallel()
	o, p := startActing(t, actions("request", "deny if { path /form } { req.body -m sub evil }"))
	long := strings.Repeat("x", 70<<10) + "evil"
	p.do(http.MethodPost, "/form", "an evil one").wantStatus(403)
	p.do(http.MethodPost, "/form", long).wantStatus(413)
	p.dial().send(rawHead("POST /form", "Transfer-Encoding: chunked"), fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(long), long)).
		response().wantStatus(413)
	o.wantCount(0)
	p.do(http.MethodPost, "/form", "kind").wantStatus(200)
	p.do(http.MethodPost, "/upload", long).wantStatus(200)
}
