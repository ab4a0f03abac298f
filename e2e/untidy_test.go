package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

// lateOrigin answers /first with head, and sends rest only when the connection is used again, ahead of the next response.
func lateOrigin(t *testing.T, head, rest string) *origin {
	return newRawOrigin(t, func(c *wire) {
		for owed := ""; ; {
			if c.request().URL.Path == "/first" {
				c.send(head)
				owed = rest
			} else {
				c.send(owed, "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nnext")
				owed = ""
			}
		}
	})
}

func TestAConnectionOnWhichABodyMayStillComeIsNotReused(t *testing.T) {
	t.Parallel()
	const chunked, lastChunk = "Transfer-Encoding: chunked", "0\r\n\r\n"
	for name, c := range map[string]struct {
		method, status, framing, rest string
		want                          int
		conns                         int64
	}{
		"204, chunked":      {"GET", "204 No Content", chunked, lastChunk, 204, 2},
		"204 with a length": {"GET", "204 No Content", "Content-Length: 2", "{}", 204, 2},
		"304, chunked":      {"GET", "304 Not Modified", chunked, lastChunk, 304, 2},
		"304 with a length": {"GET", "304 Not Modified", "Content-Length: 2", "{}", 304, 2},
		"HEAD, chunked":     {"HEAD", "200 OK", chunked, lastChunk, 200, 2},
		"204 of no length":  {"GET", "204 No Content", "Content-Length: 0", "", 204, 1},
		"HEAD as usual":     {"HEAD", "200 OK", "Content-Length: 2", "", 200, 1},
	} {
		t.Run(name, func(t *testing.T) {
			o := lateOrigin(t, "HTTP/1.1 "+c.status+"\r\n"+c.framing+"\r\n\r\n", c.rest)
			p := start(t, site(o.addr), "[server]", "loops = 1")
			if first := p.do(c.method, "/first", "").wantStatus(c.want).wantBody(""); c.want == 204 {
				first.wantHeader("Content-Length")
			}
			p.get("/next").wantStatus(http.StatusOK).wantBody("next")
			if o.wantCount(2); o.conns.Load() != c.conns {
				t.Errorf("the origin had %d connections, want %d", o.conns.Load(), c.conns)
			}
		})
	}
}

func TestARequestThatMeetsTheRestOfAnEarlierResponseIsSentAgain(t *testing.T) {
	t.Parallel()
	for method, head := range map[string]string{
		"HEAD": "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n",
		"GET":  "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nto",
	} {
		o := lateOrigin(t, head, "long")
		p := start(t, site(o.addr), "[server]", "loops = 1")
		p.do(method, "/first", "").wantStatus(http.StatusOK)
		p.get("/next").wantStatus(http.StatusOK).wantBody("next")
		o.wantCount(3)
	}
}

func TestAnUntidyResponseIsMended(t *testing.T) {
	t.Parallel()
	const ok = "HTTP/1.1 200 OK\r\n"
	heads := map[string]string{
		"/space":       ok + "X-A : one two\r\n",
		"/tab":         ok + "X-A\t: one two\r\n",
		"/folded":      ok + "X-A: one\r\n \t two\r\n",
		"/control":     ok + "X-A: one\x01two\x7f\r\n",
		"/two-crs":     ok + "X-A: one two\r\r\n",
		"/folded-url":  ok + "X-A: one two\r\nX-C: a\r\n https://a.test\r\n",
		"/connection":  ok + "Connection: keep alive\r\nX-A: one two\r\n",
		"/status-line": "HTTP/1.1  200  O\x01K\r\nX-A: one two\r\n",
		"/empty-first": "\r\n" + ok + "X-A: one two\r\n",
		"/after-1xx":   "HTTP/1.1 103 Early Hints\r\nLink : </a>\r\n\r\n" + ok + "X-A : one two\r\n",
	}
	o := newRawOrigin(t, func(c *wire) {
		for {
			head := heads[c.request().URL.Path] + hourFresh + "\r\nContent-Length: 4\r\n\r\nbody"
			for line := range strings.Lines(head) {
				c.send(line)
			}
		}
	})
	p := start(t, site(o.addr), autoRule)
	for target := range heads {
		for _, outcome := range []string{"stored", "hit"} {
			p.get(target).wantStatus(http.StatusOK).wantBody("body").wantCache(outcome).wantHeader("X-A", "one two").wantHeader("X-B")
		}
	}
}

