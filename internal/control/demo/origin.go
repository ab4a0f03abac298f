// Package demo is the small site behind larder -demo. Each of its pages shows
// one thing that the cache does.
package demo

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"
)

const (
	slowDelay = 2 * time.Second
	bigSize   = 64 << 20
)

// Origin is the running site.
type Origin struct {
	server   *http.Server
	listener net.Listener
}

// Start serves the site on a free loopback port.
func Start() (*Origin, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("cannot start the demo's origin: %w", err)
	}
	server := &http.Server{Handler: newSite(slowDelay), ReadHeaderTimeout: 10 * time.Second}
	// Serve ends with Close; were it to fail sooner, the cache would answer 502.
	go func() { _ = server.Serve(listener) }()
	return &Origin{server: server, listener: listener}, nil
}

// Addr returns the site's host and port.
func (o *Origin) Addr() string {
	return o.listener.Addr().String()
}

// Close stops the site and drops its connections.
func (o *Origin) Close() error {
	return o.server.Close()
}

// site numbers the requests that reach it, so that a hit shows as a number that stays the same.
type site struct {
	requests atomic.Int64
	delay    time.Duration
}

func newSite(delay time.Duration) http.Handler {
	s := &site{delay: delay}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", index)
	for _, p := range pages {
		mux.HandleFunc("GET "+p.path, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", p.cacheControl)
			w.Header().Set("Content-Type", "text/plain; charset=utf-8")
			p.serve(s, w, r)
		})
	}
	return mux
}

func (s *site) numbered(w http.ResponseWriter, _ *http.Request) {
	fmt.Fprintf(w, "This is answer number %d from the origin.\n", s.requests.Add(1))
}

func (s *site) slow(w http.ResponseWriter, r *http.Request) {
	select {
	case <-time.After(s.delay):
		s.numbered(w, r)
	case <-r.Context().Done():
	}
}

func (*site) validated(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("ETag", `"v1"`)
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader("The origin sends this text once, and then only confirms it.\n"))
}

func (*site) text(w http.ResponseWriter, r *http.Request) {
	var b strings.Builder
	for jars := 1000; jars > 0; jars-- {
		fmt.Fprintf(&b, "Jars of jam on the shelf: %d. Take one down and pass it round.\n", jars)
	}
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(b.String()))
}

func (*site) big(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("ETag", `"big"`)
	http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(alphabet{}, 0, bigSize))
}

// alphabet is an endless file of a to z, so the download takes no memory here.
type alphabet struct{}

func (alphabet) ReadAt(p []byte, offset int64) (int, error) {
	for i := range p {
		p[i] = 'a' + byte((offset+int64(i))%26)
	}
	return len(p), nil
}
