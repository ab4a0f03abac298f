package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

// unsized hides a body's length, so that HTTP/1.1 sends it chunked.
func unsized(body string) io.Reader { return io.MultiReader(strings.NewReader(body)) }

func TestABodyPastMaxBodyGets413(t *testing.T) {
	t.Parallel()
	const limit = `max_body = "2k"`
	o := newOrigin(t, reply("taken"))
	most := strings.Repeat("x", 2*kib)
	for name, lines := range map[string][]string{
		"passed on":         {site(o.addr), limit},
		"in the key":        {site(o.addr), limit, autoRule, postByBody},
		"past the buffer":   {site(o.addr), limit, autoRule, postByBody, "[server]", `max_buffered_body = "1k"`},
		"read by an action": {site(o.addr), limit, actions("request", "deny if { req.body -m sub evil }")},
		"read for a route":  {site(o.addr), limit, `if = "!{ req.body -m sub evil }"`},
		"a value":           {"[[route]]\nkv = true", limit, autoRule},
	} {
		t.Run(name, func(t *testing.T) {
			p := start(t, lines...)
			p.do(http.MethodPost, "/", most).wantStatus(http.StatusOK)
			p.open(http.MethodPost, "/", unsized(most)).finish().wantStatus(http.StatusOK)
			asked := o.count()
			p.do(http.MethodPost, "/", most+"y").wantReason(413).wantText("max_body")
			p.dial().send(rawHead("POST /", "Content-Length: 1000000", "Expect: 100-continue")).response().wantReason(413)
			for _, seen := range o.requests()[asked:] {
				if seen.header.Get("Content-Length") != "" {
					t.Error("the origin was asked, though the length was known")
				}
			}
			p.open(http.MethodPost, "/", unsized(most+"y")).finish().wantReason(413).wantText("max_body")
			for _, body := range []io.Reader{strings.NewReader(most + "y"), unsized(most + "y")} {
				if status := p.open(http.MethodPost, "/", body).finish().Header.Get("Cache-Status"); strings.Contains(status, "hit") {
					t.Errorf("a 413 has Cache-Status: %s", status)
				}
			}
			if name == "a value" {
				p.get("/").wantBody(most)
			}
		})
	}
	for _, seen := range o.requests() {
		if len(seen.body) > len(most) {
			t.Errorf("the origin got %d bytes", len(seen.body))
		}
	}
}

func TestMaxBufferedBodySaysWhatKeysAndActionsRead(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered(hourFresh))
	p := start(t, site(o.addr), actions("request", "deny if { path /form } { req.body -m end evil }"), autoRule, postByBody,
		"[server]", `max_buffered_body = "900k"`, "[log]", `level = "debug"`, `access = "-"`, `format = "json"`)
	most := pattern{1, 900 * kib}.slice(0, 900*kib)
	p.do(http.MethodPost, "/", most).wantBody("1").wantCache("stored")
	if string(o.last().body) != most {
		t.Error("the origin got another body")
	}
	p.open(http.MethodPost, "/", unsized(most)).finish().wantBody("1").wantCache("hit")
	p.do(http.MethodPost, "/", most[:len(most)-4]+"last").wantBody("2").wantCache("stored")
	p.do(http.MethodPost, "/form", most[4:]+"evil").wantStatus(http.StatusForbidden)
	p.dial().send(rawHead("POST /form", fmt.Sprint("Content-Length: ", len(most)+1))).response().wantStatus(413)

	for _, body := range []io.Reader{strings.NewReader(most + "more"), unsized(most + "more")} {
		p.open(http.MethodPost, "/", body).finish().wantStatus(http.StatusOK).wantCache("fwd=bypass", "detail=body-too-large")
		if string(o.last().body) != most+"more" {
			t.Error("the origin got another body")
		}
	}
	p.awaitLog(`"body-too-large"`)
	p.awaitLog("longer than server.max_buffered_body")
	p.do(http.MethodPatch, "/", most+"more").wantCache("fwd=method", "!detail")
}

