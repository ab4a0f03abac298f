package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

// echoRequest answers with the method, the target and the body, and lets /cached/ be stored.
func echoRequest(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	if strings.HasPrefix(r.URL.Path, "/cached/") {
		w.Header().Set("Cache-Control", "max-age=600")
	}
	fmt.Fprint(w, strings.TrimSpace(fmt.Sprintf("%s %s %s", r.Method, r.RequestURI, body)))
}

func TestEveryMethodIsForwardedWithItsBody(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, echoRequest).addr), autoRule)

	for _, method := range []string{"GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND", "M-SEARCH"} {
		p.do(method, "/empty", "").wantStatus(200).wantBody(method + " /empty")
		p.do(method, "/full", "payload").wantStatus(200).wantBody(method + " /full payload")
	}
	p.do("TRACE", "/", "").wantBody("TRACE /")
}

func TestConnectIsNotImplemented(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	p := start(t, site(o.addr))

	p.dial().send("CONNECT ", o.addr, " HTTP/1.1\r\nHost: ", o.addr, "\r\n\r\n").response().wantStatus(501)
	o.wantCount(0)
}

func TestTargetReachesTheOriginUnchanged(t *testing.T) {
	t.Parallel()
	c := start(t, site(newOrigin(t, echoRequest).addr), autoRule).dial()

	for _, target := range []string{"/a%2Fb%20c", "/a//b/../c", "/q?", "/q?b=2&a=1&a=%3d+x", "/a;v=1"} {
		c.send(rawHead("GET " + target)).response().wantBody("GET " + target)
	}
}

func TestStatusAndFieldsReachTheClientUnchanged(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, replyStatus(302, "moved", "Location: /new", "Set-Cookie: a=1", "Set-Cookie: b=2", "X-Empty:"))

	start(t, site(o.addr)).get("/old").wantStatus(302).wantBody("moved").
		wantHeader("Location", "/new").wantHeader("Set-Cookie", "a=1", "b=2").wantHeader("X-Empty", "")
	o.wantCount(1)
}

func TestResponsesWithoutABodyKeepTheConnectionInStep(t *testing.T) {
	t.Parallel()
	answers := map[string]string{
		"/head":         "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n",
		"/head-chunked": "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n",
		"/204":          "HTTP/1.1 204 No Content\r\n\r\n",
		"/304":          "HTTP/1.1 304 Not Modified\r\nContent-Length: 5\r\n\r\n",
		"/":             "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello",
	}
	o := newRawOrigin(t, func(c *wire) {
		for {
			c.send(answers[c.request().URL.Path])
		}
	})
	c := start(t, site(o.addr)).dial()

	c.send(rawHead("HEAD /head")).responseHead("HEAD").wantStatus(200).wantHeader("Content-Length", "5")
	c.send(rawHead("HEAD /head-chunked")).responseHead("HEAD").wantStatus(200)
	c.send(rawHead("GET /204")).response().wantStatus(204)
	c.send(rawHead("GET /304", `If-None-Match: "v1"`)).response().wantStatus(304)
	c.send(rawHead("GET /")).response().wantBody("hello")
}

func TestConnectionStaysOpenUntilTheClientSaysClose(t *testing.T) {
	t.Parallel()
	c := start(t, site(newOrigin(t, echoRequest).addr), autoRule).dial()

	for range 20 {
		c.send(rawHead("GET /cached/a")).response().wantBody("GET /cached/a")
		c.send(rawHead("GET /b")).response().wantBody("GET /b")
	}
	last := c.send(rawHead("GET /cached/a", "Connection: close"), rawHead("GET /ignored")).response()
	if !last.wantCache("hit").Close {
		t.Error("the last response does not say Connection: close")
	}
	c.wantClosed()
}

func TestRequestThatArrivesByteByByteIsUnderstood(t *testing.T) {
	t.Parallel()
	c := start(t, site(newOrigin(t, echoRequest).addr)).dial()

	for _, b := range rawHead("POST /", "Transfer-Encoding: chunked") + "3;x=y\r\nabc\r\n2\r\nde\r\n0\r\n\r\n" {
		c.send(string(b))
	}
	c.response().wantBody("POST / abcde")
}

func TestPipelinedRequestsAreAnsweredInOrder(t *testing.T) {
	t.Parallel()
	c := start(t, site(newOrigin(t, echoRequest).addr), autoRule).dial()
	c.send(rawHead("GET /cached/warm")).response().wantCache("stored")

	const rounds = 20
	var batch []string
	for i := range rounds {
		batch = append(batch,
			rawHead("GET /cached/warm"),
			rawHead(fmt.Sprintf("GET /cached/%d", i)),
			rawHead("POST /sized", "Content-Length: 3"), "abc",
			rawHead("HEAD /cached/warm"),
			rawHead("PUT /chunked", "Transfer-Encoding: chunked"), "2\r\nde\r\n0\r\n\r\n")
	}
	c.send(batch...)

	for i := range rounds {
		c.response().wantBody("GET /cached/warm").wantCache("hit")
		c.response().wantBody(fmt.Sprintf("GET /cached/%d", i)).wantCache("fwd=uri-miss")
		c.response().wantBody("POST /sized abc")
		c.responseHead("HEAD").wantCache("hit")
		c.response().wantBody("PUT /chunked de")
	}
}

