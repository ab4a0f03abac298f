package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

// withoutRanges answers with the whole body and its length, and has no validator.
func (b pattern) withoutRanges(w http.ResponseWriter, _ *http.Request) {
	addFields(w.Header(), hourFresh, "Content-Length: "+strconv.FormatInt(b.size, 10))
	_, _ = io.Copy(w, b.reader()) // The proxy may have hung up.
}

// startCrowdedZone returns a cache whose zone is all pinned by downloads that wait for their origin.
func startCrowdedZone(t *testing.T, handler http.HandlerFunc) *larder {
	t.Helper()
	const begun = 64 << 10
	_, p := startCache(t, func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.Path, "/slow/") {
			handler(w, r)
			return
		}
		reply(strings.Repeat("x", begun), hourFresh, "Content-Length: 900000")(w, r)
		_ = http.NewResponseController(w).Flush() // The proxy may have hung up.
		<-r.Context().Done()
	}, "[zone.default]", `memory = "2m"`)
	for i := range 8 {
		p.open(http.MethodGet, fmt.Sprint("/slow/", i), nil).wantNext(strings.Repeat("x", begun))
	}
	return p
}

func TestLateRangeArrivesWhileTheZoneHasNoRoom(t *testing.T) {
	t.Parallel()
	body := pattern{seed: 1, size: 900_000}
	p := startCrowdedZone(t, body.withoutRanges)
	p.get("/file", "Range: bytes=800000-800099").wantStatus(http.StatusPartialContent).wantBody(body.slice(800_000, 800_100))
}

// wantBothEnds asks for the end of a body and then its start. The whole body is a right answer too.
func (p *larder) wantBothEnds(target string, body pattern) {
	p.t.Helper()
	r := p.get(target, fmt.Sprintf("Range: bytes=%d-,0-99", body.size-100))
	if !strings.Contains(r.body, body.slice(0, 100)) || !strings.Contains(r.body, body.slice(body.size-100, body.size)) {
		p.t.Errorf("status %d with body %s, want both ranges", r.StatusCode, excerpt(r.body))
	}
}

func TestDescendingRangesArriveWhileTheZoneHasNoRoom(t *testing.T) {
	t.Parallel()
	body := pattern{seed: 2, size: 900_000}
	startCrowdedZone(t, body.withoutRanges).wantBothEnds("/file", body)
}

func TestDescendingRangesOfAnObjectHalfTheSizeOfItsZone(t *testing.T) {
	t.Parallel()
	body := pattern{seed: 3, size: 32 << 20}
	_, p := startCache(t, body.withoutRanges, "[zone.default]", `memory = "64m"`)
	p.wantBothEnds("/file", body)
}

func TestOriginThatShortensRangesStillYieldsTheWholeObject(t *testing.T) {
	t.Parallel()
	const most = 1 << 20
	body := pattern{seed: 4, size: 5 * most}
	_, p := startCache(t, func(w http.ResponseWriter, r *http.Request) {
		var first, last int64
		if n, _ := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); n == 1 || last-first >= most {
			r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", first, first+most-1))
		}
		body.serve(hourFresh, firstTag)(w, r)
	})
	p.get("/file", "Range: bytes=0-99").wantBody(body.slice(0, 100))
	p.open(http.MethodGet, "/file", nil).wantPattern(body)
}

func TestPrivatePartsAreNotStored(t *testing.T) {
	t.Parallel()
	public, personal := pattern{seed: 5, size: 1 << 20}, pattern{seed: 6, size: 1 << 20}
	modified, _ := http.ParseTime(modifiedDay)
	_, p := startCache(t, func(w http.ResponseWriter, r *http.Request) {
		body, control := public, hourFresh
		if r.Header.Get("Cookie") != "" {
			body, control = personal, "Cache-Control: private, no-store"
		}
		addFields(w.Header(), control)
		http.ServeContent(w, r, "", modified, body.reader())
	})
	p.get("/file", "Range: bytes=0-9").wantBody(public.slice(0, 10))
	p.get("/file", "Range: bytes=600000-600009", "Cookie: user=ann")
	p.get("/file", "Range: bytes=600000-600009").wantBody(public.slice(600_000, 600_010))
}

