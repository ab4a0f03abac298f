package main_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"larder/internal/config/load"
	"larder/internal/control/server"
	"larder/internal/observe/logs"
)

const hitConfig = `
[server]
loops = 1
[[listener]]
bind = "127.0.0.1:0"
[zone.default]
memory = "32m"
part_size = "16k"
[upstream.origin]
servers = [%q]
[[route]]
name = "bench"
upstream = "origin"
compress = ["gzip"]
%s
[[route.rule]]
name = "all"
`

// A hit is a request for a stored object, and how it is answered.
type hit struct {
	name         string
	size         int
	fields       string
	skippedRules int
	status       int
	encoding     string
	logFormat    string // of an access log, if there is one
}

const loggedFields = "User-Agent: Mozilla/5.0 (X11; Linux x86_64) \"é\"\r\nReferer: https://example.com/\r\n"

var hits = []hit{
	{name: "plain", size: 1 << 10, status: http.StatusOK},
	{name: "parts", size: 100 << 10, status: http.StatusOK},
	{name: "range", size: 100 << 10, fields: "Range: bytes=10000-50000\r\n", status: http.StatusPartialContent},
	{name: "conditional", size: 1 << 10, fields: "If-None-Match: \"v1\"\r\n", status: http.StatusNotModified},
	{name: "compressed", size: 8 << 10, fields: "Accept-Encoding: gzip\r\n", status: http.StatusOK, encoding: "gzip"},
	{name: "rules", size: 1 << 10, skippedRules: 20, status: http.StatusOK},
	{name: "logged", size: 1 << 10, fields: loggedFields, status: http.StatusOK, logFormat: "combined"},
	{name: "logged-json", size: 1 << 10, fields: loggedFields, status: http.StatusOK, logFormat: "json"},
}

// The count covers the whole process, and so the server's goroutines.
func TestHitsAllocateNothing(t *testing.T) {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector allocates, and empties pools")
	}
	for _, h := range hits {
		t.Run(h.name, func(t *testing.T) {
			c := h.connect(t, 1)
			// AllocsPerRun rounds down, which hides the runtime's strays. In batches, it hides little else.
			const batch = 20
			got := testing.AllocsPerRun(50, func() {
				for range batch {
					c.exchange(t)
				}
			})
			if got > 0 {
				t.Errorf("%.2f allocations per hit, want none", got/batch)
			}
		})
	}
}

// An operation is one request, with the client's and the kernel's work included.
func BenchmarkHit(b *testing.B) {
	for _, h := range hits {
		b.Run(h.name, func(b *testing.B) { benchmarkHit(b, h, 1) })
	}
	// In a pipeline the kernel has little to do, and Larder's own share shows.
	for _, h := range hits {
		if h.size <= 8<<10 {
			b.Run("pipelined-"+h.name, func(b *testing.B) { benchmarkHit(b, h, 16) })
		}
	}
}

func benchmarkHit(b *testing.B, h hit, depth int) {
	c := h.connect(b, depth)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if i%depth == 0 {
			c.exchange(b)
		}
	}
}

func (h hit) rules() (text string) {
	tests := []string{
		`if = "{ path_beg /section-%d/ }"`, `path = "/shop-%d/*/detail.htm"`,
		`if = "{ path_end .v%d.css }"`, `if = "{ hdr(X-Tenant) -i tenant-%d }"`,
	}
	for i := range h.skippedRules {
		text += fmt.Sprintf("[[route.rule]]\nname = \"skipped-%d\"\n%s\n", i, fmt.Sprintf(tests[i%len(tests)], i))
	}
	return text
}

// serve runs Larder in front of an origin until the test ends, and returns its address.
func (h hit) serve(tb testing.TB) string {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("ETag", `"v1"`)
		http.ServeContent(w, r, "object.txt", time.Time{}, strings.NewReader(strings.Repeat("jam ", h.size/4)))
	}))
	tb.Cleanup(origin.Close)
	text := fmt.Appendf(nil, hitConfig, origin.Listener.Addr(), h.rules())
	if h.logFormat != "" {
		text = fmt.Appendf(text, "[log]\naccess = \"access.log\"\nformat = %q\n", h.logFormat)
	}
	cfg, err := load.Parse(filepath.Join(tb.TempDir(), "larder.toml"), text)
	if err != nil {
		tb.Fatal(err)
	}
	log, err := logs.Open(cfg.Log, logs.Options{Stderr: io.Discard})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = log.Close() })
	ctx, cancel := context.WithCancel(context.Background())
	listening, ended := make(chan string, 1), make(chan error, 1)
	go func() {
		defer close(listening)
		ended <- server.Run(ctx, server.Options{Config: cfg, Logs: log, Ready: func(addresses []string) { listening <- addresses[0] }})
	}()
	tb.Cleanup(func() {
		cancel()
		if err := <-ended; err != nil {
			tb.Error(err)
		}
	})
	return <-listening
}

// A rawClient repeats a batch of requests without allocating.
type rawClient struct {
	conn             net.Conn
	reader           *bufio.Reader
	batch, firstLine []byte
	depth, bodySize  int
}

// connect returns a client whose requests are hits of the expected kind.
func (h hit) connect(tb testing.TB, depth int) *rawClient {
	conn, err := new(net.Dialer).DialContext(tb.Context(), "tcp", h.serve(tb))
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(5 * time.Minute)); err != nil {
		tb.Fatal(err)
	}
	const start = "GET /object.txt HTTP/1.1\r\nHost: example.com\r\n"
	request := start + h.fields + "\r\n"
	c := &rawClient{
		conn: conn, reader: bufio.NewReaderSize(conn, 256<<10), depth: depth,
		batch: bytes.Repeat([]byte(request), depth), firstLine: []byte("HTTP/1.1 " + strconv.Itoa(h.status)),
	}
	c.ask(tb, start+"\r\n")
	// A compressed copy is made off the loop, and is a stored object once it has a length.
	for range 1000 {
		status, header, size := c.ask(tb, request)
		if status == h.status && header.Get("Content-Encoding") == h.encoding &&
			strings.Contains(header.Get("Cache-Status"), "; hit") && (size == 0 || header.Get("Content-Length") != "") {
			c.bodySize = size
			return c
		}
		time.Sleep(time.Millisecond)
	}
	status, header, _ := c.ask(tb, request)
	tb.Fatalf("no hit with status %d and encoding %q: got %d, %v", h.status, h.encoding, status, header)
	return nil
}

func (c *rawClient) ask(tb testing.TB, request string) (status int, header http.Header, size int) {
	if _, err := io.WriteString(c.conn, request); err != nil {
		tb.Fatal(err)
	}
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		tb.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		tb.Fatal(err)
	}
	return response.StatusCode, response.Header, len(body)
}

func (c *rawClient) exchange(tb testing.TB) {
	if _, err := c.conn.Write(c.batch); err != nil {
		tb.Fatal(err)
	}
	for range c.depth {
		line, err := c.reader.ReadSlice('\n')
		if !bytes.HasPrefix(line, c.firstLine) {
			tb.Fatalf("got %q (%v), want %q", line, err, c.firstLine)
		}
		// A head's length changes with its Age.
		for err == nil && len(line) > len("\r\n") {
			line, err = c.reader.ReadSlice('\n')
		}
		if err == nil {
			_, err = c.reader.Discard(c.bodySize)
		}
		if err != nil {
			tb.Fatal(err)
		}
	}
}
