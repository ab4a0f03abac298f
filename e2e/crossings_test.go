package e2e

import (
	"fmt"
	"net/http"
	"testing"
)

// These scenarios are where two features meet.

func routeIf(name, condition string) string {
	return fmt.Sprintf("[[route]]\nname = %q\nupstream = 'app'\nif = %q", name, condition)
}

func TestAWriteThroughAGuardedRouteInvalidatesTheRouteThatReads(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered(hourFresh))
	p := start(t, routeIf("writes", "METH_POST"), actions("request", "deny unless LOCALHOST", "set-path /write%[path]"), site(o.addr), autoRule)
	p.wantKept(true, "/a")
	p.do(http.MethodPost, "/a", "x").wantStatus(http.StatusOK)
	p.get("/a").wantCache("fwd")
}

func TestLocationsInvalidateBehindARewrittenHost(t *testing.T) {
	t.Parallel()
	const host = "Host: a.test"
	o := newOrigin(t, numbered(hourFresh))
	p := start(t, site(o.addr), `hosts = ["a.test"]`, actions("request", "set-header Host inner.test", "set-path /v2%[path]"), autoRule)
	for _, reference := range []string{"/items/7", "7", passScheme() + "://a.test/items/7", "/v2/items/7", passScheme() + "://inner.test/v2/items/7"} {
		p.wantKept(true, "/items/7", host)
		p.do(http.MethodPost, "/items/new", "x", host, "X-Reply: Location: "+reference)
		if p.get("/items/7", host).hasCache("hit") {
			t.Errorf("Location: %s has left the object", reference)
		}
	}
}

func TestDotSegmentsDoNotLeadRoundAGuardedRoute(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) { reply(r.RequestURI, hourFresh)(w, r) })
	p := start(t, routeIf("staff", "{ path_beg /admin/ }"), actions("request", "deny"), site(o.addr), autoRule, managerOn)
	p.get("/admin/x").wantStatus(http.StatusForbidden)
	for _, target := range []string{"/admin/..%2Fpublic", "/admin/../public", "/admin/%2e%2e/public"} {
		p.dial().send(rawHead("GET " + target)).response().wantBody("/public")
		p.dial().send(rawHead("PURGE " + target)).response().wantStatus(http.StatusOK)
	}
}

func TestAPurgeReachesAPostThatWouldAnswerGet(t *testing.T) {
	t.Parallel()
	for name, purge := range map[string]func(*larder){
		"none": nil,
		"bulk": func(p *larder) { p.purge("name: *") },
		"hard": func(p *larder) { p.do("PURGE", "/a", "", "Host: a.test") },
		"soft": func(p *larder) { p.do("PURGE", "/a", "", "Host: a.test", "soft: true") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := newGate(t)
			o, p := startManaged(t, byTurns(g.holding(reply("old", hourFresh, "Content-Location: /a")), reply("new", hourFresh)))
			writer := p.dial().send("POST /a HTTP/1.1\r\nHost: a.test\r\nContent-Length: 1\r\n\r\nx")
			o.awaitCount(1)
			want := "old"
			if purge != nil {
				purge(p)
				want = "new"
			}
			g.open()
			writer.response().wantBody("old")
			p.visit("a.test/a").wantBody(want)
		})
	}
}

func TestAValueSurvivesRequestsThatDoNotMeanToReplaceIt(t *testing.T) {
	t.Parallel()
	p := memoryValues(t).start()
	p.put("/a", "whole")
	p.do("PURGE", "/a", "", "soft: true").wantStatus(http.StatusBadRequest)
	p.do(http.MethodPut, "/a", "le", "Content-Range: bytes 3-4/5").wantStatus(http.StatusBadRequest)
	p.wantValue("/a", "whole")
}

func TestAnUploadDoesNotOutliveItsRule(t *testing.T) {
	t.Parallel()
	p := memoryValues(t).start()
	begin := func() *wire {
		c := p.dial().send(rawHead("PUT /a", "Content-Length: 1", "Expect: 100-continue"))
		c.responseHead(http.MethodPut).wantStatus(http.StatusContinue)
		return c
	}
	c := begin()
	p.adjust("name: values", "ttl: 3600").wantStatus(http.StatusOK)
	c.send("x").response().wantStatus(http.StatusOK)

	c = begin()
	p.putRule("values", `{"key": "path"}`).wantStatus(http.StatusOK)
	c.send("x").response().wantStatus(http.StatusNotFound)

	c = begin()
	p.do(http.MethodDelete, "/larder/rules/values", "").wantStatus(http.StatusOK)
	c.send("x").response().wantStatus(http.StatusNotFound)
	p.purge("mode: nosql", "name: *").wantHeader("Purged", "0")
}

func TestAPurgedValueThatIsWrittenBehindStaysGoneAfterAKill(t *testing.T) {
	t.Parallel()
	s := durableValues(t)
	s.rule = `disk = "sync"`
	p := s.start()
	for range 4 {
		p.put("/a", "old", "Host: a.test")
		p.purge("mode: nosql", "path: /none") // it waits for the disk
		p.put("/b", pattern{1, 512 * kib}.text())
		p.do("PURGE", "/a", "", "Host: a.test").wantStatus(http.StatusOK)
		p = s.afterKill(p)
		p.wantValue("/a", "", "Host: a.test")
	}
}

func TestAValueDeletedWhileItsRuleIsOffStaysGone(t *testing.T) {
	t.Parallel()
	p := memoryValues(t).start()
	p.put("/a", "x")
	p.adjust("name: values", "state: disable").wantStatus(http.StatusOK)
	p.do(http.MethodDelete, "/a", "").wantStatus(http.StatusOK)
	p.adjust("name: values", "state: enable").wantStatus(http.StatusOK)
	p.get("/a").wantStatus(http.StatusNotFound)
}

func TestAPurgedObjectDoesNotStandInForAFailingOrigin(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	failing := func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }
	o, p := startManaged(t, byTurns(staleReply("old", ", stale-if-error=3600"), g.holding(failing)))
	p.visit("a.test/a").wantBody("old")
	waiting := p.dial().send("GET /a HTTP/1.1\r\nHost: a.test\r\n\r\n")
	o.awaitCount(2)
	p.purge("prefix: /a").wantStatus(http.StatusOK)
	g.open()
	waiting.response().wantStatus(http.StatusServiceUnavailable)
}

func TestPagesWithKeysOfTheirOwnAreCachedApart(t *testing.T) {
	t.Parallel()
	m := newMemcached(t)
	m.set("user:ann", 0, "Ann's")
	m.set("user:bob", 0, "Bob's")
	p := start(t, m.site(), `memcached_key = "user:%[req.hdr(X-User)]"`, autoRule, "ttl = 60")
	p.get("/", "X-User: ann").wantBody("Ann's")
	p.get("/", "X-User: bob").wantBody("Bob's")
	p.get("/", "X-User: ann").wantBody("Ann's").wantCache("hit")
}

func TestThePurgeMethodCoversBothSchemes(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("page", hourFresh))
	p := start(t, "[server]\ntrusted_proxies = ['127.0.0.1']", site(o.addr), autoRule, "[manager]")
	for _, want := range []string{"stored", "hit"} {
		p.get("/", "X-Forwarded-Proto: http").wantCache(want)
		p.get("/", "X-Forwarded-Proto: https").wantCache(want)
	}
	p.do("PURGE", "/", "").wantStatus(http.StatusOK)
	p.get("/", "X-Forwarded-Proto: http").wantCache("stored")
	p.get("/", "X-Forwarded-Proto: https").wantCache("stored")
}
