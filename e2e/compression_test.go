package e2e

import (
	"compress/gzip"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
)

const (
	compressBoth = `compress = ["zstd", "gzip"]`
	htmlType     = "Content-Type: text/html; charset=utf-8"
)

var bothCodings = []string{"gzip", "zstd"}

// hexText compresses to about half, and no part of it repeats another.
func hexText(size int) string {
	return hex.EncodeToString([]byte(pattern{}.slice(0, int64(size+1)/2)))[:size]
}

func gzipText(plain string) string {
	var packed strings.Builder
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, plain) // A strings.Builder cannot fail.
	_ = w.Close()
	return packed.String()
}

// startCompressing runs an origin behind a route that offers both codings, to which the lines belong.
func startCompressing(t *testing.T, handler http.HandlerFunc, lines ...string) (*origin, *larder) {
	t.Helper()
	o := newOrigin(t, handler)
	return o, start(t, append([]string{site(o.addr), compressBoth}, lines...)...)
}

// decoded makes the body, from its first byte, read as Content-Encoding says.
func (r *response) decoded() *response {
	r.t.Helper()
	body := io.MultiReader(strings.NewReader(r.body), r.Body)
	var err error
	switch r.Header.Get("Content-Encoding") {
	case "gzip":
		body, err = gzip.NewReader(body)
	case "zstd":
		body, err = zstd.NewReader(body, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(8<<20))
	}
	if err != nil {
		r.t.Fatalf("%s: decoding: %v", r.label, err)
	}
	r.body, r.Body = "", struct {
		io.Reader
		io.Closer
	}{body, r.Body}
	return r
}

// wantCoded checks the coding, which is "" for none, and the body inside it.
func (r *response) wantCoded(coding, plain string) *response {
	r.t.Helper()
	return r.wantHeader("Content-Encoding", strings.Fields(coding)...).decoded().finish().wantBody(plain)
}

func (r *response) wantVaryOnCoding() *response {
	r.t.Helper()
	if vary := r.Header.Values("Vary"); strings.Count(strings.ToLower(strings.Join(vary, ",")), "accept-encoding") != 1 {
		r.t.Errorf("%s: Vary is %q, want Accept-Encoding in it once", r.label, vary)
	}
	return r
}

// awaitCodedHit asks until a compressed copy is stored, which its known length shows. Every answer on the way
// must be right too.
func (p *larder) awaitCodedHit(coding, plain string, fields ...string) (r *response) {
	p.t.Helper()
	eventually(p.t, "a "+coding+" copy is stored", func() bool {
		r = p.get("/", append([]string{"Accept-Encoding: " + coding}, fields...)...).decoded().finish().wantBody(plain)
		return p.t.Failed() || r.hasCache("hit") && r.Header.Get("Content-Encoding") == coding && r.ContentLength > 0
	})
	return r
}

func TestOneFetchServesEveryCoding(t *testing.T) {
	t.Parallel()
	for _, size := range []int{2000, 1<<20 + 1} { // one part, and several even when compressed
		page := hexText(size)
		o, p := startCompressing(t, reply(page, htmlType, hourFresh), autoRule)
		for _, coding := range bothCodings {
			if n := p.awaitCodedHit(coding, page).wantVaryOnCoding().ContentLength; n >= int64(size) {
				t.Errorf("%s made %d bytes of %d", coding, n, size)
			}
		}
		p.get("/").wantCache("hit").wantCoded("", page).wantVaryOnCoding()
		o.wantCount(1)
	}
}

func TestCodingFollowsQValues(t *testing.T) {
	t.Parallel()
	page := hexText(2000)
	_, p := startCompressing(t, reply(page, htmlType))
	for accepted, coding := range map[string]string{
		"gzip": "gzip", "GZIP": "gzip", "gzip, br, zstd": "zstd", "zstd;q=0.5, gzip": "gzip", "*": "zstd",
		"zstd;q=0, *": "gzip", "gzip;q=0": "", "gzip;q=0.1, identity": "", "br": "", "identity": "", "": "",
	} {
		r := p.get("/", "Accept-Encoding: "+accepted)
		r.label += " accepting " + accepted
		r.wantCoded(coding, page).wantVaryOnCoding()
	}
}

func TestOnlySuitableResponsesAreCompressed(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		size                int
		field, line, coding string
	}{
		{256, "Content-Type: application/json", "", "gzip"},
		{255, "Content-Type: application/json", "", ""},
		{2000, "Content-Type: image/svg+xml", "", "gzip"},
		{2000, "Content-Type: image/png", "", ""},
		{2000, "Cache-Control: no-transform", "", ""},
		{2000, "Content-Type: Application/X-Report; v=1", `compress_types = ["application/x-report"]`, "gzip"},
		{2000, htmlType, `compress_types = ["application/x-report"]`, ""},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			page := hexText(c.size)
			_, p := startCompressing(t, reply(page, c.field), c.line)
			p.get("/", "Accept-Encoding: gzip").wantCoded(c.coding, page)
		})
	}
}

func TestNoTransformKeepsAHitPlain(t *testing.T) {
	t.Parallel()
	page := hexText(2000)
	_, p := startCompressing(t, byTurns(reply(page, htmlType, hourFresh), reply(page, htmlType, hourFresh+", no-transform")), autoRule)
	p.awaitCodedHit("gzip", page)
	p.get("/", "Accept-Encoding: gzip", "Cache-Control: no-transform").wantCoded("", page)
	p.wantKept(true, "/fixed", "Accept-Encoding: gzip").wantCoded("", page)
}

