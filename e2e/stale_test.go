package e2e

import (
	"net/http"
	"testing"
)

func (p *larder) awaitBody(target, want string) {
	p.t.Helper()
	eventually(p.t, "the body is "+want, func() bool { return p.get(target).body == want })
}

func TestStaleWhileRevalidateRefreshesOnceInTheBackground(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startCache(t, byTurns(staleReply("old", ", stale-while-revalidate=3600"), g.holding(reply("new", hourFresh))))
	p.get("/")
	for range 6 {
		p.get("/", "Connection: close").wantCache("hit").wantBody("old")
	}
	o.awaitCount(2)
	o.wantHeader("If-None-Match", `"v1"`)
	g.open()
	p.awaitBody("/", "new")
	o.wantCount(2)
}

func TestBackgroundRefreshFetchesTheWholeObject(t *testing.T) {
	t.Parallel()
	body := pattern{1, 100}
	_, p := startCache(t, byTurns(staleReply("old", ", stale-while-revalidate=3600"), body.serve(hourFresh, `ETag: "v2"`)))
	p.get("/")
	p.get("/", "Range: bytes=0-1").wantBody("ol")
	eventually(t, "the object is replaced", func() bool { return p.get("/", "Range: bytes=0-1").body != "ol" })
	p.get("/").wantCache("hit").wantPattern(body)
}

func TestStaleWhileRevalidateHasLimits(t *testing.T) {
	t.Parallel()
	for _, directives := range []string{", stale-while-revalidate=10", ", stale-while-revalidate=3600, must-revalidate"} {
		_, p := startCache(t, byTurns(staleReply("old", directives), reply("new")))
		p.get("/")
		p.get("/").wantBody("new")
	}
}

func TestStaleObjectStandsInForAFailingOrigin(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		directives, line string
		failure          http.HandlerFunc
		status           int
	}{
		"error status":        {", stale-if-error=3600", "", replyStatus(503, "down"), 200},
		"dropped connection":  {", stale-if-error=3600", "", dropConnection, 200},
		"not found":           {", stale-if-error=3600", "", replyStatus(404, "gone"), 404},
		"too old":             {", stale-if-error=10", "", replyStatus(500, "down"), 500},
		"must-revalidate":     {", stale-if-error=3600, must-revalidate", "", replyStatus(500, "down"), 500},
		"not allowed":         {"", "", replyStatus(500, "down"), 500},
		"s-maxage":            {", s-maxage=60, stale-if-error=3600", "", dropConnection, 200},
		"use_stale, s-maxage": {", s-maxage=60", `use_stale = "3d"`, dropConnection, 200},
		"rule":                {"", `stale_if_error = "1h"`, replyStatus(503, "down"), 200},
		"rule, too old":       {"", `stale_if_error = "10s"`, dropConnection, 502},
		"rule, s-maxage":      {", s-maxage=60", `stale_if_error = "1h"`, dropConnection, 502},
		"rule, not found":     {"", `stale_if_error = "1h"`, replyStatus(404, "gone"), 404},
		"use_stale":           {"", `use_stale = "1h"`, dropConnection, 200},
	} {
		t.Run(name, func(t *testing.T) {
			_, p := startCache(t, byTurns(staleReply("old", c.directives), c.failure), c.line)
			p.get("/")
			for range 2 {
				if r := p.get("/").wantStatus(c.status); c.status == http.StatusOK {
					r.wantBody("old")
				}
			}
		})
	}
}

func TestStaleIfErrorCoversATimeOutAndEndsWithIt(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o := newOrigin(t, byTurns(staleReply("old", ", stale-if-error=3600"), g.holding(reply("new", hourFresh))))
	p := start(t, site(o.addr, `timeout = "2s"`, "retries = 0"), autoRule)
	p.get("/").wantBody("old")
	p.get("/").wantStatus(http.StatusOK).wantBody("old")
	g.open()
	p.awaitBody("/", "new")
}

func TestUseStaleServesTheOldObjectDuringARefresh(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startCache(t, byTurns(staleReply("old", ""), g.holding(reply("new", hourFresh))), "use_stale = true")
	p.get("/", "Host: example.test")
	p.ask("GET /")
	o.awaitCount(2)
	for _, c := range p.crowd(10, "GET /") {
		c.response().wantBody("old")
	}
	g.open()
	eventually(t, "the refresh is stored", func() bool { return p.get("/", "Host: example.test").body == "new" })
	o.wantCount(2)
}

func TestStaleWhileRevalidateHoldsBesideSMaxAge(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	_, p := startCache(t, byTurns(reply("old", "Cache-Control: s-maxage=1, stale-while-revalidate=3600", pastAge), g.holding(reply("new", hourFresh))))
	p.get("/")
	p.get("/").wantCache("hit").wantBody("old")
	g.open()
	p.awaitBody("/", "new")
}

func TestStaleIfErrorServesNothingStaleWhileTheOriginAnswers(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(staleReply("old", ""), reply("new")), `stale_if_error = "1h"`)
	p.get("/")
	p.get("/").wantBody("new")
}
