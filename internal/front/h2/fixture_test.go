package h2_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"larder/internal/front/h2/h2test"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

var (
	head      = h2test.Head
	noWindow  = http2.Setting{ID: http2.SettingInitialWindowSize, Val: 0}
	anyWindow = http2.Setting{ID: http2.SettingInitialWindowSize, Val: 1 << 30}
)

// content returns n bytes in which a misplaced piece shows.
func content(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(i ^ i>>8 ^ i>>16)
	}
	return b
}

// serve runs a server with these lines in [server], in front of an origin. That answers /size/N
// with content that may be stored, /hang never, and anything else by handler.
func serve(t testing.TB, handler http.HandlerFunc, options ...string) *h2test.Server {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if size, ok := strings.CutPrefix(r.URL.Path, "/size/"); ok {
			n, _ := strconv.Atoi(size)
			w.Header().Set("Cache-Control", "max-age=1000")
			w.Header().Set("Content-Length", size)
			_, _ = w.Write(content(n))
		} else if r.URL.Path == "/hang" {
			<-t.Context().Done()
		} else {
			handler(w, r)
		}
	}))
	t.Cleanup(origin.Close)
	return h2test.Start(t, "[server]", strings.Join(options, "\n"),
		fmt.Sprintf("[upstream.app]\nservers = [%q]", origin.Listener.Addr()),
		"[[route]]\nupstream = \"app\"\n[[route.rule]]\nname = \"all\"\nttl = \"auto\"")
}

func echo(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	_, _ = w.Write(body)
}

func wantResponse(t testing.TB, r *h2test.Response, status, body string) {
	t.Helper()
	if r.Status != status || string(r.Body) != body || !r.Ended {
		t.Fatalf("got %q with %d bytes %.60q, ended %v, reset %v (%v); want %s with %d bytes %.60q",
			r.Status, len(r.Body), r.Body, r.Ended, r.Reset, r.Code, status, len(body), body)
	}
}

func wantReset(t testing.TB, c *h2test.Client, stream uint32, code http2.ErrCode) {
	t.Helper()
	r := c.Stream(stream)
	if c.Until(func() bool { return r.Reset }); r.Code != code {
		t.Fatalf("stream %d is reset with %v; want %v", stream, r.Code, code)
	}
}
