package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// These scenarios are about clients that share a fetch: none of them may harm another.

// leave ends a call as a client that has crashed does.
func leave(c call) {
	if w, ok := c.(*wire); ok {
		w.abort()
	} else {
		c.Close()
	}
}

func TestClientsThatLeaveInTurnDoNotRestartTheFetch(t *testing.T) {
	t.Parallel()
	for name, body := range map[string]pattern{"small": {1, 100}, "chunked": {2, 3 * mib}, "in parts": {3, 3 * mib}} {
		t.Run(name, func(t *testing.T) {
			g, handler := newGate(t), serveChunked(body, hourFresh)
			if name == "in parts" {
				handler = body.film()
			}
			o, p := startCache(t, g.holding(handler))
			clients := append([]call{p.lead(o)}, p.crowd(99, "GET /")...)
			for _, c := range clients[:9] {
				leave(c)
				p.crowd(0, "")
			}
			g.open()
			for _, c := range clients[9:] {
				c.response().wantPattern(body)
			}
			p.get("/", "Host: example.test").wantCache("hit")
			o.wantCount(1)
		})
	}
}

// versions gives each request another pattern, so that a response made of two fetches shows.
func versions(size int64, serve func(pattern) http.HandlerFunc) http.HandlerFunc {
	var n atomic.Uint64
	return func(w http.ResponseWriter, r *http.Request) { serve(pattern{n.Add(1), size})(w, r) }
}

func TestASlowClientDoesNotHoldUpAnotherOnABodyThatPassesOnce(t *testing.T) {
	t.Parallel()
	const size = 24 * mib
	for name, c := range map[string]struct {
		serve  func(pattern) http.HandlerFunc
		accept string
	}{
		"chunked":          {func(b pattern) http.HandlerFunc { return serveChunked(b, hourFresh, b.tag()) }, "identity"},
		"no validator":     {func(b pattern) http.HandlerFunc { return b.serve(hourFresh) }, "identity"},
		"compressed":       {func(b pattern) http.HandlerFunc { return serveChunked(b, hourFresh, htmlType) }, "zstd"},
		"compressed parts": {func(pattern) http.HandlerFunc { return pattern{1, size}.film() }, "zstd"},
	} {
		t.Run(name, func(t *testing.T) {
			o := newOrigin(t, versions(size, c.serve))
			p := start(t, defaultZone(16*mib), site(o.addr), compressBoth, `compress_types = ["text/html", "application/octet-stream"]`, autoRule, managerOn)
			slow := p.open(http.MethodGet, "/", nil, "Accept-Encoding: "+c.accept)
			quick := p.stranger().open(http.MethodGet, "/", nil, "Accept-Encoding: "+c.accept)
			version := pattern{1, size}
			if name == "no validator" { // it is known to be too large, and so is not shared
				version.seed = 2
			}
			quick.decoded().wantPattern(version)
			slow.decoded().wantPattern(pattern{1, size})
			p.wantMemoryWithin(16 * mib)
			eventually(t, "the temporary file is closed", func() bool { return !p.hasOpen("larder-spill") })
		})
	}
}

func (p *process) hasOpen(name string) bool {
	entries, _ := os.ReadDir(p.procPath("fd")) // The process may have ended.
	for _, entry := range entries {
		if target, _ := os.Readlink(p.procPath("fd/" + entry.Name())); strings.Contains(target, name) {
			return true
		}
	}
	return false
}

func startWithoutTemporaryDirectory(t *testing.T, lines ...string) *larder {
	dir := t.TempDir()
	cmd := exec.Command(larderPath, "-f", writeFile(t, dir, "config.toml", completed(lines)))
	cmd.Env = append(cmd.Environ(), "TMPDIR="+dir+"/missing")
	return launch(t, cmd, 1)
}

func TestWithoutATemporaryDirectoryOnlyTheSlowClientIsCut(t *testing.T) {
	t.Parallel()
	body := pattern{1, 24 * mib}
	p := startWithoutTemporaryDirectory(t, defaultZone(16*mib), site(newOrigin(t, serveChunked(body, hourFresh)).addr), autoRule)
	slow := p.open(http.MethodGet, "/", nil)
	p.stranger().open(http.MethodGet, "/", nil).wantPattern(body)
	if slow.wantCut(); slow.body != body.slice(0, int64(len(slow.body))) {
		t.Error("the bytes before the cut are wrong")
	}
	p.awaitWarning("a response was cut", "too far behind", "/missing")
}

func TestWithoutATemporaryDirectoryASlowClientIsKeptIfItCanBe(t *testing.T) {
	t.Parallel()
	body := pattern{1, 24 * mib}
	for dir, handler := range map[string]http.HandlerFunc{"dir = 'zone'\ndisk = '16m'": serveChunked(body, hourFresh), "": body.film()} {
		p := startWithoutTemporaryDirectory(t, defaultZone(16*mib), dir, site(newOrigin(t, handler).addr), autoRule)
		slow := p.open(http.MethodGet, "/?sig=x", nil)
		p.stranger().open(http.MethodGet, "/?sig=x", nil).wantPattern(body)
		slow.wantPattern(body)
	}
}

// awaitWarning waits for a line of the log that has all these texts.
func (p *process) awaitWarning(texts ...string) {
	p.t.Helper()
	eventually(p.t, fmt.Sprintf("the log has %q", texts), func() bool {
		for line := range strings.Lines(p.log.String()) {
			found := 0
			for _, text := range texts {
				found += min(strings.Count(line, text), 1)
			}
			if found == len(texts) {
				return true
			}
		}
		return false
	})
}

// An origin gives up on a connection that takes nothing for long, as nginx does after its send_timeout.
func TestAnOriginThatTiresOfAPausedViewerCostsNobodyTheFilm(t *testing.T) {
	t.Parallel()
	body, tired := pattern{1, 64 * mib}, make(chan struct{})
	_, p := startMedia(t, 128*mib, byTurns(func(w http.ResponseWriter, _ *http.Request) {
		defer close(tired)
		addFields(w.Header(), hourFresh, body.tag(), "Content-Length: "+strconv.FormatInt(body.size, 10))
		for err, from := error(nil), body.reader(); err == nil; {
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Second))
			_, err = io.CopyN(w, from, 64*kib)
		}
	}, body.film()))
	paused := p.open(http.MethodGet, "/", nil).wantNext(body.slice(0, 100))
	receive(t, "the origin to give up", tired)
	p.stranger().open(http.MethodGet, "/", nil).wantPattern(body)
	paused.wantPattern(body)
}
