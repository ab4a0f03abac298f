package e2e

import (
	"net/http"
	"testing"
)

func unchanged(fields ...string) http.HandlerFunc {
	return replyStatus(http.StatusNotModified, "", fields...)
}

func TestRevalidationGivesAnUnconditionalClientTheStoredBody(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, byTurns(
		reply("body", "Cache-Control: max-age=60", pastAge, firstTag, "X-Kept: a", "X-Updated: old"),
		unchanged(hourFresh, firstTag, "X-Updated: new")))
	p.get("/")
	renewed := p.get("/").wantCache("fwd=stale", "fwd-status=304")
	o.wantHeader("If-None-Match", `"v1"`)
	for _, r := range []*response{renewed, p.get("/").wantLifetimeLeft(3600)} {
		r.wantStatus(http.StatusOK).wantBody("body").wantHeader("X-Kept", "a").wantHeader("X-Updated", "new")
	}
	o.wantCount(2)
}

func TestNoCacheIsRevalidatedEveryTime(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, byTurns(reply("body", "Cache-Control: no-cache", "Last-Modified: "+modifiedDay), unchanged()))
	for range 3 {
		p.get("/").wantStatus(http.StatusOK).wantBody("body")
	}
	o.wantHeader("If-Modified-Since", modifiedDay)
	o.wantCount(3)
}

func TestRevalidationTakesAChangedObject(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(staleReply("old", ""), reply("newer", hourFresh, `ETag: "v2"`)))
	p.get("/")
	p.get("/").wantCache("fwd=stale", "stored").wantBody("newer")
	p.get("/").wantCache("hit").wantBody("newer").wantHeader("ETag", `"v2"`)
}

func TestRevalidationRenewsEveryPart(t *testing.T) {
	t.Parallel()
	body := pattern{1, 1<<20 + 17}
	o, p := startCache(t, byTurns(body.serve("Cache-Control: max-age=60", pastAge, firstTag), unchanged(hourFresh, firstTag)))
	p.get("/")
	p.get("/").wantCache("fwd-status=304").wantPattern(body)
	p.get("/").wantCache("hit").wantPattern(body)
	o.wantCount(2)
}

func TestNotModifiedCannotChangeTheLength(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, func(c *wire) {
		for {
			if c.request().Header.Get("If-None-Match") == "" {
				c.send("HTTP/1.1 200 OK\r\nCache-Control: no-cache\r\n", firstTag, "\r\nContent-Length: 4\r\n\r\nbody")
			} else {
				c.send("HTTP/1.1 304 Not Modified\r\n", hourFresh, "\r\n", firstTag, "\r\nContent-Length: 0\r\n\r\n")
			}
		}
	})
	p := start(t, site(o.addr), autoRule)
	for range 3 {
		p.get("/").wantBody("body")
	}
	o.wantCount(2)
}

func TestCookieOnANotModifiedReachesOneClient(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(staleReply("body", ""), unchanged(hourFresh, firstTag, "Set-Cookie: id=ann"), reply("body")))
	p.get("/")
	p.get("/").wantBody("body").wantHeader("Set-Cookie", "id=ann")
	p.get("/").wantBody("body").wantHeader("Set-Cookie")
}

func TestClientConditionIsJudgedAfterRevalidation(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(staleReply("body", ""), unchanged("Cache-Control: no-cache", firstTag)))
	p.get("/")
	p.get("/", `If-None-Match: "v0"`).wantStatus(http.StatusOK).wantBody("body")
	p.get("/", `If-None-Match: "v1"`).wantStatus(http.StatusNotModified)
}

func TestHeadRenewsAnUnchangedObject(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, byTurns(staleReply("body", ""), reply("body", hourFresh, firstTag, "X-Updated: new")))
	p.get("/")
	p.do(http.MethodHead, "/", "").wantStatus(http.StatusOK)
	p.get("/").wantCache("hit").wantBody("body").wantHeader("X-Updated", "new")
	o.wantCount(2)
}

func TestHeadDoesNotRenewAChangedObject(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(staleReply("old", ""), reply("new", hourFresh, `ETag: "v2"`)))
	p.get("/")
	p.do(http.MethodHead, "/", "").wantHeader("ETag", `"v2"`)
	p.get("/").wantBody("new")
}

func TestClientConditionsAreAnsweredFromTheCache(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, reply("body", hourFresh, firstTag, "Last-Modified: "+modifiedDay))
	p.get("/")
	for _, field := range []string{
		`If-None-Match: "v1"`, `If-None-Match: W/"v1"`, `If-None-Match: "a,b", "v1"`, "If-None-Match: *",
		"If-Modified-Since: " + modifiedDay, "If-Modified-Since: " + dayAfter,
	} {
		p.get("/", field).wantStatus(http.StatusNotModified).wantCache("hit").
			wantHeader("ETag", `"v1"`).wantHeader("Cache-Control", "max-age=3600")
	}
	for _, field := range []string{`If-None-Match: "v2"`, "If-Modified-Since: " + dayBefore, "If-Modified-Since: soon"} {
		p.get("/", field).wantBody("body")
	}
	p.get("/", `If-None-Match: "v2"`, "If-Modified-Since: "+dayAfter).wantBody("body")
	o.wantCount(1)
}

func TestConditionalMissLeavesNoEmptyObject(t *testing.T) {
	t.Parallel()
	body := pattern{1, 100}
	_, p := startCache(t, body.serve(hourFresh, firstTag), `codes = "all"`)
	p.get("/", `If-None-Match: "v1"`).wantStatus(http.StatusNotModified)
	p.get("/").wantStatus(http.StatusOK).wantPattern(body)
}
