package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestConditionOnTheRequest(t *testing.T) {
	t.Parallel()
	// Each request is a target and fields, separated by bars.
	for _, c := range []struct{ condition, meets, fails string }{
		{`{ path_beg /img/ }`, "/img/a", "/api/a"},
		{`!{ path_beg /api/ }`, "/img/a", "/api/a"},
		{`!{ path_beg /api/ }`, "/apiary", "/img/../%61pi/a"},
		{`{ path_end -i .png .jpg }`, "/a.JPG", "/a.gif"},
		{`{ path_dir docs }`, "/a/docs/b", "/a/docsx/b"},
		{`{ path_reg ^/item/[0-9]+$ }`, "/item/12", "/item/12x"},
		{`{ path,lower /a }`, "/A", "/B"},
		{`{ path -m len 3 }`, "/ab", "/abc"},
		{`{ url_sub v=1 }`, "/a?v=1", "/a?v=2"},
		{`{ query -m found }`, "/a?x", "/a"},
		{`{ base_beg a.test/x }`, "/x|Host: a.test", "/x|Host: b.test"},
		{`{ url_param(page) -m int 1:5 }`, "/?page=5", "/?page=6"},
		{`{ url_param(q),url_dec a/b }`, "/?q=a%2Fb", "/?q=a%2Fc"},
		{`{ hdr_dom(host) a.test }`, "/|Host: www.a.test", "/|Host: wwwa.test"},
		{`{ req.hdr(X-Tier) -i gold }`, "/|X-Tier: Gold", "/|X-Tier: tin"},
		{`!{ req.cook(session) -m found }`, "/|Cookie: theme=dark", "/|Cookie: theme=dark; session=1"},
		{`{ cook(theme) dark }`, "/|Cookie: theme=dark", "/|Cookie: theme=light"},
		{`{ path /a } { query x } || { path /b }`, "/b", "/a"},
		{`{ nuster.host a.test } { nuster.path /a } { nuster.query x } { nuster.uri /a?x }`, "/a?x|Host: a.test", "/a?y|Host: a.test"},
		{`METH_GET LOCALHOST { method GET } { req.ver ` + passVersion() + ` } { path /a }`, "/a", "/b"},
		{`{ dst 127.0.0.1 } { dst_port gt 0 } { path /a } or { src 10.0.0.0/8 }`, "/a", "/b"},
	} {
		t.Run(c.condition, func(t *testing.T) {
			_, p := startCache(t, numbered(hourFresh), fmt.Sprintf("if = %q", c.condition))
			meets, fails := strings.Split(c.meets, "|"), strings.Split(c.fails, "|")
			p.wantKept(true, meets[0], meets[1:]...)
			p.wantKept(false, fails[0], fails[1:]...).wantCache("fwd=bypass")
		})
	}
}

func TestNamedACLsAndUnless(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh), `unless = "personal || !office"`,
		"[acl]", `office = "src 10.0.0.0/8 127.0.0.1"`, `personal = ["path_beg /me/", "hdr(X-User) -m found"]`)
	p.wantKept(true, "/news")
	p.wantKept(false, "/me/inbox")
	p.get("/news", "X-User: ann").wantCache("fwd=bypass").wantBody("4")
	p.get("/news").wantBody("1")
}

func TestConditionReadsPatternsFromAFile(t *testing.T) {
	t.Parallel()
	file := writeFile(t, t.TempDir(), "paths.lst", "# cached\n/img/\n/css/\n")
	_, p := startCache(t, numbered(hourFresh), fmt.Sprintf(`if = "{ path_beg -f %s }"`, file))
	p.wantKept(true, "/css/a")
	p.wantKept(false, "/js/a")
}

func TestConditionJoinsRequestAndResponse(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh), `if = "{ path_beg /img/ } { res.hdr(Content-Type) image/jpeg }"`)
	p.wantKept(true, "/img/a", replying("Content-Type: image/jpeg")...)
	p.wantKept(false, "/img/b", replying("Content-Type: image/png")...).wantCache("fwd=uri-miss", "!stored")
	p.wantKept(false, "/other", replying("Content-Type: image/jpeg")...).wantCache("fwd=bypass")
}

