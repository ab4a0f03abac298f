package e2e

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// An origin is a server behind the proxy that records what reaches it.
type origin struct {
	t     *testing.T
	addr  string
	conns atomic.Int64 // connections accepted
	kill  func()       // closes the listener and every connection; not for a raw origin

	mu   sync.Mutex
	seen []*seenRequest
}

// seenRequest is a request as an origin got it.
type seenRequest struct {
	method, target, host string
	header, trailer      http.Header
	body                 []byte // as far as the origin has read, up to maxRecordedBody
}

const maxRecordedBody = 1 << 20

// newOrigin serves handler with net/http on a free port.
func newOrigin(t *testing.T, handler http.HandlerFunc) *origin {
	t.Helper()
	return newOriginAt(t, "127.0.0.1:0", handler)
}

// newOriginAt is newOrigin on a given address, which may be "unix:PATH".
func newOriginAt(t *testing.T, addr string, handler http.HandlerFunc) *origin {
	t.Helper()
	o, listener := listenAsOrigin(t, addr)
	server := &http.Server{
		DisableGeneralOptionsHandler: true,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			handler(w, o.record(r))
		}),
		ConnState: func(_ net.Conn, state http.ConnState) {
			if state == http.StateNew {
				o.conns.Add(1)
			}
		},
	}
	o.kill = func() { server.Close() }
	go func() { _ = server.Serve(listener) }() // Serve always ends with an error.
	t.Cleanup(o.kill)
	return o
}

// newRawOrigin runs script on each connection, then closes it. A read or write that fails ends the script
// quietly: the scenario judges by what the client sees.
func newRawOrigin(t *testing.T, script func(c *wire)) *origin {
	t.Helper()
	o, listener := listenAsOrigin(t, "127.0.0.1:0")
	var scripts sync.WaitGroup
	scripts.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			o.conns.Add(1)
			scripts.Go(func() {
				defer conn.Close()
				c := newWire(t, conn, func(string, ...any) { runtime.Goexit() })
				c.origin = o
				script(c)
			})
		}
	})
	t.Cleanup(func() {
		listener.Close()
		scripts.Wait()
	})
	return o
}

// rawReply is a script that answers one request with exactly these bytes, and closes.
func rawReply(response string) func(*wire) {
	return func(c *wire) {
		c.request()
		c.send(response)
	}
}

func listenAsOrigin(t *testing.T, addr string) (*origin, net.Listener) {
	t.Helper()
	network, address := splitNetwork(addr)
	listener, err := net.Listen(network, address)
	if err != nil {
		t.Fatal(err)
	}
	if network == "tcp" {
		addr = listener.Addr().String()
	}
	return &origin{t: t, addr: addr}, listener
}

func splitNetwork(addr string) (network, address string) {
	if path, ok := strings.CutPrefix(addr, "unix:"); ok {
		return "unix", path
	}
	return "tcp", addr
}

// record notes r, and returns a copy whose body is noted as it is read.
func (o *origin) record(r *http.Request) *http.Request {
	seen := &seenRequest{method: r.Method, target: r.RequestURI, host: r.Host, header: r.Header.Clone()}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.seen = append(o.seen, seen)
	recorded := *r
	recorded.Body = &recordedBody{ReadCloser: r.Body, origin: o, request: r, seen: seen}
	return &recorded
}

type recordedBody struct {
	io.ReadCloser
	origin  *origin
	request *http.Request
	seen    *seenRequest
}

func (b *recordedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.origin.mu.Lock()
	defer b.origin.mu.Unlock()
	b.seen.body = append(b.seen.body, p[:min(n, maxRecordedBody-len(b.seen.body))]...)
	if errors.Is(err, io.EOF) {
		b.seen.trailer = b.request.Trailer.Clone()
	}
	return n, err
}

// requests returns the requests so far, oldest first.
func (o *origin) requests() []seenRequest {
	o.mu.Lock()
	defer o.mu.Unlock()
	all := make([]seenRequest, len(o.seen))
	for i, seen := range o.seen {
		all[i] = *seen
		all[i].body = bytes.Clone(seen.body)
	}
	return all
}

func (o *origin) count() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.seen)
}

func (o *origin) last() seenRequest {
	o.t.Helper()
	all := o.requests()
	if len(all) == 0 {
		o.t.Fatal("no request reached the origin")
	}
	return all[len(all)-1]
}

func (o *origin) wantCount(want int) {
	o.t.Helper()
	if got := o.count(); got != want {
		o.t.Errorf("the origin saw %d requests, want %d", got, want)
	}
}

// awaitCount waits until at least n requests have arrived.
func (o *origin) awaitCount(n int) {
	o.t.Helper()
	eventually(o.t, "the requests reach the origin", func() bool { return o.count() >= n })
}

// wantHeader checks the last request's values for a field. With no values, the field must be absent.
func (o *origin) wantHeader(name string, want ...string) {
	o.t.Helper()
	if got := o.last().header.Values(name); !slices.Equal(got, want) {
		o.t.Errorf("the origin saw %s: %q, want %q", name, got, want)
	}
}

// reply answers 200 with a body and fields written as "Name: value".
func reply(body string, fields ...string) http.HandlerFunc {
	return replyStatus(http.StatusOK, body, fields...)
}

func replyStatus(status int, body string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if _, err := io.Copy(io.Discard, r.Body); err != nil {
			panic(http.ErrAbortHandler)
		}
		addFields(w.Header(), fields...)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body) // The proxy may have hung up.
	}
}

func addFields(h http.Header, fields ...string) {
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ":")
		h.Add(name, strings.TrimSpace(value))
	}
}