func TestAResponseThatMayHaveLostAFieldIsDeliveredButNotStored(t *testing.T) {
	t.Parallel()
	lines := map[string]string{
		"/no-colon":      "Broken",
		"/no-name":       ": 1",
		"/bad-name":      "X (é): 1\r\n three",
		"/indented":      " X-B: 1",
		"/two-status":    "HTTP/1.1 200 OK",
		"/vary":          "Vary: Accept-Encoding,\r\nCookie",
		"/private":       "Cache-Control: max-age=60,\r\nprivate",
		"/cdn":           "CDN-Cache-Control private",
		"/cdn-allows":    "CDN-Cache-Control: max-age=60,\r\nprivate",
		"/tag":           "Surrogate-Key: a\r\nb",
		"/hidden":        "X-C: 1\r\n CDN-Cache-Control: private",
		"/hidden-broken": "X-C: 1\r\n Cache-Control private",
		"/hidden-other":  "X-C: 1\r\n X-B: 1",
	}
	o := newRawOrigin(t, func(c *wire) {
		for {
			r := c.request()
			c.send("HTTP/1.1 200 OK\r\n", lines[r.URL.Path], "\r\nX-A: 1\r\n", hourFresh, "\r\nContent-Length: 3\r\n\r\n", r.Header.Get("Cookie"))
		}
	})
	for _, option := range []string{"", "ttl = 60\nforce = true"} {
		p := start(t, site(o.addr), autoRule, option)
		for target := range lines {
			for _, user := range []string{"u=a", "u=b"} {
				p.get(target, "Cookie: "+user).wantStatus(http.StatusOK).wantBody(user).wantHeader("X-A", "1").wantHeader("X-B")
			}
		}
	}
}

func TestA304ThatMayHaveLostAFieldRenewsNothing(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, func(c *wire) {
		for {
			if c.request().Header.Get("If-None-Match") == "" {
				c.send("HTTP/1.1 200 OK\r\nCache-Control: no-cache\r\nETag: \"a\"\r\nContent-Length: 2\r\n\r\nab")
			} else {
				c.send("HTTP/1.1 304 Not Modified\r\nETag: \"a\"\r\nCache-Control: max-age=60,\r\nprivate\r\n\r\n")
			}
		}
	})
	p := start(t, site(o.addr), autoRule)
	p.get("/").wantCache("stored")
	p.get("/").wantBody("ab")
	p.get("/").wantBody("ab")
	o.wantCount(3)
}

func TestAMendedFieldIsObeyed(t *testing.T) {
	t.Parallel()
	for _, field := range []string{"Cache-Control : private", "Cache-Control: max-age=60,\r\n private"} {
		o := newRawOrigin(t, rawReply("HTTP/1.1 200 OK\r\n"+field+"\r\nContent-Length: 0\r\n\r\n"))
		start(t, site(o.addr), autoRule, "ttl = 60").get("/").wantStatus(http.StatusOK).wantCache("detail=private")
	}
}

func TestAHeadIsNotMendedWhereItsMeaningIsInDoubt(t *testing.T) {
	t.Parallel()
	lines := map[string]string{
		"/length":        "Content-Length : 2",
		"/coding":        "Transfer-Encoding\t: chunked",
		"/folded-length": "Content-Length:\r\n 2",
		"/folded-coding": "Transfer-Encoding: gzip,\r\n chunked",
		"/hidden-length": "X-A: 1\r\n Content-Length: 2",
		"/control":       "Content-Length: 2\x0b",
		"/marked-length": "\x0bContent-Length: 2",
		"/private":       "Cache-Control private",
		"/hidden-vary":   "X-A: 1\r\n Vary: Cookie",
	}
	o := newRawOrigin(t, func(c *wire) {
		c.send("HTTP/1.1 200 OK\r\nX-B : untidy\r\n", lines[c.request().URL.Path], "\r\n\r\nab")
	})
	p := start(t, site(o.addr, "retries = 0"), autoRule)
	for target := range lines {
		p.get(target).wantReason(http.StatusBadGateway)
	}
}

func TestAHealthCheckTakesAnUntidyResponse(t *testing.T) {
	t.Parallel()
	const untidy = "\r\nHTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 %d Status\r\nBroken\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"
	answering := func(status int) *origin {
		return newRawOrigin(t, func(c *wire) {
			rawReply(fmt.Sprintf(untidy, status))(c)
			c.stall()
		})
	}
	well, sick := answering(http.StatusOK), answering(http.StatusInternalServerError)
	servers := serverEntry("well", well.addr) + serverEntry("sick", sick.addr)
	p := start(t, siteOf(servers, `check = { path = "/", interval = "10ms", timeout = "10m", fall = 1 }`), managerOn)
	p.awaitHealth("sick", "failing")
	well.awaitCount(2)
	p.awaitHealth("well", "up")
}