func TestConditionOnStatusAndResponseCookie(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh), `set_cookie = "strip"`, `if = "{ status lt 400 } !{ res.cook(session) -m found }"`)
	p.wantKept(true, "/theme", replying("Set-Cookie: theme=dark")...)
	p.wantKept(false, "/login", replying("Set-Cookie: session=1; Path=/")...)
	p.wantKept(false, "/gone", "X-Status: 404")
}

func TestConditionOnResponseSize(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(reply("tiny", hourFresh), reply(strings.Repeat("x", 500), hourFresh)), `if = "{ res.body_size le 100 }"`)
	p.wantKept(true, "/small")
	p.wantKept(false, "/large")
}

func TestSecondRuleDecidesWhenTheFirstFailsOnTheResponse(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(), `if = "{ res.hdr(X-Kind) image }"`, `ttl = "2h"`,
		namedRule("rest"), `ttl = "1h"`, `key = "host.path"`)
	p.wantKept(true, "/a", replying("X-Kind: image")...).wantLifetimeLeft(7200)
	p.wantKept(true, "/b?x").wantLifetimeLeft(3600)
	p.get("/b?y").wantCache("hit").wantBody("2")
	p.get("/a?y").wantCache("fwd").wantBody("3")
}

func TestConditionOnTheRequestBody(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, numbered(hourFresh), postByBody, `if = "{ req.body -m beg query }"`)
	p.do(http.MethodPost, "/graphql", "query { a }").wantBody("1")
	p.do(http.MethodPost, "/graphql", "query { a }").wantCache("hit").wantBody("1")
	p.do(http.MethodPost, "/graphql", "mutation { a }").wantBody("2")
	p.do(http.MethodPost, "/graphql", "mutation { a }").wantBody("3")
	if got := string(o.last().body); got != "mutation { a }" {
		t.Errorf("the origin got the body %q", got)
	}
}

func TestConnectionCountDecidesOnlyWhetherToStore(t *testing.T) {
	t.Parallel()
	for _, sample := range []string{"be_conn", "fe_conn", "src_conn_cur"} {
		t.Run(sample, func(t *testing.T) {
			g := newGate(t)
			mux := http.NewServeMux()
			mux.Handle("/", numbered(hourFresh))
			mux.Handle("/held/", g.between("a", "b"))
			_, p := startCache(t, mux.ServeHTTP, fmt.Sprintf(`if = "{ %s ge 4 }"`, sample))
			p.wantKept(false, "/")
			var held []*response
			for i := range 4 {
				held = append(held, p.open(http.MethodGet, fmt.Sprint("/held/", i), nil, "Connection: close"))
			}
			p.wantKept(true, "/")
			g.open()
			for _, r := range held {
				r.finish()
			}
			p.get("/").wantCache("hit").wantBody("3")
		})
	}
}

func TestRateDecidesWhetherToStore(t *testing.T) {
	t.Parallel()
	for _, test := range []string{
		"be_sess_rate ge 5", "fe_sess_rate ge 5", "src_conn_rate ge 5", "src_http_req_rate ge 5", "src_bytes_out_rate ge 2000",
	} {
		t.Run(test, func(t *testing.T) {
			_, p := startCache(t, numbered(hourFresh), fmt.Sprintf(`if = "{ %s }"`, test))
			p.wantKept(false, "/")
			eventually(t, "the load makes the rule store", func() bool {
				return p.get("/", "Connection: close").hasCache("hit")
			})
		})
	}
}

func TestConditionOnUsableServers(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered(hourFresh))
	p := start(t, siteOf(fmt.Sprintf(`{ name = "a", address = %q }, { name = "b", address = %[1]q, down = true }`, o.addr)),
		namedRule("degraded"), `if = "{ path /degraded } { nbsrv(app) eq 1 } { srv_is_up(app/a) }"`,
		namedRule("whole"), `if = "{ srv_is_up(app/b) }"`)
	p.wantKept(true, "/degraded")
	p.wantKept(false, "/whole")
}