func TestOneClientsBadRequestForAPartLeavesTheObject(t *testing.T) {
	t.Parallel()
	body := pattern{seed: 9, size: 1 << 20}
	_, p := startCache(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") != "" {
			w.WriteHeader(http.StatusRequestHeaderFieldsTooLarge)
			return
		}
		body.serve(hourFresh, firstTag)(w, r)
	})
	p.get("/file", "Range: bytes=0-9")
	p.get("/file", "Range: bytes=600000-600009", "Cookie: too=large")
	p.get("/file", "Range: bytes=0-9").wantCache("hit")
}

func TestVariantsGoByTheFieldsThatTheOriginSees(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, field, vary, key string }{
		{name: "Vary", field: "X-Forwarded-Host", vary: "Vary: X-Forwarded-Host", key: "host.uri"},
		{name: "key", field: "X-Forwarded-Host", vary: "X-None: 1", key: "host.uri.header_X-Forwarded-Host"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			_, p := startCache(t, func(w http.ResponseWriter, r *http.Request) {
				reply("for "+r.Header.Get(c.field), hourFresh, c.vary)(w, r)
			}, fmt.Sprintf("key = %q", c.key), "[server]", `trusted_proxies = ["127.0.0.2/32"]`)
			head := rawHead("GET /", c.field+": shop.example")
			p.dial().send(head).response().wantBody("for ")
			p.dialFrom("127.0.0.2").send(head).response().wantBody("for shop.example")
		})
	}
}

func (p *larder) dialFrom(source string) *wire {
	p.t.Helper()
	conn, err := connectInPass(net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(source)}}, p.addr)
	if err != nil {
		p.t.Fatal(err)
	}
	return newWire(p.t, conn, p.t.Fatalf)
}

func TestEncodedAnswerToAPostIsNotServedToEveryone(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		addFields(w.Header(), hourFresh, "Vary: Accept-Encoding", "Content-Location: /page")
		if r.Header.Get("Accept-Encoding") == "br" {
			reply("encoded", "Content-Encoding: br")(w, r)
		} else {
			reply("plain")(w, r)
		}
	})
	p := start(t, site(o.addr), `compress = ["gzip"]`, autoRule)
	p.do(http.MethodPost, "/page", "a=1", "Accept-Encoding: br").wantBody("encoded")
	p.get("/page").wantHeader("Content-Encoding").wantBody("plain")
}

func TestBlankLineAfterARequestBringsNoResponse(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	p := start(t, site(o.addr), "[server]", `header_timeout = "3s"`, `client_timeout = "4s"`)
	c := p.dial().send(rawHead("POST /", "Content-Length: 1"), "x\r\n")
	c.response().wantBody("ok")
	c.wantClosed()
}

func TestBytesThatHaveArrivedAreAHitBeforeTheirPartIsComplete(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startCache(t, func(w http.ResponseWriter, _ *http.Request) {
		addFields(w.Header(), hourFresh, firstTag, "Content-Range: bytes 0-262143/1000000", "Content-Length: 262144")
		w.WriteHeader(http.StatusPartialContent)
		_, _ = w.Write([]byte("0123456789"))
		w.(http.Flusher).Flush()
		g.wait()
	})
	p.get("/file", "Range: bytes=0-9").wantBody("0123456789").wantCache("stored")
	p.get("/file", "Range: bytes=2-5").wantBody("2345").wantCache("hit")
	o.wantCount(1)
}

func TestARangeOfABodyWhoseEndIsLateGetsTheWhole(t *testing.T) {
	t.Parallel()
	end := newGate(t)
	_, p := startCache(t, end.between("early", " and late", hourFresh))
	r := p.open(http.MethodGet, "/file", nil, "Range: bytes=-4").wantStatus(http.StatusOK)
	end.open()
	r.finish().wantBody("early and late")
}
