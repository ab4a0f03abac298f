package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

// These scenarios are about a response that is made of several fetches, which may disagree.

// twoServers have the same file under different tags.
func twoServers(t *testing.T, body pattern) (a, b *origin, site string) {
	a, b = newOrigin(t, body.serve(hourFresh, `ETag: "a"`)), newOrigin(t, body.serve(hourFresh, `ETag: "b"`))
	return a, b, siteOf(fmt.Sprintf("%q, %q", a.addr, b.addr))
}

func TestAnObjectsFetchesStayWithOneServer(t *testing.T) {
	t.Parallel()
	body := pattern{1, 6 * mib}
	a, b, site := twoServers(t, body)
	p := start(t, site, autoRule, "client_refresh = true", mediaZone(64*mib))
	p.get("/cold", "Range: bytes=0-").wantRanges(body, span{0, body.size})
	a.wantCount(1)

	p.watch("/seen", body, partSpan(40, 41))
	p.get("/seen", "Range: bytes=0-").wantRanges(body, span{0, body.size})
	for range 2 {
		p.get("/seen", "Cache-Control: no-cache").wantCache("fwd-status=304").wantPattern(body)
	}
	a.wantCount(1)

	p.watch("/moved", body, partSpan(0, 1))
	from, to := a, b
	if b.last().target == "/moved" {
		from, to = b, a
	}
	from.kill()
	p.watch("/moved", body, partSpan(8, 9))
	if to.last().target != "/moved" {
		t.Error("the object has not moved to the server that is left")
	}
}

func TestAnObjectFromDiskFindsItsServerAgain(t *testing.T) {
	t.Parallel()
	body, dir := pattern{1, 6 * mib}, t.TempDir()
	_, _, site := twoServers(t, body)
	run := func() *larder {
		return startLoaded(dir, func() *larder {
			return start(t, site, autoRule, writeThrough, mediaZone(16*mib), fmt.Sprintf("dir = %q", dir))
		})
	}
	p := run()
	for _, target := range []string{"/a", "/b"} {
		p.get(target, "Host: a.test", rangeField(partSpan(0, 4))).wantRanges(body, partSpan(0, 4))
	}
	p.stop()
	p = run()
	for _, target := range []string{"/b", "/a"} {
		p.get(target, "Host: a.test").wantCache("fwd=partial").wantPattern(body)
	}
}

func TestACutIsLoggedWithItsReason(t *testing.T) {
	t.Parallel()
	old, changed, log := pattern{1, mib}, pattern{2, mib}, newAccessLog(t)
	_, p := startMedia(t, 16*mib, byTurns(old.film(), changed.film()), log.in("json"))
	p.watch("/film?secret", old, partSpan(0, 2))
	p.open(http.MethodGet, "/film?secret", nil).wantCut()
	const reason = "the object has changed at the origin"
	log.want(t, `"cut"`, "end=cut", "error="+reason)
	p.awaitWarning("a response was cut", "route=site", "path=/film ", reason)
}

// expiring serves the film until expired is set, and then answers as nginx's secure_link does.
func expiring(expired *atomic.Bool, body pattern) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if expired.Load() && !strings.Contains(r.URL.RawQuery, "new") {
			replyStatus(http.StatusGone, "the link has expired")(w, r)
		} else {
			body.film()(w, r)
		}
	}
}

func TestALinkThatExpiresDuringADownloadGivesTheWholeFile(t *testing.T) {
	t.Parallel()
	body := pattern{1, 40 * mib}
	const inQuery = "/film?expires=1&sig=x"
	for name, c := range map[string]struct {
		target, asked string
		stored        []span
	}{
		"cold":             {inQuery, "Range: bytes=0-", nil},
		"signed in a path": {"/1/x/film", "Range: bytes=0-", nil},
		"closed range":     {"/1/x/film", rangeField(span{0, body.size}), nil},
		"gaps, in a path":  {"/exp=1~hmac=x/film", "Range: bytes=0-", []span{{0, mediaPart}}},
		"with gaps":        {inQuery, "Range: bytes=0-", []span{{20 * mib, 21 * mib}, {0, 7 * mib}}},
	} {
		t.Run(name, func(t *testing.T) {
			var expired atomic.Bool
			o, p := startMedia(t, 24*mib, expiring(&expired, body))
			for _, s := range c.stored {
				p.watch(c.target, body, s)
			}
			viewer := p.open(http.MethodGet, c.target, nil, c.asked)
			o.awaitCount(len(c.stored) + 1)
			settled(t, func() int64 { return int64(o.count()) })
			expired.Store(true)
			viewer.wantRanges(body, span{0, body.size})
		})
	}
}

func TestAViewerWithAnExpiredLinkIsNotLeftBehindByAnother(t *testing.T) {
	t.Parallel()
	var expired atomic.Bool
	body := pattern{1, 40 * mib}
	_, p := startMedia(t, 8*mib, expiring(&expired, body), `key = "path"`)
	slow := p.open(http.MethodGet, "/film?sig=old", nil, "Range: bytes=0-")
	expired.Store(true)
	p.stranger().get("/film?sig=new", "Range: bytes=0-").wantRanges(body, span{0, body.size})
	slow.wantRanges(body, span{0, body.size})
}

func TestAnExpiredLinkGetsTheOriginsAnswerAndLeavesTheObject(t *testing.T) {
	t.Parallel()
	var expired atomic.Bool
	body := pattern{1, mib}
	_, p := startMedia(t, 8*mib, expiring(&expired, body), `key = "path"`)
	p.watch("/film?sig=old", body, partSpan(0, 1))
	expired.Store(true)
	p.get("/film?sig=old", rangeField(partSpan(8, 9))).wantStatus(http.StatusGone).wantBody("the link has expired")
	p.watch("/film?sig=new", body, partSpan(0, 1)).wantCache("hit")
}

func TestRevalidationLeavesAClientWithItsOwnServer(t *testing.T) {
	t.Parallel()
	body := pattern{1, mib}
	handler := body.serve("Cache-Control: no-cache", firstTag)
	a, b := newOrigin(t, handler), newOrigin(t, handler)
	p := start(t, siteOf(fmt.Sprintf("%q, %q", a.addr, b.addr), `sticky_cookie = "SRV"`), autoRule)
	p.get("/app.js")
	cookie, _, _ := strings.Cut(p.get("/other").Header.Get("Set-Cookie"), ";")
	p.get("/app.js", "Cookie: "+cookie).wantHeader("Set-Cookie").wantPattern(body)
	a.wantCount(1)
}

func TestAStrangersRedirectDoesNotCutAClientThatSharesItsFetch(t *testing.T) {
	t.Parallel()
	body, g := pattern{1, 2 * mib}, newGate(t)
	o, p := startMedia(t, 16*mib, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") == "" {
			g.holding(replyStatus(http.StatusFound, "", "Location: /login"))(w, r)
		} else {
			body.film()(w, r)
		}
	})
	member := []string{"Host: example.test", "Cookie: member=1"}
	p.get("/", append(member, rangeField(partSpan(0, 1)))...)
	stranger := p.lead(o, fmt.Sprintf("Range: bytes=%d-", mediaPart))
	whole := p.open(http.MethodGet, "/", nil, member...).wantNext(body.slice(0, mediaPart))
	g.open()
	whole.wantPattern(body)
	stranger.response().wantStatus(http.StatusFound)
}