func TestEachCodingHasItsOwnWorkingETag(t *testing.T) {
	t.Parallel()
	page := hexText(2000)
	o, p := startCompressing(t, reply(page, htmlType, hourFresh, firstTag), autoRule)
	for _, coding := range bothCodings {
		accept, tag := "Accept-Encoding: "+coding, p.awaitCodedHit(coding, page).Header.Get("ETag")
		if tag == "" || tag == `"v1"` {
			t.Errorf("the %s body has the ETag %q", coding, tag)
		}
		p.get("/", accept, "If-None-Match: "+tag).wantStatus(http.StatusNotModified).wantHeader("ETag", tag).wantVaryOnCoding()
		p.get("/", accept, `If-None-Match: "v0"`).wantCoded(coding, page)
		p.get("/", "Range: bytes=0-9", "If-Range: "+tag).wantStatus(http.StatusOK).wantCoded("", page)
	}
	p.get("/").wantHeader("ETag", `"v1"`)
	o.wantCount(1)
}

func TestHeadDescribesTheCompressedHit(t *testing.T) {
	t.Parallel()
	page := hexText(2000)
	_, p := startCompressing(t, reply(page, htmlType, hourFresh, firstTag), autoRule)
	got := p.awaitCodedHit("gzip", page, "Host: example.test")
	c := p.dial().send(rawHead("HEAD /", "Accept-Encoding: gzip"), rawHead("GET /"))
	head := c.responseHead(http.MethodHead).wantVaryOnCoding()
	for _, name := range []string{"Content-Encoding", "Content-Length", "ETag"} {
		head.wantHeader(name, got.Header.Values(name)...)
	}
	c.response().wantCoded("", page)
}

func TestCompressedCopiesFollowTheirObject(t *testing.T) {
	t.Parallel()
	before, after := hexText(2000), hexText(3000)
	_, p := startCompressing(t, byTurns(reply(before, htmlType, hourFresh), reply(after, htmlType, hourFresh)), autoRule)
	for _, page := range []string{before, after} {
		for _, coding := range bothCodings {
			p.awaitCodedHit(coding, page)
		}
		p.do(http.MethodPut, "/", "new")
	}
}

func TestCompressedCopiesKeepToTheirVariant(t *testing.T) {
	t.Parallel()
	page := hexText(2000)
	_, p := startCompressing(t, func(w http.ResponseWriter, r *http.Request) {
		reply(page+r.Header.Get("X-Lang"), htmlType, hourFresh, "Vary: X-Lang, Accept-Encoding")(w, r)
	}, autoRule)
	for _, lang := range []string{"en", "de", "en"} {
		p.awaitCodedHit("gzip", page+lang, "X-Lang: "+lang).wantVaryOnCoding()
	}
}

func TestUncachedResponseIsCompressedAsAStream(t *testing.T) {
	t.Parallel()
	page := hexText(3 << 20)
	_, p := startCompressing(t, reply(page, htmlType, "Cache-Control: private", fmt.Sprint("Content-Length: ", len(page))), autoRule)
	for _, coding := range bothCodings {
		p.get("/", "Accept-Encoding: "+coding).wantCache("!stored").wantCoded(coding, page)
	}
	p.dial().send("GET / HTTP/1.0\r\nHost: a.test\r\nAccept-Encoding: gzip\r\n\r\n").response().decoded().finish().wantBody(page)
}

func TestCompressedEventsArePassedOnAtOnce(t *testing.T) {
	t.Parallel()
	for _, coding := range bothCodings {
		g := newGate(t)
		_, p := startCompressing(t, g.between("data: 1\n\n", "data: 2\n\n", "Content-Type: text/event-stream"),
			`compress_types = ["text/event-stream"]`)
		r := p.open(http.MethodGet, "/", nil, "Accept-Encoding: "+coding).wantHeader("Content-Encoding", coding)
		r.decoded().wantNext("data: 1\n\n")
		g.open()
		r.finish().wantBody("data: 1\n\ndata: 2\n\n")
	}
}

func TestTruncatedBodyIsCutWhenCompressedToo(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	_, p := startCompressing(t, func(w http.ResponseWriter, r *http.Request) {
		g.between(hexText(2000), "", htmlType)(w, r)
		dropConnection(w, r)
	})
	r := p.open(http.MethodGet, "/", nil, "Accept-Encoding: gzip")
	g.open()
	r.wantCut()
}

func TestOriginsPartialAndEncodedBodiesAreNotCompressed(t *testing.T) {
	t.Parallel()
	page := hexText(2000)
	_, p := startCompressing(t, byTurns(
		replyStatus(http.StatusPartialContent, page, htmlType, "Content-Range: bytes 0-1999/5000"),
		reply(page, htmlType, "Content-Encoding: br")))
	p.get("/", "Accept-Encoding: gzip", "Range: bytes=0-1999").wantCoded("", page)
	p.get("/", "Accept-Encoding: gzip, br").wantHeader("Content-Encoding", "br").wantBody(page)
}

func TestClientThatCannotTakeTheStoredGzipGetsPlainBytes(t *testing.T) {
	t.Parallel()
	page := hexText(1 << 20)
	packed := gzipText(page)
	o, p := startCache(t, reply(packed, htmlType, hourFresh, firstTag, "Content-Encoding: gzip"))
	p.wantKept(true, "/", "Accept-Encoding: gzip").wantBody(packed)
	for _, accepted := range []string{"identity", "gzip;q=0", "br"} {
		if p.get("/", "Accept-Encoding: "+accepted).wantCoded("", page).Header.Get("ETag") == `"v1"` {
			t.Error("the decoded body has the strong ETag of the encoded one")
		}
	}
	p.get("/").wantCoded("", page)
	o.wantCount(1)
}
