package e2e

import (
	"net/http"
	"strings"
	"testing"
)

func (p *larder) head(target string, fields ...string) *response {
	p.t.Helper()
	return p.do(http.MethodHead, target, "", fields...)
}

func TestHeadsForAColdObjectCostOneFetchAndNoBody(t *testing.T) {
	t.Parallel()
	body, g := pattern{1, 8 * mib}, newGate(t)
	o, p := startCache(t, g.holding(body.serve(hourFresh)))
	clients := p.crowd(10, "HEAD /")
	g.open()
	for _, c := range clients {
		c.responseHead(http.MethodHead).wantStatus(http.StatusOK).wantHeader("Content-Length", "8388608")
	}
	p.head("/", "Host: example.test").wantCache("hit").wantHeader("Content-Length", "8388608")
	if o.wantCount(1); o.last().method != http.MethodHead {
		t.Errorf("the origin was asked with %s", o.last().method)
	}
	p.get("/", "Host: example.test").wantCache("fwd=uri-miss", "stored").wantPattern(body)
	p.get("/", "Host: example.test").wantCache("hit").wantPattern(body)
}

func TestAStoredHeadSaysNothingToAGet(t *testing.T) {
	t.Parallel()
	for name, head := range map[string]http.HandlerFunc{
		"no length":   reply("", hourFresh, firstTag),
		"length of 0": reply("", hourFresh, firstTag, "Content-Length: 0"),
		"not allowed": replyStatus(http.StatusMethodNotAllowed, "", hourFresh),
		"varies":      reply("", hourFresh, "Vary: X-A"),
	} {
		t.Run(name, func(t *testing.T) {
			_, p := startCache(t, byTurns(head, reply("body", hourFresh, `ETag: "v2"`)))
			first := p.head("/").wantCache("stored")
			p.head("/").wantCache("hit").wantStatus(first.StatusCode).wantHeader("Content-Length", first.Header.Values("Content-Length")...)
			p.get("/", `If-None-Match: "v1"`).wantStatus(http.StatusOK).wantBody("body")
			p.head("/").wantCache("hit").wantHeader("Content-Length", "4")
		})
	}
}

func TestAStoredHeadIsPurgedAndInvalidatedLikeAnyObject(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, reply("body", hourFresh, "Surrogate-Key: a"))
	for _, remove := range []func(){
		func() { p.do("PURGE", "/", "").wantStatus(http.StatusOK) },
		func() { p.do(http.MethodPost, "/", "") },
		func() { p.purge("tag: a") },
		func() { p.purge("tag: a", "soft: true") },
	} {
		p.head("/").wantCache("stored")
		p.head("/").wantCache("hit")
		remove()
	}
	p.head("/").wantCache("stored")
}

func TestAHeadThatIsPersonalOrNeverFreshIsNotStored(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered())
	for reason, fields := range map[string][]string{
		"private":       replying("Cache-Control: private"),
		"authorization": append(replying(hourFresh), "Authorization: Signed HEAD"),
		"head":          replying(firstTag),
	} {
		p.head("/"+reason, fields...)
		p.head("/"+reason, fields...).wantCache("detail=" + reason)
	}
}

func TestHeadsThatCannotBeStoredStopWaitingForOneAnother(t *testing.T) {
	t.Parallel()
	g, private := newGate(t), reply("", "Cache-Control: private")
	o, p := startCache(t, byTurns(private, g.holding(private)))
	p.head("/", "Host: example.test")
	p.crowd(3, "HEAD /")
	eventually(t, "all are at the origin together", func() bool { return o.count() == 4 })
	g.open()
}

func TestAHeadNeverTakesThePlaceOfABody(t *testing.T) {
	t.Parallel()
	for _, placing := range []string{"", "memory = false"} {
		s := newDiskSite(t, newOrigin(t, numbered(hourFresh, firstTag)))
		s.rule += "\n" + placing
		p := s.start()
		p.get("/plain").wantCache("stored")
		p.head("/plain", `If-Match: "v1"`).wantCache("!hit", "!stored")
		p.get("/plain").wantCache("hit").wantBody("1")

		p.get("/varies", replying("Vary: X-A")...).wantCache("stored")
		p.head("/varies", append(replying("Vary: X-A, X-B"), "X-A: 1")...).wantCache("!hit", "!stored")
		p.get("/varies").wantCache("hit")
	}
}

func TestAStoredHeadNeverReachesTheDisk(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, reply("", hourFresh, firstTag)))
	s.rule += "\nclient_refresh = true"
	p := s.start()
	eventually(t, "the index has loaded, and a head is stored", func() bool {
		return strings.Contains(p.head("/").Header.Get("Cache-Status"), "stored")
	})
	p.head("/", "Cache-Control: no-cache").wantCache("fwd=request", "stored")
	p.head("/").wantCache("hit")
	s.restart(p).head("/").wantCache("fwd=uri-miss")
}
