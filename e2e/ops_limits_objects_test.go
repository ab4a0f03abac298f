package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestAnObjectWithoutAValidatorIsStoredUpToItsLimit(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, servePatterns)
	for limit, zone := range map[int64]string{
		4 * mib:         `memory = "8m"`,
		8 * mib:         fmt.Sprintf("memory = '8m'\ndisk = '16m'\ndir = %q", t.TempDir()),
		16384 * 4 * kib: "memory = '256m'\npart_size = '4k'",
	} {
		p := start(t, "[zone.default]", zone, site(o.addr), autoRule)
		p.open(http.MethodGet, pattern{1, limit}.target(), nil).wantCache("stored").Body.Close()
		past := pattern{2, limit + 1}
		p.open(http.MethodGet, past.target(), nil).wantCache("!stored", "detail=too-large").wantNext(past.slice(0, kib)).Body.Close()
	}
}

func TestAResponseDoesNotWaitLongForAGeneratedETag(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, newGate(t).between("first", "rest", hourFresh), "etag = true")
	if p.open(http.MethodGet, "/", nil).wantNext("first").Header.Get("ETag") == "" {
		t.Error("the response has no ETag")
	}
}

func TestWithoutMemoryForCodingsAResponseIsPlainOrRefused(t *testing.T) {
	t.Parallel()
	text := hexText(kib)
	packed, unfinished := reply(gzipText(text), htmlType, hourFresh, "Content-Encoding: gzip"), newGate(t).between(text, "", htmlType)
	_, p := startCompressing(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/packed" {
			packed(w, r)
		} else {
			unfinished(w, r)
		}
	}, autoRule, `path = "/packed"`)
	p.wantKept(true, "/packed", "Accept-Encoding: gzip")

	streams := 0
	for ; streams < 200; streams++ {
		r := p.open(http.MethodGet, "/", nil, "Accept-Encoding: gzip")
		t.Cleanup(func() { r.Body.Close() })
		if r.Header.Get("Content-Encoding") == "" {
			r.wantNext(text)
			break
		}
	}
	if streams != 80 {
		t.Errorf("%d responses are compressed at once, want 80", streams)
	}
	p.get("/packed", "Accept-Encoding: identity").wantReason(http.StatusServiceUnavailable)
}

func TestAZstdWindowPastTheLimitIsNotDecoded(t *testing.T) {
	t.Parallel()
	// One raw block in a frame whose window is 2^log bytes (RFC 8878 3.1.1).
	frame := func(log byte) http.HandlerFunc {
		return reply("\x28\xb5\x2f\xfd\x00"+string([]byte{(log - 10) << 3})+"\x21\x00\x00text", hourFresh, "Content-Encoding: zstd")
	}
	_, p := startCache(t, byTurns(frame(23), frame(24)))
	p.wantKept(true, "/within", "Accept-Encoding: zstd")
	p.wantKept(true, "/past", "Accept-Encoding: zstd")

	p.get("/within", "Accept-Encoding: identity").wantBody("text")
	if r, err := p.try(http.MethodGet, "/past", "", "Accept-Encoding: identity"); err == nil && r.StatusCode != http.StatusBadGateway {
		t.Errorf("got %d with %q, want a 502 or a cut", r.StatusCode, r.body)
	}
}

func TestOneURLTooManyIsNotWarmed(t *testing.T) {
	t.Parallel()
	o, p := startManaged(t, numbered(hourFresh))
	list := func(n int) string { return "[" + strings.Repeat(`"http://a.test/",`, n-1) + `"http://a.test/"]` }
	p.do(http.MethodPost, "/larder/warm", list(1001)).wantStatus(http.StatusBadRequest).wantText("1000")
	o.wantCount(0)
	p.do(http.MethodPost, "/larder/warm", list(1000)).wantStatus(http.StatusOK)
}

func TestLongKeysThatDifferOnlyAtTheirEndStayApart(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh))
	long := "/" + strings.Repeat("k", 600)
	p.get(long + "a").wantBody("1")
	p.get(long + "b").wantBody("2")
	p.get(long + "a").wantCache("hit").wantBody("1")
}

func TestAQueryOfTooManyParametersIsNotSorted(t *testing.T) {
	t.Parallel()
	_, p := startCache(t, numbered(hourFresh), "key = 'path.sorted_query'")
	for n, outcome := range map[int]string{64: "hit", 65: "fwd=uri-miss"} {
		others := numberedList("p", n-1, "&")
		p.get("/?a&" + others)
		p.get("/?" + others + "&a").wantCache(outcome)
	}
}

func TestAResponseThatVariesOnTooManyFieldsIsNotStored(t *testing.T) {
	t.Parallel()
	for n, kept := range map[int]bool{32: true, 33: false} {
		_, p := startCache(t, numbered(hourFresh, "Vary: "+numberedList("X-", n, ", ")))
		p.wantKept(kept, "/")
	}
}

func TestALifetimePastTheLimitIsReadAsTheLimit(t *testing.T) {
	t.Parallel()
	for age, kept := range map[int64]bool{1<<31 - 3600: true, 1 << 31: false} {
		_, p := startCache(t, numbered("Cache-Control: max-age=99999999999999999999", fmt.Sprint("Age: ", age)))
		p.wantKept(kept, "/")
	}
}

func TestAMemcachedPagePastTheLimitGives502(t *testing.T) {
	t.Parallel()
	for size, status := range map[int64]int{gib: http.StatusOK, gib + 1: http.StatusBadGateway} {
		m := newRawOrigin(t, func(c *wire) {
			_, _ = c.in.ReadString('\n') // A failure shows in the status.
			c.send(fmt.Sprintf("VALUE / 0 %d\r\nx", size)).stall()
		})
		start(t, memcachedSite(fmt.Sprintf("%q", m.addr), patientPool)).open(http.MethodGet, "/", nil).wantStatus(status).Body.Close()
	}
}
