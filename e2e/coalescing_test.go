package e2e

import (
	"net/http"
	"testing"
)

// lead starts the fetch that later requests for / may share.
func (p *larder) lead(o *origin, fields ...string) call {
	p.t.Helper()
	before := o.count()
	c := p.ask("GET /", fields...)
	o.awaitCount(before + 1)
	return c
}

func TestThousandSimultaneousMissesCauseOneFetch(t *testing.T) {
	t.Parallel()
	g, body := newGate(t), pattern{1, 10_000}
	o, p := startCache(t, g.holding(body.serve(hourFresh)))
	clients := p.crowd(1000, "GET /")
	g.open()
	for _, c := range clients {
		c.response().wantPattern(body)
	}
	o.wantCount(1)
}

func TestFollowersStreamTheBodyAsItArrives(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startCache(t, g.between("first ", "second", hourFresh))
	readers := []*response{p.open(http.MethodGet, "/", nil).wantNext("first ")}
	for range 6 {
		readers = append(readers, p.open(http.MethodGet, "/", nil).wantCache("collapsed").wantNext("first "))
	}
	g.open()
	for _, r := range readers {
		r.finish().wantBody("first second")
	}
	o.wantCount(1)
}

func TestFollowersShareOneRevalidation(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startCache(t, byTurns(staleReply("body", ""), g.holding(unchanged(hourFresh, firstTag))))
	p.lead(o).response()
	clients := p.crowd(50, "GET /")
	g.open()
	for _, c := range clients {
		c.response().wantStatus(http.StatusOK).wantBody("body")
	}
	o.wantCount(2)
}

func TestFollowerNeverGetsAnotherVariant(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startCache(t, g.holding(func(w http.ResponseWriter, r *http.Request) {
		reply(r.Header.Get("X-Lang"), hourFresh, "Vary: X-Lang")(w, r)
	}))
	p.lead(o, "X-Lang: en")
	waiting := map[string][]call{}
	for _, lang := range []string{"en", "de", "fr"} {
		waiting[lang] = p.crowd(10, "GET /", "X-Lang: "+lang)
	}
	g.open()
	for lang, clients := range waiting {
		for _, c := range clients {
			c.response().wantBody(lang)
		}
	}
}

func TestFollowerNeverGetsTheLeadersCookie(t *testing.T) {
	t.Parallel()
	for _, line := range []string{`set_cookie = "pass"`, `set_cookie = "strip"`, "force = true"} {
		t.Run(line, func(t *testing.T) {
			g := newGate(t)
			o, p := startCache(t, byTurns(g.holding(reply("page", hourFresh, "Set-Cookie: id=ann")), reply("page", hourFresh)), line)
			leader, followers := p.lead(o), p.crowd(10, "GET /")
			g.open()
			leader.response().wantHeader("Set-Cookie", "id=ann")
			for _, c := range followers {
				c.response().wantBody("page").wantHeader("Set-Cookie")
			}
		})
	}
}

func TestFollowersOfAPrivateResponseFetchInParallel(t *testing.T) {
	t.Parallel()
	const private = "Cache-Control: private"
	first, rest := newGate(t), newGate(t)
	o, p := startCache(t, byTurns(first.holding(reply("leader's", private)), rest.holding(numbered(private))))
	leader, followers := p.lead(o), p.crowd(100, "GET /")
	first.open()
	leader.response().wantBody("leader's")
	o.awaitCount(101)
	rest.open()
	seen := map[string]bool{"leader's": true}
	for _, c := range followers {
		body := c.response().wantStatus(http.StatusOK).body
		if seen[body] {
			t.Errorf("two clients got the private body %q", body)
		}
		seen[body] = true
	}
}

func TestUncacheableKeyDoesNotQueueAndCanRecover(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startCache(t, byTurns(reply("private", "Cache-Control: private"), g.holding(reply("public", hourFresh))))
	p.lead(o).response()
	clients := p.crowd(10, "GET /")
	o.awaitCount(11)
	g.open()
	for _, c := range clients {
		c.response().wantBody("public")
	}
	p.wantKept(true, "/", "Host: example.test")
}

func TestWaitLetsFollowersGoToTheOrigin(t *testing.T) {
	t.Parallel()
	for _, line := range []string{`wait = "100ms"`, "wait = false"} {
		t.Run(line, func(t *testing.T) {
			g := newGate(t)
			o, p := startCache(t, byTurns(g.holding(reply("slow", hourFresh)), reply("quick", hourFresh)), line)
			leader := p.lead(o)
			for _, c := range p.crowd(5, "GET /") {
				c.response().wantBody("quick")
			}
			g.open()
			leader.response().wantBody("slow")
		})
	}
}

func TestEveryFollowerHearsOfAFailedOrigin(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startCache(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Healthy") == "" {
			g.holding(dropConnection)(w, r)
		}
		reply("back", hourFresh)(w, r)
	})
	clients := append([]call{p.lead(o)}, p.crowd(20, "GET /")...)
	g.open()
	for _, c := range clients {
		c.response().wantStatus(http.StatusBadGateway)
	}
	p.wantKept(true, "/", "Host: example.test", "X-Healthy: yes").wantBody("back")
}

func TestFollowersOutliveALeaderThatLeavesBeforeTheHead(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startCache(t, g.holding(reply("body", hourFresh)))
	leader, followers := p.lead(o), p.crowd(10, "GET /")
	leader.Close()
	followers[0].Close()
	g.open()
	for _, c := range followers[1:] {
		c.response().wantBody("body")
	}
}
