package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// rangeOrigins are the ways in which origins deal with ranges. Behind each, a client gets its 206.
var rangeOrigins = map[string]func(pattern) http.HandlerFunc{
	"file server":       func(b pattern) http.HandlerFunc { return b.film() },
	"date alone":        func(b pattern) http.HandlerFunc { return b.serve(hourFresh, "Last-Modified: "+modifiedDay) },
	"weak validator":    func(b pattern) http.HandlerFunc { return b.serve(hourFresh, `ETag: W/"v1"`) },
	"no validator":      func(b pattern) http.HandlerFunc { return b.serve(hourFresh) },
	"ignores ranges":    func(b pattern) http.HandlerFunc { return ignoringRanges(b.film()) },
	"ignores, untagged": func(b pattern) http.HandlerFunc { return ignoringRanges(b.serve(hourFresh)) },
	"no length":         func(b pattern) http.HandlerFunc { return serveChunked(b, hourFresh, b.tag()) },
	"416 past the end": func(b pattern) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if s, ok := askedSpan(r.Header); ok && s.to > b.size {
				replyStatus(http.StatusRequestedRangeNotSatisfiable, "", fmt.Sprintf("Content-Range: bytes */%d", b.size))(w, r)
				return
			}
			b.film()(w, r)
		}
	},
	"caps at two parts":  func(b pattern) http.HandlerFunc { return cappingRanges(2*mediaPart, b.film()) },
	"caps within a part": func(b pattern) http.HandlerFunc { return cappingRanges(100_000, b.film()) },
	"caps below a part":  func(b pattern) http.HandlerFunc { return cappingRanges(40_000, b.film()) },
}

// cappingRanges shortens any range to limit bytes, as RFC 9110 15.3.7 allows.
func cappingRanges(limit int64, handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if s, ok := askedSpan(r.Header); ok && s.to-s.from > limit || !ok && strings.HasSuffix(r.Header.Get("Range"), "-") {
			r.Header.Set("Range", "bytes="+span{s.from, s.from + limit}.String())
		}
		handler(w, r)
	}
}

func TestEveryFormOfRangeBehindEveryKindOfOrigin(t *testing.T) {
	t.Parallel()
	const size = 9*mediaPart + 77
	body := pattern{1, size}
	forms := map[string][]span{
		"0-0": {{0, 1}}, "70000-400000": {{70000, 400001}}, "0-": {{0, size}}, "200000-": {{200000, size}},
		"-10": {{size - 10, size}}, "-9000000": {{0, size}}, "589824-9000000": {{9 * mediaPart, size}},
		"500000-500009,5-9,-3": {{500000, 500010}, {5, 10}, {size - 3, size}},
		"9000000-,5-9":         {{5, 10}},
	}
	for name, serve := range rangeOrigins {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, p := startMedia(t, 32*mib, serve(body))
			for spec, want := range forms {
				for _, target := range []string{"/cold" + spec, "/shared"} {
					r := p.get(target, "Range: bytes="+spec)
					// A body of unknown length is not held back from a client that wants all of it.
					if name != "no length" || spec != "0-" || r.StatusCode != http.StatusOK {
						r.wantRanges(body, r.inSentOrder(want)...)
					}
					eventually(t, spec+" is a hit", func() bool { return p.get(target, "Range: bytes="+spec).hasCache("hit") })
					p.get(target, "Range: bytes="+spec).wantRanges(body, want...)
				}
				p.get("/cold" + spec).wantStatus(http.StatusOK).wantPattern(body)
			}
			for _, target := range []string{"/cold", "/shared"} {
				for _, first := range []int64{size, 100 * size} {
					p.get(target, fmt.Sprintf("Range: bytes=%d-", first)).wantStatus(http.StatusRequestedRangeNotSatisfiable).
						wantHeader("Content-Range", fmt.Sprintf("bytes */%d", size))
				}
			}
		})
	}
}

func TestEmptyAndTinyObjectsBehindEveryKindOfOrigin(t *testing.T) {
	t.Parallel()
	empty, tiny := pattern{1, 0}, pattern{1, 10}
	for name, serve := range rangeOrigins {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			routes := http.NewServeMux()
			routes.Handle("/empty", serve(empty))
			routes.Handle("/tiny", serve(tiny))
			_, p := startMedia(t, 4*mib, routes.ServeHTTP)
			for range 2 {
				p.watch("/tiny", tiny, span{2, 5})
				if r := p.get("/empty", "Range: bytes=0-9"); r.StatusCode != http.StatusRequestedRangeNotSatisfiable {
					r.wantStatus(http.StatusOK).wantBody("")
				}
				p.get("/empty").wantStatus(http.StatusOK).wantBody("")
			}
			p.get("/tiny").wantCache("hit").wantPattern(tiny)
			p.get("/empty").wantCache("hit")
		})
	}
}

func TestOverlappingAndTooManyRangesCannotMultiplyABody(t *testing.T) {
	t.Parallel()
	body := pattern{1, 4 * mediaPart}
	_, p := startMedia(t, 4*mib, body.film())
	var spans []span
	for i := range int64(65) {
		spans = append(spans, span{(64 - i) * 4000, (64-i)*4000 + 10})
	}
	p.watch("/", body, spans[:64]...)
	p.get("/many", rangeField(spans...)).wantStatus(http.StatusOK).wantPattern(body)
	p.get("/", "Range: bytes=0-99,50-149").wantRanges(body, span{0, 150})
	if r := p.get("/", "Range: bytes=0-"+strings.Repeat(",0-", 30)); int64(len(r.body)) != body.size {
		t.Errorf("31 times the whole gives %d bytes, want it once", len(r.body))
	}
	for i, malformed := range []string{"bytes=9-5", "bytes=", "bytes=a-b", "frames=1-2"} {
		p.get("/"+strconv.Itoa(i), "Range: "+malformed).wantStatus(http.StatusOK).wantPattern(body)
	}
}

