package flowtest

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"larder/httpparse"
	"larder/internal/flow"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
	"larder/internal/msg"
	"larder/netpoll"
)

const (
	host      = "example.com"
	unlimited = math.MaxInt
)

// A Sender makes clients of one kind.
type Sender struct {
	h         *Harness
	loop      int
	allowance int
	peer      *request.Peer
}

// OnLoop returns a sender whose clients are on the loop with this index, 0 or 1.
func (s Sender) OnLoop(index int) Sender {
	s.loop = index
	return s
}

// Slow returns a sender whose clients take nothing of a body until they are told to Read.
func (s Sender) Slow() Sender {
	s.allowance = 0
	return s
}

// Connection returns a sender whose clients are the streams of one connection.
func (s Sender) Connection() Sender {
	s.peer = &request.Peer{Address: request.LocalAddress, Direct: request.LocalAddress}
	s.peer.UseHTTP2()
	return s
}

// Get sends a GET with these "Name: value" fields.
func (s Sender) Get(target string, fields ...string) *Client {
	s.h.t.Helper()
	return s.Begin("GET", target, fields...)
}

// Send sends a request with its whole body.
func (s Sender) Send(method, target, body string, fields ...string) *Client {
	s.h.t.Helper()
	return s.Begin(method, target, append(slices.Clip(fields), Length(len(body)))...).Upload(body)
}

// Begin sends the head of a request. Any body that its fields announce is sent by Upload.
func (s Sender) Begin(method, target string, fields ...string) *Client {
	h := s.h
	if h.t.Helper(); s.peer == nil {
		s = s.Connection()
	}
	c := &Client{loop: h.loops[s.loop], line: method + " " + target, allowance: s.allowance}
	text := headOf(c.line+" HTTP/1.1", append([]string{"Host: " + host}, fields...))
	var err error
	c.loop.do(func() {
		r := c.loop.worker.NextRequest()
		if _, err = new(httpparse.HeadParser).Request(r, text, len(text)); err != nil {
			return
		}
		c.left, c.task = r.Length, c.loop.NewTask(protocol{c})
		c.exchange = c.loop.worker.Begin(protocol{c}, c.task, s.peer, &routing.Binding{Routing: h.routing, Listener: h.routing.Config.Listeners[0]})
		protocol{c}.Run()
		spoil(text)
	})
	if err != nil {
		h.t.Fatalf("%s: %v", c.line, err)
	}
	h.clients = append(h.clients, c)
	return c
}

// A Client is one request, and what has come of its response.
type Client struct {
	loop *loop
	line string

	// The rest belongs to the loop.
	task      *netpoll.Task
	exchange  *flow.Exchange // nil once closed
	upload    []byte
	left      int64 // of the request's stated length, or negative
	uploadEnd error
	allowance int
	length    int64 // that the response's head has promised, or negative
	body      strings.Builder
	got       Response
}

// A Response is what a client has been sent so far.
type Response struct {
	Interim             []string // their heads
	Status              int
	Head, Body, Trailer string
	Ended, Cut          bool
}

// Field returns the value of the first field with that name.
func (r Response) Field(name string) string {
	_, rest, _ := strings.Cut(r.Head, "\r\n"+name+": ")
	value, _, _ := strings.Cut(rest, "\r\n")
	return value
}

func (c *Client) change(f func()) *Client {
	c.loop.do(func() {
		f()
		c.loop.Wake(c.task)
	})
	return c
}

// Upload sends some of the request's body.
func (c *Client) Upload(text string) *Client {
	return c.change(func() { c.upload = append(c.upload, text...) })
}

// EndUpload ends a chunked body with io.EOF, or breaks any body off with another error.
func (c *Client) EndUpload(err error) *Client { return c.change(func() { c.uploadEnd = err }) }

// Read lets a slow client take n more bytes.
func (c *Client) Read(n int) *Client { return c.change(func() { c.allowance += n }) }

// ReadAll ends a client's slowness.
func (c *Client) ReadAll() *Client { return c.change(func() { c.allowance = unlimited }) }

// Fail ends the exchange as a protocol does for a fault of its client's.
func (c *Client) Fail(e *httpparse.Error) *Client { return c.change(func() { c.exchange.Fail(e) }) }

// AwaitsOrigin returns what the exchange says of that.
func (c *Client) AwaitsOrigin() (awaits bool) {
	c.loop.Call(func() { awaits = c.exchange.AwaitsOrigin() })
	return awaits
}

// Leave closes the exchange wherever it is.
func (c *Client) Leave() { c.loop.do(c.close) }

func (c *Client) close() {
	if x := c.exchange; x != nil {
		c.exchange = nil
		c.loop.touches++
		c.task.Close()
		x.Close()
	}
}

// Got returns what the client has so far.
func (c *Client) Got() (r Response) {
	c.loop.Call(func() { r, r.Body = c.got, c.body.String() })
	return r
}

func (c *Client) await(what string, done func(Response) bool) Response {
	h := c.loop.h
	h.t.Helper()
	if !h.await(func() bool { return done(c.Got()) }) {
		r := c.Got()
		h.t.Fatalf("%s: %s has not come. The client has %d bytes of\n%s", c.line, what, len(r.Body), r.Head)
	}
	h.Settle()
	return c.Got()
}

