package e2e

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestResponseFieldsDecideReuse(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered())
	later := time.Now().Add(time.Hour).UTC()
	for i, c := range []struct {
		kept   bool
		fields string // separated by bars
	}{
		{true, "Cache-Control: MAX-AGE=3600"},
		{true, `Cache-Control: note="no-store, private", max-age=3600`},
		{true, "Cache-Control: max-age=99999999999999999999"},
		{false, "Cache-Control: max-age=-3600"},
		{false, "Cache-Control: max-age=3600x"},
		{false, "Cache-Control: max-age=3600|Cache-Control: no-cache"},
		{false, "Cache-Control: max-age=3600|Age: 7200, 0"},
		{true, "Expires: " + later.Format(http.TimeFormat)},
		{true, "Expires: " + later.Format("Monday, 02-Jan-06 15:04:05 GMT")},
		{true, "Expires: " + later.Format(time.ANSIC)},
		{false, "Expires: " + later.Format(time.RFC3339)},
		{false, "Cache-Control: max-age=3600|Date: " + modifiedDay},
		{true, "CDN-Cache-Control: max-age=3600|Cache-Control: no-store"},
		{false, "CDN-Cache-Control: no-store|Cache-Control: max-age=3600"},
		{false, "CDN-Cache-Control: private|Cache-Control: max-age=3600"},
		{false, "CDN-Cache-Control: max-age=0|Expires: " + later.Format(http.TimeFormat)},
		{true, "CDN-Cache-Control: &&&|Cache-Control: max-age=3600"},
	} {
		p.wantKept(c.kept, fmt.Sprint("/", i), replying(strings.Split(c.fields, "|")...)...)
	}
}

func TestCDNCacheControlSetsOurLifetimeAndLeavesTheClients(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered("CDN-Cache-Control: max-age=7200", "Cache-Control: max-age=5"))
	p.wantKept(true, "/").wantLifetimeLeft(7200).wantHeader("Cache-Control", "max-age=5")
}

func TestHeuristicCoversTheStatusesThatAllowIt(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered("Last-Modified: "+modifiedDay))
	for kept, statuses := range map[bool][]int{
		true:  {200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501},
		false: {201, 202, 302, 307, 403, 500, 503, 599},
	} {
		for _, status := range statuses {
			p.wantKept(kept, fmt.Sprint("/", status), fmt.Sprint("X-Status: ", status)).wantStatus(status)
		}
	}
}

func TestMustUnderstandOverridesNoStoreForKnownStatuses(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered("Cache-Control: max-age=3600, no-store, must-understand"))
	p.wantKept(true, "/known")
	p.wantKept(false, "/unknown", "X-Status: 599")
}

func TestListedFieldsAreLeftOutOfHits(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered("X-User: ann", "X-Token: 1", "X-Public: yes"))
	for _, directive := range []string{"private", "no-cache"} {
		asked := replying("Cache-Control: max-age=3600, " + directive + `="X-User, x-token"`)
		p.get("/"+directive, asked...).wantHeader("X-User", "ann")
		p.get("/"+directive).wantCache("hit").wantHeader("X-User").wantHeader("X-Token").wantHeader("X-Public", "yes")
	}
}

func TestSignedRequestsShareOnlyWhatTheOriginAllows(t *testing.T) {
	t.Parallel()
	const signed = "Authorization: Bearer a"
	_, p := startCache(t, numbered(hourFresh))
	p.get("/plain").wantBody("1")
	p.get("/plain", signed).wantCache("fwd", "!stored").wantBody("2")
	for _, directive := range []string{"public", "s-maxage=3600", "must-revalidate"} {
		p.wantKept(true, "/"+directive, signed, "X-Reply: Cache-Control: "+directive)
	}
}

