package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"path"
	"strconv"
	"sync"
	"time"
)

// A soakOrigin serves the files, and fails on purpose for those that are flaky.
type soakOrigin struct {
	s      *soak
	addr   string
	server *http.Server

	mu     sync.Mutex
	random *rand.Rand
}

type soakConnKey struct{}

func newSoakOrigin(s *soak) *soakOrigin {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	noError(s.t, err)
	o := &soakOrigin{s: s, addr: listener.Addr().String(), random: rand.New(rand.NewPCG(s.seed, 1))}
	o.server = &http.Server{
		Handler:     o,
		ConnContext: func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, soakConnKey{}, c) },
	}
	go func() { _ = o.server.Serve(listener) }() // Serve always ends with an error.
	s.t.Cleanup(func() { o.server.Close() })
	return o
}

func (o *soakOrigin) closeIdle() {
	o.server.SetKeepAlivesEnabled(false)
	o.server.SetKeepAlivesEnabled(true)
}

func (o *soakOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	number, err := strconv.Atoi(path.Base(r.URL.Path))
	if err != nil || number >= len(o.s.files) || o.s.files[number].path != r.RequestURI || o.s.files[number].host != r.Host {
		o.s.fail("the origin is asked for %s%s, which no client wants", r.Host, r.RequestURI)
		return
	}
	if r.Method == http.MethodPost {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	f := o.s.files[number]
	version := f.version.Load()
	raiseTo(&f.served, version)
	if f.lagging && version > f.agreed.Load() && o.isBehind() {
		version--
		o.s.count("origin", "behind")
		defer f.behind.begin()()
	}
	flavor, _ := strconv.Atoi(r.Header.Get("Flavor"))
	body := f.content(version, flavor).in(f.coding)
	faulty := &faultyWriter{ResponseWriter: w, s: o.s, file: f, request: r}
	if faulty.fault, faulty.left = o.chooseFault(f, body.Size()); faulty.left < 0 {
		faulty.strike()
	}
	if f.noRanges {
		r.Header.Del("Range")
	}
	var modified time.Time
	if f.validator == "date" {
		modified = time.Unix(1e9+version, 0)
	}
	f.describe(w.Header(), version, flavor)
	w.Header().Set("Content-Length", fmt.Sprint(body.Size()))
	http.ServeContent(faulty, r, "", modified, body)
}

func (f *soakFile) describe(h http.Header, version int64, flavor int) {
	fields := map[string]string{
		"Version": fmt.Sprint(version), "Cache-Control": f.cacheControl, "Surrogate-Key": fmt.Sprintf("g%d f%d", f.group, f.number),
		"ETag": f.etag(version, flavor), "Content-Encoding": f.coding, "Content-Type": "application/octet-stream",
	}
	if f.text {
		fields["Content-Type"] = "text/plain"
	}
	if f.varies {
		fields["Vary"] = "Flavor"
	}
	for name, value := range fields {
		if value != "" {
			h.Set(name, value)
		}
	}
}

// isBehind says which of two servers a request has come to.
func (o *soakOrigin) isBehind() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.random.IntN(2) == 0
}

// chooseFault returns what goes wrong, if anything, and after how many bytes of the body: -1 for before the head.
func (o *soakOrigin) chooseFault(f *soakFile, size int64) (fault string, after int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	after = oneOf(o.random, -1, 0, o.random.Int64N(size+1), o.random.Int64N(size/4+1), size-1)
	switch n := o.random.IntN(1000); {
	case n < 50:
		return "stall", after
	case !f.flaky || n >= 170:
		return "", 0
	case n < 52:
		return "hang", after
	case n < 70:
		return "503", -1
	}
	return oneOf(o.random, "reset", "truncate"), after
}

// A faultyWriter has its fault once so many bytes have gone out. A shorter response escapes.
type faultyWriter struct {
	http.ResponseWriter
	s       *soak
	file    *soakFile
	request *http.Request
	fault   string
	left    int64
}

func (w *faultyWriter) flush() { w.ResponseWriter.(http.Flusher).Flush() }

func (w *faultyWriter) WriteHeader(status int) {
	if w.file.chunked {
		w.Header().Del("Content-Length")
		defer w.flush()
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *faultyWriter) Write(p []byte) (n int, err error) {
	if w.fault != "" && w.left < int64(len(p)) {
		if n, err = w.ResponseWriter.Write(p[:w.left]); err != nil {
			return n, err
		}
		w.flush()
		w.strike()
	}
	w.left -= int64(len(p))
	rest, err := w.ResponseWriter.Write(p[n:])
	return n + rest, err
}

// strike returns only from a stall, which excuses nothing.
func (w *faultyWriter) strike() {
	w.s.count("origin", w.fault)
	ctx := w.request.Context()
	if w.fault == "stall" {
		w.fault = ""
		doze(ctx, 150*time.Millisecond)
		return
	}
	defer w.file.faults.begin()()
	switch conn := ctx.Value(soakConnKey{}).(*net.TCPConn); w.fault {
	case "hang":
		<-ctx.Done()
	case "reset":
		_ = conn.SetLinger(0) // It fails only if the connection has gone already.
		conn.Close()
	case "503":
		addFields(w.Header(), "Content-Length: 0", "Connection: close")
		w.ResponseWriter.WriteHeader(http.StatusServiceUnavailable)
		w.flush()
	}
	panic(http.ErrAbortHandler)
}
