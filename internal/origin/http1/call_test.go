package http1

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"testing"

	"larder/internal/config/load"
	"larder/internal/origin"
	"larder/internal/origin/group"
	"larder/internal/origin/pool"
	"larder/netpoll"
)

// serve answers every request with response, or hangs up if that is empty. It allocates only for a new connection.
func serve(t *testing.T, response string) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				in, out := make([]byte, 1024), []byte(response)
				for n, err := conn.Read(in); err == nil && len(out) > 0; n, err = conn.Read(in) {
					if bytes.HasSuffix(in[:n], []byte("\r\n\r\n")) {
						_, _ = conn.Write(out) // The next read tells of a failure.
					}
				}
			}()
		}
	}()
	return listener.Addr().String()
}

type outcome struct {
	status int
	server string
}

// A caller makes one call at a time on a running loop.
type caller struct {
	origin   origin.Origin
	task     *netpoll.Task
	call     origin.Call
	requests chan *origin.Request
	outcomes chan outcome
}

// newCaller calls an upstream of two servers, a and its backup b.
func newCaller(t *testing.T, a, b string) *caller {
	log := slog.New(slog.DiscardHandler)
	cfg, parseErr := load.Parse("c.toml", fmt.Appendf(nil,
		"[[route]]\nupstream = 'u'\n[upstream.u]\nservers = [{ name = 'a', address = %q }, { name = 'b', address = %q, backup = true }]", a, b))
	loop, err := netpoll.NewLoop(log)
	if err := errors.Join(parseErr, err); err != nil {
		t.Fatal(err)
	}
	c := &caller{requests: make(chan *origin.Request, 1), outcomes: make(chan outcome, 1)}
	c.origin, c.task = New(pool.New(group.New(t.Context(), cfg.Upstreams[0], log), []*netpoll.Loop{loop})[0]), loop.NewTask(c)
	go func() { _ = loop.Run() }()
	t.Cleanup(loop.Stop)
	return c
}

func (c *caller) do(r *origin.Request) outcome {
	c.requests <- r
	c.task.Wake()
	return <-c.outcomes
}

func (c *caller) Run() {
	if c.call == nil && len(c.requests) > 0 {
		c.call = c.origin.Start(<-c.requests, c.task)
	}
	if c.call == nil {
		return
	}
	if response, failure := c.call.Response(); response != nil {
		c.end(response.Status)
	} else if failure != nil {
		c.end(failure.Status)
	}
}

func (c *caller) Abort() { c.outcomes <- outcome{} }

func (c *caller) end(status int) {
	server := c.call.Source().Server
	c.call.Close()
	c.call = nil
	c.outcomes <- outcome{status, server}
}

const noContent = "HTTP/1.1 204 No Content\r\n\r\n"

func TestOnlyAnIdempotentRequestGoesOnAfterAServerHangsUp(t *testing.T) {
	for method, want := range map[string]outcome{"GET": {204, "b"}, "POST": {502, "a"}} {
		c := newCaller(t, serve(t, ""), serve(t, noContent))
		if got := c.do(&origin.Request{Method: []byte(method), Path: []byte("/")}); got != want {
			t.Errorf("%s: got %v, want %v", method, got, want)
		}
	}
}

func TestACallOnAKeptConnectionAllocatesNothing(t *testing.T) {
	c, r := newCaller(t, serve(t, noContent), serve(t, "")), &origin.Request{Method: []byte("GET"), Path: []byte("/")}
	if n := testing.AllocsPerRun(200, func() {
		if got := c.do(r); got != (outcome{204, "a"}) {
			t.Errorf("got %v", got)
		}
	}); n != 0 {
		t.Errorf("it allocates %v times", n)
	}
}