func TestClientThatPipelinesWithoutReadingCostsLittleAndLosesNothing(t *testing.T) {
	t.Parallel()
	const requests, zone = 4000, 16 * mib
	body := pattern{1, 32 * kib}
	p := start(t, defaultZone(zone), site(newOrigin(t, body.serve("Cache-Control: max-age=600")).addr), autoRule)
	c := p.dial()
	c.send(rawHead("GET /")).response().wantCache("stored")

	var taken tally
	sent := sendInBackground(c, taken.of(strings.NewReader(strings.Repeat(rawHead("GET /"), requests))))
	settled(t, taken.Load)
	for range 4 {
		p.dial().send(rawHead("GET /")).response().wantCache("hit")
	}

	for i := 0; i < requests && !t.Failed(); i++ {
		c.responseHead("GET").wantCache("hit").wantPattern(body)
	}
	noError(t, receive(t, "the last request to be sent", sent))
	p.wantMemoryWithin(zone)
}

func TestHTTP10ClosesAfterOneResponse(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, echoRequest).addr), autoRule)

	for _, outcome := range []string{"stored", "hit"} {
		c := p.dial().send("GET /cached/a HTTP/1.0\r\n\r\n")
		c.response().wantBody("GET /cached/a").wantCache(outcome)
		c.wantClosed()
	}
}

func TestHTTP10StaysOpenWhenAsked(t *testing.T) {
	t.Parallel()
	c := start(t, site(newOrigin(t, echoRequest).addr), autoRule).dial()

	for _, outcome := range []string{"stored", "hit", "hit"} {
		c.send("GET /cached/a HTTP/1.0\r\nHost: example.test\r\nConnection: Keep-Alive\r\n\r\n")
		c.response().wantBody("GET /cached/a").wantCache(outcome).wantHeader("Connection", "keep-alive")
	}
}

func TestHTTP10GetsNeitherChunksNorInterimResponses(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, rawReply("HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"+
		"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n2\r\nde\r\n0\r\n\r\n"))
	c := start(t, site(o.addr)).dial()

	r := c.send("GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n").response().wantStatus(200).wantBody("abcde")
	if len(r.TransferEncoding) > 0 {
		t.Errorf("Transfer-Encoding is %q", r.TransferEncoding)
	}
}

func TestAbsoluteFormTargetOverridesHost(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, echoRequest)
	c := start(t, site(o.addr), `hosts = ["named.test"]`, autoRule).dial()

	c.send(rawHead("GET http://named.test/cached/a?x=1")).response().wantBody("GET /cached/a?x=1")
	if host := o.last().host; host != "named.test" {
		t.Errorf("the origin saw Host %q", host)
	}
	c.send(rawHead("GET http://named.test")).response().wantBody("GET /")
	c.send("GET /cached/a?x=1 HTTP/1.1\r\nHost: named.test\r\n\r\n").response().wantCache("hit")
}

func TestOptionsAsteriskIsForwarded(t *testing.T) {
	t.Parallel()
	c := start(t, site(newOrigin(t, echoRequest).addr), autoRule).dial()

	c.send(rawHead("OPTIONS *")).response().wantStatus(200).wantBody("OPTIONS *")
	c.send(rawHead("GET *")).response().wantStatus(400)
}

// RFC 9110, section 7.6.2.
func TestMaxForwardsCountsDownForOptionsAndTrace(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	p := start(t, site(o.addr))

	if r := p.do("OPTIONS", "/", "", "Max-Forwards: 0"); r.StatusCode/100 != 2 {
		t.Errorf("OPTIONS at its last hop got status %d", r.StatusCode)
	}
	p.do("TRACE", "/", "", "Max-Forwards: 0")
	o.wantCount(0)

	for _, method := range []string{"OPTIONS", "TRACE"} {
		p.do(method, "/", "", "Max-Forwards: 10").wantBody("ok")
		o.wantHeader("Max-Forwards", "9")
	}
	p.get("/", "Max-Forwards: 0").wantBody("ok")
}

func TestContinueInvitesTheBody(t *testing.T) {
	t.Parallel()
	c := start(t, site(newOrigin(t, echoRequest).addr)).dial()

	for range 2 {
		c.send(rawHead("PUT /", "Content-Length: 5", "Expect: 100-continue")).response().wantStatus(100)
		c.send("hello").response().wantStatus(200).wantBody("PUT / hello")
	}
}

func TestOriginCanRefuseABodyBeforeItIsSent(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) })
	c := start(t, site(o.addr)).dial()

	c.send(rawHead("PUT /", "Content-Length: 5", "Expect: 100-continue")).response().wantStatus(403)
}

func TestEarlyHintsArriveAheadOfTheResponse(t *testing.T) {
	t.Parallel()
	hintsSeen := newGate(t)
	o := newRawOrigin(t, func(c *wire) {
		c.request()
		c.send("HTTP/1.1 102 Processing\r\n\r\n", "HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\n")
		hintsSeen.wait()
		c.send("HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\npage")
	})
	c := start(t, site(o.addr), autoRule).dial().send(rawHead("GET /"))

	c.response().wantStatus(102)
	c.response().wantStatus(103).wantHeader("Link", "</a.css>; rel=preload")
	hintsSeen.open()
	c.response().wantStatus(200).wantBody("page").wantHeader("Link")
}

func TestHalfClosedClientGetsTheWholeResponse(t *testing.T) {
	t.Parallel()
	body := pattern{1, 8 * mib}
	p := start(t, site(newOrigin(t, body.serve("Cache-Control: max-age=600")).addr), autoRule)

	c := p.dial().send(rawHead("GET /"), rawHead("GET /"), rawHead("POST /", "Content-Length: 2"), "hi").closeWrite()

	c.responseHead("GET").wantCache("fwd=uri-miss").wantPattern(body)
	c.responseHead("GET").wantCache("hit").wantPattern(body)
	c.responseHead("POST").wantCache("fwd=method").wantPattern(body)
	c.wantClosed()
}