func TestRequestDirectivesCountOnlyWithClientRefresh(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh, "Age: 1000"), `path = "/deaf"`, namedRule("heeds"), "client_refresh = true")
	p.get("/deaf")
	p.get("/heeds")
	for _, field := range []string{
		"Cache-Control: no-cache", "Cache-Control: max-age=0", "Cache-Control: max-age=500", "Cache-Control: min-fresh=3000",
		"Pragma: no-cache",
	} {
		p.get("/deaf", field).wantCache("hit").wantBody("1")
		refreshed := p.get("/heeds", field).wantCache("fwd=request")
		p.get("/heeds", "Cache-Control: max-age=2000, min-fresh=60").wantCache("hit").wantBody(refreshed.body)
	}
}

func TestRequestWithNoStoreLeavesNothing(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh), "client_refresh = true")
	p.get("/", "Cache-Control: no-store").wantCache("!stored")
	p.get("/").wantBody("2")
}

func TestOnlyIfCachedNeverReachesTheOrigin(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, numbered(hourFresh), "client_refresh = true")
	p.get("/", "Cache-Control: only-if-cached").wantStatus(http.StatusGatewayTimeout)
	p.get("/")
	p.get("/", "Cache-Control: only-if-cached").wantCache("hit").wantBody("1")
	o.wantCount(1)
}

func TestMaxStaleAcceptsAStaleObject(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, byTurns(staleReply("old", ""), reply("new")), "client_refresh = true")
	p.get("/")
	p.get("/", "Cache-Control: max-stale=3600").wantCache("hit").wantBody("old")
	p.get("/", "Cache-Control: max-stale=10").wantBody("new")
}

func TestEarlyHintsArePassedOnAndNotStored(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, rawReply("HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\n"+
		"HTTP/1.1 200 OK\r\n"+hourFresh+"\r\nContent-Length: 4\r\n\r\npage"))
	c := start(t, site(o.addr), autoRule).dial()
	c.send(rawHead("GET /")).response().wantStatus(http.StatusEarlyHints).wantHeader("Link", "</a.css>; rel=preload")
	c.response().wantBody("page")
	c.send(rawHead("GET /")).response().wantStatus(http.StatusOK).wantCache("hit").wantHeader("Link").wantBody("page")
}

func TestCacheStatusGivesTheReasonForEachMiss(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(), `unless = "{ path /skipped }"`)
	p.get("/", replying(hourFresh, "Vary: X-Tier")...).wantHeader("Cache-Status", "larder; fwd=uri-miss; stored")
	p.get("/").wantCache("hit", "!fwd", "!stored").wantLifetimeLeft(3600)
	p.get("/", "X-Tier: gold").wantCache("fwd=vary-miss")
	p.get("/skipped").wantCache("fwd=bypass", "!stored")
	p.do(http.MethodPut, "/put", "x").wantCache("fwd=method", "!stored")
	p.get("/private", replying("Cache-Control: private")...).wantCache("fwd=uri-miss", "detail", "!stored")
	p.wantKept(false, "/stale", replying("Cache-Control: max-age=60", pastAge, firstTag)...).wantCache("fwd=stale")
}

func TestChainedCachesGiveOneAgeThatCountsBoth(t *testing.T) {
	t.Parallel()
	o, inner := startCache(t, numbered(hourFresh, "Age: 1000"))
	outer := start(t, site(inner.addr), autoRule)
	age := func(p *larder) int {
		r := p.get("/", "Host: a.test").wantBody("1")
		seconds, err := strconv.Atoi(strings.Join(r.Header.Values("Age"), ","))
		if err != nil {
			t.Fatalf("want one Age: %v", err)
		}
		return seconds
	}
	eventually(t, "the inner cache adds to the age", func() bool { return age(inner) > 1000 })
	first := age(outer)
	if first <= 1000 {
		t.Errorf("Age is %d, and leaves out the inner cache", first)
	}
	eventually(t, "the outer cache adds to the age", func() bool { return age(outer) > first })
	if list := strings.Join(outer.get("/", "Host: a.test").Header.Values("Cache-Status"), ","); strings.Count(list, "larder") != 2 {
		t.Errorf("Cache-Status is %q, want an entry from each cache", list)
	}
	o.wantCount(1)
}
