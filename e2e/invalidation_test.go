package e2e

import (
	"net/http"
	"testing"
)

func TestOnlySuccessfulUnsafeMethodsInvalidate(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh))
	for _, method := range []string{"POST", "PUT", "PATCH", "DELETE", "M-SEARCH"} {
		target := "/" + method
		p.get(target)
		p.do(http.MethodOptions, target, "")
		p.do(method, target, "x", "X-Status: 500")
		p.do(method, target+"?other", "x")
		p.get(target).wantCache("hit")
		p.do(method, target, "x")
		p.get(target).wantCache("fwd")
	}
}

func TestLocationsInvalidateOnTheSameHostOnly(t *testing.T) {
	t.Parallel()
	const host = "Host: a.test"
	_, p := startCache(t, numbered(hourFresh))
	for _, name := range []string{"Location", "Content-Location"} {
		for _, reference := range []string{"/items/7?v=1", "7?v=1", passScheme() + "://a.test/items/7?v=1"} {
			p.wantKept(true, "/items/7?v=1", host)
			p.do(http.MethodPost, "/items/new", "x", host, "X-Reply: "+name+": "+reference)
			p.get("/items/7?v=1", host).wantCache("fwd")
		}
		p.do(http.MethodPost, "/items/new", "x", "Host: b.test", "X-Reply: "+name+": http://a.test/items/7?v=1")
		p.get("/items/7?v=1", host).wantCache("hit")
	}
}

func TestInvalidationTakesEveryVariant(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh, "Vary: X-A"))
	p.get("/", "X-A: 1")
	p.get("/", "X-A: 2")
	p.do(http.MethodDelete, "/", "").wantBody("3")
	p.get("/", "X-A: 1").wantBody("4")
	p.get("/", "X-A: 2").wantBody("5")
}

func TestInvalidationFindsTheKeyOfALaterRule(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh), `if = "{ status 404 }"`, namedRule("by-path"), `key = "method.host.path"`)
	p.wantKept(true, "/a?x")
	p.do(http.MethodPut, "/a", "new")
	p.get("/a?x").wantBody("3")
}

func TestInvalidationReachesAFetchThatAwaitsItsHead(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startCache(t, byTurns(g.holding(reply("old", hourFresh)), reply("new", hourFresh)))
	reader := p.dial().send(rawHead("GET /"))
	o.awaitCount(1)
	p.ask("DELETE /").response().wantStatus(http.StatusOK)
	g.open()
	reader.response().wantBody("old")
	reader.send(rawHead("GET /")).response().wantBody("new")
}

func TestInvalidationReachesABodyUnderWay(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	_, p := startCache(t, byTurns(g.between("old ", "body", hourFresh), reply("new", hourFresh)))
	reader := p.open(http.MethodGet, "/", nil).wantNext("old ")
	p.do(http.MethodPut, "/", "new")
	p.get("/").wantBody("new")
	g.open()
	reader.finish().wantBody("old body")
	p.get("/").wantBody("new")
}
