package e2e

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

var longAgo = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// datedPage has no validator but Last-Modified, and answers conditions and ranges.
func datedPage(body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		addFields(w.Header(), fields...)
		http.ServeContent(w, r, "", longAgo, strings.NewReader(body))
	}
}

func TestADateDoesNotResumeACompressedDownloadWithPlainBytes(t *testing.T) {
	t.Parallel()
	page, resume := hexText(4000), []string{"Range: bytes=1000-", "If-Range: " + longAgo.Format(http.TimeFormat)}
	gzipResume := append([]string{"Accept-Encoding: gzip"}, resume...)
	for name, c := range map[string]struct{ rule, directives string }{
		"stored": {autoRule, "max-age=60"}, "refused": {autoRule, "no-store"}, "no rule": {"", "max-age=60"},
	} {
		t.Run(name, func(t *testing.T) {
			_, p := startCompressing(t, datedPage(page, htmlType, "Cache-Control: "+c.directives), c.rule)

			for range 2 {
				p.open("GET", "/", nil, gzipResume...).wantStatus(http.StatusOK).wantCoded("gzip", page)
			}
			p.open("GET", "/", nil, "Accept-Encoding: gzip", resume[0], "If-Unmodified-Since: "+dayAfter).
				wantStatus(http.StatusOK).wantCoded("gzip", page)
			p.get("/", resume...).wantStatus(http.StatusPartialContent).wantBody(page[1000:])
		})
	}
	_, p := startCompressing(t, datedPage(page, "Content-Type: video/mp4"))
	p.get("/", gzipResume...).wantStatus(http.StatusPartialContent).wantBody(page[1000:])
}

func TestPassedRangesAndConfirmationsVaryAsTheWholeDoes(t *testing.T) {
	t.Parallel()
	const accept, vary = "Accept-Encoding: gzip", "Cookie, Accept-Encoding"
	page := hexText(4000)
	_, p := startCompressing(t, datedPage(page, htmlType, "Vary: Cookie"))

	p.get("/", accept).wantHeader("Vary", vary)
	p.get("/", accept, "Range: bytes=0-9").wantBody(page[:10]).wantHeader("Vary", vary)
	p.get("/", accept, "If-Modified-Since: "+longAgo.Format(http.TimeFormat)).wantStatus(http.StatusNotModified).wantHeader("Vary", vary)
}

func TestAPassedNotModifiedNamesTheTagThatTheClientHas(t *testing.T) {
	t.Parallel()
	const accept, coded = "Accept-Encoding: gzip", `W/"v1-gzip.s"`
	_, p := startCompressing(t, unchanged(firstTag))

	p.get("/", accept, `If-None-Match: W/"v0-gzip.s", "v1"`).wantHeader("ETag", `"v1"`)
	p.get("/", accept, `If-None-Match: "v0"`, "If-None-Match: "+coded).wantHeader("ETag", coded)
}

func TestResetContentIsNotGivenAnyByCompression(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, rawReply("HTTP/1.1 205 Reset Content\r\n"+htmlType+"\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"))

	start(t, site(o.addr), compressBoth).get("/", "Accept-Encoding: gzip").wantStatus(http.StatusResetContent).wantBody("")
}

func TestDateIsNoValidatorOfAResponseThatIsNotStored(t *testing.T) {
	t.Parallel()
	date := time.Now().UTC().Format(http.TimeFormat)
	_, p := startCache(t, reply("news", "Cache-Control: no-store", "Date: "+date))

	p.get("/", "If-Modified-Since: "+date).wantStatus(http.StatusOK).wantBody("news")
}

func TestConnectionNamesTrailersToo(t *testing.T) {
	t.Parallel()
	const body = "1\r\nx\r\n0\r\nX-Hop: 1\r\nX-Sum: 2\r\n\r\n"
	o := newRawOrigin(t, rawReply("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nConnection: x-hop\r\n\r\n"+body))
	head := rawHead("POST /", "Transfer-Encoding: chunked", "Connection: TE", "Connection: X-Hop")

	r := start(t, site(o.addr)).dial().send(head, body).response().wantBody("x")

	for side, got := range map[string]http.Header{"client": r.Trailer, "origin": o.last().trailer} {
		if len(got) != 1 || got.Get("X-Sum") != "2" {
			t.Errorf("the %s got the trailers %q", side, got)
		}
	}
}

func TestAbsoluteFormOfOptionsWithoutAPathAsksAboutTheServer(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, rawReply("HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n"))
	c := start(t, site(o.addr)).dial()

	for request, want := range map[string]string{
		"OPTIONS http://a.test:81": "*", "OPTIONS http://a.test/": "/", "OPTIONS http://a.test?": "/?", "OPTIONS /": "/", "GET http://a.test": "/",
	} {
		if c.send(rawHead(request)).response(); o.last().target != want {
			t.Errorf("%s reached the origin as %q, want %q", request, o.last().target, want)
		}
	}
}

func TestAnEmptyPostStatesItsLength(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	c := start(t, site(o.addr)).dial()

	c.send(rawHead("POST /")).response()
	o.wantHeader("Content-Length", "0")
	c.send(rawHead("GET /")).response()
	o.wantHeader("Content-Length")
}

func TestARefusedHeadRequestGetsNoContent(t *testing.T) {
	t.Parallel()
	c := start(t, site(newOrigin(t, reply("ok")).addr)).dial().send(rawHead("HEAD /", "Expect: more"))

	if got, err := io.ReadAll(c.Conn); err != nil || !strings.HasPrefix(string(got), "HTTP/1.1 417") || !strings.HasSuffix(string(got), "\r\n\r\n") {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestNoUpgradeLeadsToMoreHTTP(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	c := start(t, site(o.addr)).dial()

	for _, offer := range []string{"h2c", "H2C/1", "h2", "HTTP/2.0", "websocket, TLS/1.2"} {
		c.send(rawHead("GET /", "Connection: Upgrade", "Upgrade: "+offer)).response().wantBody("ok")
		o.wantHeader("Upgrade")
	}
}

func TestUpgradeRequiredNamesTheProtocol(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, rawReply("HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nContent-Length: 0\r\n\r\n"))

	start(t, site(o.addr)).dial().send(rawHead("GET /")).response().wantHeader("Upgrade", "websocket").wantHeader("Connection", "Upgrade")
}

func TestAMissingValueIsNotFoundWhateverTheConditions(t *testing.T) {
	t.Parallel()
	p := memoryValues(t).start()

	p.get("/k", "If-Match: *").wantStatus(http.StatusNotFound)
	p.do(http.MethodHead, "/k", "", `If-Match: "v1"`).wantStatus(http.StatusNotFound)
}

func TestNotModifiedMadeOfAPassedResponseDoesNotDescribeItsContent(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, reply("coded", "Cache-Control: private", `ETag: W/"v1"`, htmlType, "Content-Encoding: br", "Set-Cookie: a=1"))

	p.get("/", `If-None-Match: "v1"`).wantStatus(http.StatusNotModified).
		wantHeader("Content-Encoding").wantHeader("Content-Type").wantHeader("Set-Cookie", "a=1")
}