func TestALongBufferedBodyIsSentAgainWhole(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, func(c *wire) {
		c.request()
		c.send("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")
		c.request()
	})
	p := start(t, site(o.addr), autoRule, `methods = "QUERY"`, `key = "uri.body"`, "[server]", "loops = 1")
	body := pattern{1, 60 * kib}.slice(0, 60*kib)
	p.get("/")
	p.do("QUERY", "/", body).wantBody("ok")
	if o.wantCount(3); string(o.last().body) != body {
		t.Error("the origin got another body")
	}
}

func TestBufferedBodiesShareABound(t *testing.T) {
	t.Parallel()
	held := newGate(t)
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/held" {
			held.wait()
		}
		reply("ok", hourFresh)(w, r)
	})
	p := start(t, site(o.addr), actions("request", "deny if { path /form } { req.body -m end evil }"), autoRule, postByBody,
		"[server]", `max_buffered_body = "16m"`)
	plain := start(t, site(o.addr), autoRule, postByBody, "[server]", `max_buffered_body = "16m"`)
	largest, some := strings.Repeat("x", 16*mib), strings.Repeat("x", 20*kib)
	var holders []*wire
	for _, server := range []*larder{p, plain} {
		for i := range 4 {
			head := rawHead(fmt.Sprint("POST /held?", i), fmt.Sprint("Content-Length: ", len(largest)))
			holders = append(holders, server.dial().send(head).send(largest))
		}
	}
	o.awaitCount(len(holders))
	plain.do(http.MethodPost, "/", some).wantBody("ok").wantCache("fwd=bypass", "detail=buffers-full")
	if string(o.last().body) != some {
		t.Error("the origin got another body")
	}
	plain.do(http.MethodPost, "/", "short").wantCache("stored")
	p.do(http.MethodPost, "/form", some+"evil").wantReason(http.StatusServiceUnavailable)

	held.open()
	for _, c := range holders {
		c.response().wantBody("ok")
		c.send(rawHead("GET /")).response() // so the exchange before it is over
	}
	plain.do(http.MethodPost, "/", some).wantCache("stored")
	p.do(http.MethodPost, "/form", some+"evil").wantStatus(http.StatusForbidden)
}

func TestPutAndQueryAreCachedByTheirBodies(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, numbered(hourFresh), `methods = ["GET", "PUT", "QUERY"]`, `key = "method.host.uri.body"`, managerOn)
	p.get("/").wantBody("1")
	p.do("QUERY", "/", "a").wantBody("2").wantCache("stored")
	p.do("QUERY", "/", "a").wantBody("2").wantCache("hit")
	p.do("QUERY", "/", "b").wantBody("3")
	p.do("QUERY", "/", "a", "Content-Type: application/sql").wantBody("4")
	p.get("/").wantBody("1")

	p.do(http.MethodPut, "/", "a").wantBody("5").wantCache("stored")
	p.get("/").wantBody("6")
	p.do(http.MethodPut, "/", "a").wantBody("5").wantCache("hit")
	p.do(http.MethodPost, "/", "a").wantBody("7").wantCache("fwd=method")
	o.wantCount(7)

	p.get("/larder/rules/all").wantText(`"PUT"`, `"QUERY"`)
	for _, method := range []string{"PUT", "QUERY"} {
		p.putRule("new", fmt.Sprintf(`{"methods": %q}`, method)).wantStatus(http.StatusBadRequest).wantText(method + " needs body in the key")
	}
}

func TestAQueryThatNoRuleCachesInvalidatesNothing(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh, "Content-Location: /results"))
	p.get("/").wantBody("1")
	p.get("/results").wantBody("2")
	p.do("QUERY", "/", "a").wantBody("3").wantCache("fwd=method")
	p.get("/").wantBody("1")
	p.get("/results").wantBody("2")
}
