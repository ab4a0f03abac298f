package e2e

import (
	"io"
	"strings"
	"testing"
	"time"
)

func TestAmbiguousRequestIsRefusedAndNeverReachesTheOrigin(t *testing.T) {
	t.Parallel()
	const chunks = "0\r\n\r\n"
	for name, request := range map[string]string{
		"length and chunked":      rawHead("POST /", "Content-Length: 5", "Transfer-Encoding: chunked") + chunks,
		"chunked and length":      rawHead("POST /", "Transfer-Encoding: chunked", "Content-Length: 5") + chunks,
		"differing lengths":       rawHead("POST /", "Content-Length: 1", "Content-Length: 2") + "ab",
		"differing length list":   rawHead("POST /", "Content-Length: 1, 2") + "ab",
		"signed length":           rawHead("POST /", "Content-Length: +2") + "ab",
		"negative length":         rawHead("POST /", "Content-Length: -1"),
		"hexadecimal length":      rawHead("POST /", "Content-Length: 0x2") + "ab",
		"empty length":            rawHead("POST /", "Content-Length:"),
		"overflowing length":      rawHead("POST /", "Content-Length: 18446744073709551618") + "ab",
		"chunked is not last":     rawHead("POST /", "Transfer-Encoding: chunked, gzip") + chunks,
		"chunked twice":           rawHead("POST /", "Transfer-Encoding: chunked", "Transfer-Encoding: chunked") + chunks,
		"chunked in HTTP/1.0":     "POST / HTTP/1.0\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks,
		"space before the colon":  rawHead("POST /", "Content-Length : 2") + "ab",
		"tab before the colon":    rawHead("POST /", "Transfer-Encoding\t: chunked") + chunks,
		"no colon":                rawHead("GET /", "Accept"),
		"no field name":           rawHead("GET /", ": value"),
		"bare CR":                 rawHead("POST /", "X-A: 1\rContent-Length: 2") + "ab",
		"NUL in a value":          rawHead("GET /", "X-A: a\x00b"),
		"folded line":             rawHead("POST /", "X-A: 1", " Content-Length: 2") + "ab",
		"indented first field":    "GET / HTTP/1.1\r\n Host: a\r\n\r\n",
		"no Host":                 "GET / HTTP/1.1\r\n\r\n",
		"repeated Host":           rawHead("GET /", "Host: example.test"),
		"Host with a path":        "GET / HTTP/1.1\r\nHost: a/b\r\n\r\n",
		"space in the target":     rawHead("GET /a b"),
		"control in the target":   rawHead("GET /a\x01b"),
		"target without a slash":  rawHead("GET index.html"),
		"version that is no HTTP": "GET / HTTQ/1.1\r\nHost: a\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			o := newOrigin(t, reply("ok"))
			c := start(t, site(o.addr), autoRule).dial()

			c.send(request, rawHead("GET /behind")).response().wantReason(400)
			c.wantClosed()
			o.wantCount(0)
		})
	}
}

// The head may have gone to the origin by the time that the fault is seen, but the body must never end there.
func TestMalformedChunksAreRefused(t *testing.T) {
	t.Parallel()
	for name, body := range map[string]string{
		"size is no number":      "zz\r\nab\r\n0\r\n\r\n",
		"size with a prefix":     "0x2\r\nab\r\n0\r\n\r\n",
		"overflowing size":       "10000000000000002\r\nab\r\n0\r\n\r\n",
		"data past the size":     "2\r\nabc\r\n0\r\n\r\n",
		"bare LF after the size": "2\nab\r\n0\r\n\r\n",
		"LF in an extension":     "2;a\nb\r\nab\r\n0\r\n\r\n",
		"malformed trailer":      "2\r\nab\r\n0\r\nGET /inside HTTP/1.1\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			o := newRawOrigin(t, func(c *wire) {
				t.Errorf("the origin got the whole of %s", c.request().RequestURI)
			})
			c := start(t, site(o.addr)).dial()

			c.send(rawHead("POST /", "Transfer-Encoding: chunked"), body, rawHead("GET /behind")).response().wantReason(400)
			c.wantClosed()
		})
	}
}

func TestRequestsAheadOfAMalformedOneAreAnswered(t *testing.T) {
	t.Parallel()
	c := start(t, site(newOrigin(t, echoRequest).addr)).dial()

	c.send(rawHead("GET /good"), rawHead("GET /bad", "X : y"))
	c.response().wantBody("GET /good")
	c.response().wantReason(400)
	c.wantClosed()
}

func TestOversizedHeadIsRefused(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	for limit, option := range map[int]string{64 * kib: "", 4 * kib: `max_header_size = "4k"`} {
		p := start(t, "[server]", option, site(o.addr))
		fits, over := strings.Repeat("a", limit-200), strings.Repeat("a", limit+1)

		p.dial().send(rawHead("GET /" + fits)).response().wantBody("ok")
		p.dial().send(rawHead("GET /", "Cookie: "+fits)).response().wantBody("ok")
		for request, status := range map[string]int{rawHead("GET /" + over): 414, rawHead("GET /", "Cookie: "+over): 431} {
			c := p.dial().send(request)
			c.response().wantReason(status)
			c.wantClosed()
		}
	}
	o.wantCount(4)
}

func TestTricklingDoesNotExtendTheTimeForAHead(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	c := start(t, "[server]", `header_timeout = "1s"`, site(o.addr)).dial()

	c.send("GET / HTTP/1.1\r\nHost: example.test\r\nX-Slow: ")
	go func() {
		for range time.Tick(100 * time.Millisecond) {
			if _, err := io.WriteString(c, "a"); err != nil {
				return
			}
		}
	}()
	c.response().wantReason(408)
	c.wantClosed()
	o.wantCount(0)
}

func TestMalformedResponseGives502(t *testing.T) {
	t.Parallel()
	const ok = "HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\n"
	for name, answer := range map[string]string{
		"nothing":                "",
		"not HTTP":               "SSH-2.0-Example\r\n\r\n",
		"half a head":            ok + "Content-Le",
		"short status":           "HTTP/1.1 20 OK\r\n\r\n",
		"status is no number":    "HTTP/1.1 abc OK\r\n\r\n",
		"differing lengths":      ok + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab",
		"negative length":        ok + "Content-Length: -2\r\n\r\nab",
		"length and chunked":     ok + "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n",
		"bare CR":                ok + "X-A: 1\rSet-Cookie: a=1\r\nContent-Length: 0\r\n\r\n",
		"oversized head":         ok + "X-A: " + strings.Repeat("a", mib) + "\r\nContent-Length: 0\r\n\r\n",
		"upgrade nobody asked":   "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: other\r\n\r\n",
		"NUL in a field's value": ok + "X-A: a\x00b\r\nContent-Length: 0\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			o := newRawOrigin(t, rawReply(answer))
			start(t, site(o.addr), autoRule).get("/").wantReason(502).wantCache("!stored")
		})
	}
}

func TestBytesPastAResponseAreNotGivenToTheNextRequest(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, func(c *wire) {
		for {
			c.request()
			c.send("HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nasked", "HTTP/1.1 200 OK\r\nContent-Length: 7\r\n\r\nunasked")
		}
	})

	wantShares(start(t, site(o.addr)), map[string]int{"asked": 5})
}