// Response waits for the response to end, well or not.
func (c *Client) Response() Response {
	c.loop.h.t.Helper()
	return c.await("the end of the response", func(r Response) bool { return r.Ended || r.Cut })
}

// ExpectNothing checks that no final head has come.
func (c *Client) ExpectNothing() *Client {
	c.loop.h.t.Helper()
	if r := c.Got(); r.Status != 0 || r.Cut {
		c.loop.h.t.Fatalf("%s: want no response yet, got\n%s", c.line, r.Head)
	}
	return c
}

// ExpectHead checks the status and these fields. "Name:" stands for the absence of one.
func (c *Client) ExpectHead(status int, fields ...string) *Client {
	t := c.loop.h.t
	t.Helper()
	r := c.await("the head", func(r Response) bool { return r.Status != 0 })
	if r.Status != status {
		t.Fatalf("%s: want %d, got\n%s\n%.200s", c.line, status, r.Head, r.Body)
	}
	if wrong := mismatch(r.Head, fields); wrong != "" {
		t.Fatalf("%s: %s", c.line, wrong)
	}
	return c
}

// ExpectSoFar checks the body as far as it has come.
func (c *Client) ExpectSoFar(body string) *Client {
	c.loop.h.t.Helper()
	if r := c.await("the body", func(r Response) bool { return len(r.Body) >= len(body) || r.Ended || r.Cut }); r.Body != body {
		c.loop.h.t.Fatalf("%s: the client has %s", c.line, difference(r.Body, body))
	}
	return c
}

// Expect checks a complete response.
func (c *Client) Expect(status int, body string, fields ...string) *Client {
	c.loop.h.t.Helper()
	if r := c.ExpectHead(status, fields...).Response(); r.Cut {
		c.loop.h.t.Fatalf("%s: the response is cut after %d of %d bytes", c.line, len(r.Body), len(body))
	}
	return c.ExpectSoFar(body)
}

// ExpectCut checks that the response has been broken off.
func (c *Client) ExpectCut() *Client {
	if c.loop.h.t.Helper(); !c.Response().Cut {
		c.loop.h.t.Fatalf("%s: the response is complete, want it cut", c.line)
	}
	return c
}

// CacheStatus returns that field, with these parameters.
func CacheStatus(parameters string) string { return "Cache-Status: larder; " + parameters }

func difference(got, want string) string {
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	return fmt.Sprintf("%d bytes, want %d; at %d it has %.60q, want %.60q", len(got), len(want), at, got[at:], want[at:])
}

// A protocol is a Client as the flow sees it. It holds the flow to the terms of msg.Client.
type protocol struct{ *Client }

func (c protocol) Run() {
	if c.loop.touches++; c.exchange.Step() {
		c.require(c.got.Ended || c.got.Cut, "the exchange is over, and its response is not")
		c.close()
	}
}

func (c protocol) Abort() {
	c.got.Cut = true
	c.close()
}

func (c protocol) require(holds bool, otherwise string) {
	if !holds || c.exchange == nil {
		c.loop.h.t.Errorf("%s: %s, or the client is used after it has left", c.line, otherwise)
	}
}

func (c protocol) responding() bool { return c.got.Status != 0 && !c.got.Ended && !c.got.Cut }

func (c protocol) Peek() ([]byte, error) {
	switch c.require(true, "the body is read"); {
	case c.left == 0:
		return nil, io.EOF
	case len(c.upload) == 0:
		return nil, c.uploadEnd
	}
	return c.upload, nil
}

func (c protocol) Discard(n int) {
	spoil(c.upload[:n])
	if c.upload = c.upload[n:]; c.left > 0 {
		c.left -= int64(n)
	}
}

func (protocol) Trailer() []byte { return nil }

func (c protocol) WriteInterim(h *msg.Head) {
	c.require(c.got.Status == 0, "an interim head follows the final one")
	c.got.Interim = append(c.got.Interim, string(h.Lines))
}

func (c protocol) WriteHead(h *msg.Head) {
	c.require(c.got.Status == 0, "there is a second head")
	if c.got.Status, c.got.Head, c.length = h.Status, string(h.Lines)+string(h.More), h.Length; h.Length >= 0 {
		c.got.Head += Length(int(h.Length)) + "\r\n"
	}
	if h.NoBody {
		c.length = 0
	}
}

func (c protocol) WriteBody(p []byte) int {
	c.require(c.responding(), "bytes come outside a response")
	n := min(len(p), c.allowance)
	c.allowance -= n
	c.body.Write(p[:n])
	return n
}

func (c protocol) EndBody(trailer []byte) {
	c.require(c.responding() && (c.length < 0 || c.length == int64(c.body.Len())), "the body does not end where its head says")
	c.got.Ended, c.got.Trailer = true, string(trailer)
}

func (c protocol) Cut() {
	c.require(c.responding(), "there is no response to cut")
	c.got.Cut = true
}