func TestConditionsAndHeadOnColdAndPartlyStoredObjects(t *testing.T) {
	t.Parallel()
	body, s := pattern{1, mib}, partSpan(3, 4)
	o, p := startMedia(t, 16*mib, body.film())
	p.get("/", rangeField(s), `If-Range: "v1"`).wantRanges(body, s)
	p.do(http.MethodHead, "/", "").wantStatus(http.StatusOK).wantCache("hit").wantHeader("Content-Length", "1048576").wantHeader("Content-Range")
	p.do(http.MethodHead, "/", "", "Range: bytes=0-9").wantCache("hit").wantBody("")
	p.get("/", "Range: bytes=0-9", `If-None-Match: "v1"`).wantStatus(http.StatusNotModified)
	p.get("/", "Range: bytes=1048576-").wantStatus(http.StatusRequestedRangeNotSatisfiable)
	o.wantCount(1)
	for _, target := range []string{"/", "/cold"} {
		p.get(target, rangeField(s), `If-Range: "v0"`).wantStatus(http.StatusOK).wantPattern(body)
	}
	p.do(http.MethodHead, "/head", "", rangeField(s)).wantBody("")
	p.watch("/head", body, s)
}

func TestPartsWithoutAStrongValidatorAreNeverJoined(t *testing.T) {
	t.Parallel()
	const size = 100 * mib
	for _, fields := range [][]string{{hourFresh}, {hourFresh, `ETag: W/"v1"`}} {
		version, sent := new(atomic.Uint64), new(tally)
		_, p := startMedia(t, 256*mib, sent.counting(func(w http.ResponseWriter, r *http.Request) {
			pattern{version.Load(), size}.serve(fields...)(w, r)
		}))
		for _, s := range []span{partSpan(0, 1), partSpan(1, 2), partSpan(0, 3)} {
			p.watch("/", pattern{version.Add(1), size}, s).wantCache("!stored")
		}
		if sent.Load() > mib {
			t.Errorf("the origin sent %d bytes for five parts", sent.Load())
		}
	}
}

func TestRangesOutOfOrderDoNotStallABodyThatPassesOnce(t *testing.T) {
	t.Parallel()
	body := pattern{1, 3 * mib}
	s := newDiskSite(t, newOrigin(t, body.serve(hourFresh)))
	s.memory = 2 * mib
	early, late := span{0, 10}, span{body.size - 10, body.size}
	p := s.start()
	p.get("/", rangeField(late, early)).wantCache("stored").wantRanges(body, early, late)
	p.watch("/", body, late, early).wantCache("hit")
	p.get("/").wantCache("hit").wantPattern(body)
}

func TestPrivateRangesReachOnlyTheirOwnClient(t *testing.T) {
	t.Parallel()
	for _, fields := range [][]string{{"Cache-Control: private"}, {"Cache-Control: no-store"}, {hourFresh, "Set-Cookie: a=b"}} {
		_, p := startMedia(t, 16*mib, func(w http.ResponseWriter, r *http.Request) {
			user, _ := strconv.ParseUint(r.Header.Get("X-User"), 10, 64) // The scenario sends a number.
			pattern{user, mib}.serve(append([]string{firstTag}, fields...)...)(w, r)
		})
		for i, spans := range [][]span{{{5, 100_000}}, {{5, 100_000}}, {{0, 9}, {500_000, 500_009}}} {
			for _, target := range []string{"/", "/" + strconv.Itoa(i)} {
				p.get(target, rangeField(spans...), "X-User: "+strconv.Itoa(i)).wantCache("!stored", "!hit").wantRanges(pattern{uint64(i), mib}, spans...)
			}
		}
	}
}

func TestFFmpegSeeksThroughTheCache(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "film.mp4")
	// Noise keeps the frames large, and the index is at the end, so a player has to jump.
	runPeer(t, "ffmpeg", "-v", "error", "-f", "lavfi", "-i", "testsrc=duration=40:size=320x240:rate=10,noise=alls=40:allf=t",
		"-c:v", "mpeg4", "-q:v", "4", "-g", "10", path)
	file, err := os.Open(path)
	noError(t, err)
	defer file.Close()
	info, err := file.Stat()
	noError(t, err)
	o, p := startMedia(t, 64*mib, func(w http.ResponseWriter, r *http.Request) {
		addFields(w.Header(), hourFresh, firstTag)
		http.ServeContent(w, r, "film.mp4", time.Time{}, io.NewSectionReader(file, 0, info.Size()))
	})
	frames := func(input, second string) string {
		return runPeer(t, "ffmpeg", "-v", "error", "-xerror", "-ss", second, "-i", input, "-frames:v", "3", "-f", "framemd5", "-")
	}
	for _, second := range []string{"30", "12"} {
		if got, want := frames(p.url("/film.mp4"), second), frames(path, second); got != want || !strings.Contains(got, "\n0,") {
			t.Errorf("at second %s the frames are\n%swant\n%s", second, got, want)
		}
	}
	for _, r := range o.requests() {
		var from int64
		if _, err := fmt.Sscanf(r.header.Get("Range"), "bytes=%d-", &from); err != nil || from%mediaPart != 0 {
			t.Errorf("the origin was asked for %q, want whole parts", r.header.Get("Range"))
		}
	}
}
