package e2e

import (
	"fmt"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

// These scenarios are about the origin's work for clients that do not wait for it.

// held counts the requests that an origin is working on.
type held struct{ atomic.Int64 }

// until runs handler, and then keeps the response open until the proxy hangs up or the gate opens.
func (h *held) until(g *gate, handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		h.Add(1)
		defer h.Add(-1)
		handler(w, r)
		select {
		case <-r.Context().Done():
		case <-g.opened:
		}
	}
}

func (h *held) await(t *testing.T, want int64) {
	t.Helper()
	eventually(t, fmt.Sprint("the origin works on ", want, " requests"), func() bool { return h.Load() == want })
}

func silent(http.ResponseWriter, *http.Request) {}

// begun sends a head and the first bytes of a body.
func begun(fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		reply("data: 1\n\n", fields...)(w, r)
		_ = http.NewResponseController(w).Flush() // The proxy may have hung up.
	}
}

func TestRefreshesAreBoundedAndStaleIsServedPastThat(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		stall   http.HandlerFunc
		option  string
		objects int
		bound   int64
	}{
		"before the head": {silent, "", 800, 64},
		"in the body":     {begun(hourFresh), "max_refreshes = 5", 50, 5},
	} {
		t.Run(name, func(t *testing.T) {
			var stalled held
			g := newGate(t)
			o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
				if r.Header.Get("If-None-Match") == "" {
					staleReply("old", ", stale-while-revalidate=3600")(w, r)
				} else {
					stalled.until(g, c.stall)(w, r)
				}
			})
			p := start(t, site(o.addr, c.option), autoRule)
			for _, outcome := range []string{"stored", "hit"} {
				for i := range c.objects {
					p.get(fmt.Sprint("/", i)).wantCache(outcome).wantBody("old")
				}
			}
			stalled.await(t, c.bound)
			o.wantCount(c.objects + int(c.bound))
			g.open()
			last := fmt.Sprint("/", c.objects-1)
			eventually(t, "the last object is refreshed too", func() bool {
				p.get(last)
				return slices.ContainsFunc(o.requests()[c.objects:], func(r seenRequest) bool { return r.target == last })
			})
		})
	}
}

// A 304 needs only the head of a response, so its client can go on to the next while the body is still being fetched.
func TestFetchesThatOutlastTheirClientsAreBounded(t *testing.T) {
	t.Parallel()
	var stalled held
	o := newOrigin(t, stalled.until(newGate(t), begun(hourFresh, firstTag)))
	p := start(t, site(o.addr, "max_refreshes = 5"), autoRule)
	for i := range 50 {
		p.get(fmt.Sprint("/", i), `If-None-Match: "v1"`).wantStatus(http.StatusNotModified)
	}
	stalled.await(t, 5)
}

func TestAClientThatHasGoneDoesNotHoldTheOrigin(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		rule  string
		quiet http.HandlerFunc
	}{
		"long poll":             {"", silent},
		"long poll, by a rule":  {autoRule, silent},
		"events":                {"", begun("Content-Type: text/event-stream")},
		"events, by a rule":     {autoRule, begun("Content-Type: text/event-stream", "Cache-Control: no-store")},
		"events that are kept":  {autoRule, begun("Content-Type: text/event-stream", hourFresh)},
		"compressed events":     {compressBoth + "\n" + autoRule, begun(htmlType, hourFresh)},
		"a body that has stuck": {autoRule, begun(hourFresh, firstTag, "Content-Length: 100000")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var working held
			o := newOrigin(t, working.until(newGate(t), c.quiet))
			p := start(t, site(o.addr, `timeout = "1h"`), c.rule)
			const accept = "Accept-Encoding: gzip"
			clients := []call{p.lead(o, accept), p.ask("GET /", accept)}
			for _, client := range clients {
				if !strings.HasPrefix(name, "long poll") {
					client.responseHead(http.MethodGet).decoded().wantNext("data: 1\n\n")
				}
				client.Close()
			}
			p.crowd(0, "")
			working.await(t, 0)
		})
	}
}

func TestHalfClosedClientGetsAStoredOrPromptResponse(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	_, p := startCache(t, g.between("first ", "second", hourFresh))
	r := p.dial().send(rawHead("GET /")).closeWrite().responseHead(http.MethodGet).wantNext("first ")
	g.open()
	r.finish().wantBody("first second")
	p.dial().send(rawHead("GET /")).closeWrite().response().wantCache("hit").wantBody("first second")
}

func TestStreamsLeaveDescriptorsForOtherClients(t *testing.T) {
	t.Parallel()
	if thisPass != h2Pass {
		t.Skip("only HTTP/2 has streams")
	}
	var working held
	g := newGate(t)
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/poll" {
			working.until(g, silent)(w, r)
		}
	})
	p := startWithFiles(t, 128, site(o.addr))
	const allowed = 1 + 128/4
	p.get("/")
	polls := p.crowd(allowed, "GET /poll")
	working.await(t, allowed)
	p.get("/").wantStatus(http.StatusServiceUnavailable).wantText("too many HTTP/2 streams")
	p.stranger().get("/").wantStatus(http.StatusOK)
	polls = append(polls, p.ask("GET /poll"))
	g.open()
	for _, c := range polls {
		c.response().wantStatus(http.StatusOK)
	}
	p.get("/").wantStatus(http.StatusOK)
}

// A fetch goes on when its first stream is reset, if another waits for it.
func TestResetStreamsDoNotGetRoundTheirBound(t *testing.T) {
	t.Parallel()
	if thisPass != h2Pass {
		t.Skip("only HTTP/2 has streams")
	}
	var working held
	o := newOrigin(t, working.until(newGate(t), silent))
	p := startWithFiles(t, 128, site(o.addr), autoRule)
	p.do(http.MethodOptions, "/", "", "Max-Forwards: 0")
	for i := range 50 {
		first := p.ask(fmt.Sprint("GET /", i))
		p.ask(fmt.Sprint("GET /", i))
		first.Close()
	}
	if got := settled(t, working.Load); got != 1+128/4 {
		t.Errorf("the origin works on %d requests, want %d", got, 1+128/4)
	}
}

func startWithFiles(t *testing.T, limit int, lines ...string) *larder {
	path := writeFile(t, t.TempDir(), "config.toml", completed(lines))
	return launch(t, exec.Command("/bin/sh", "-c", fmt.Sprint("ulimit -n ", limit, ` && exec "$0" -f "$1"`), larderPath, path), 1)
}
