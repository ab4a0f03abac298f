package flowtest

import (
	"fmt"
	"io"
	"slices"

	"larder/httpparse"
	"larder/internal/msg"
	"larder/internal/origin"
	"larder/netpoll"
)

const orderedPanic = "the test has ordered a panic"

// The failures of the fake origin.
var (
	ErrDown   = &httpparse.Error{Status: 502, Reason: "the origin is down"}
	ErrBroken = &httpparse.Error{Status: 502, Reason: "the origin has broken off"}
)

// A Call is a request that the origin has had. The test answers it step by step.
type Call struct {
	// Prefer and Avoid are those of the origin.Request.
	Prefer origin.ServerID
	Avoid  []origin.ServerID

	loop *loop
	line string // the method and target
	head string

	// The rest belongs to the loop.
	request   *origin.Request
	task      *netpoll.Task
	server    origin.ServerID
	uploaded  []byte
	uploading bool
	heads     [][]byte // that the flow has yet to take
	failure   *httpparse.Error
	body      []byte // likewise
	left      int64  // of the stated length, or negative
	end       error
	trailer   []byte
	panics    bool
	closed    bool
}

// Start implements origin.Origin.
func (l *loop) Start(r *origin.Request, task *netpoll.Task) origin.Call {
	c := &Call{
		Prefer: r.Prefer, Avoid: slices.Clone(r.Avoid), loop: l, request: r, task: task, server: 1,
		uploaded: slices.Clone(r.Gathered), uploading: r.Body != nil, left: -1,
	}
	c.line, c.head = describe(r)
	l.touches++
	l.h.mu.Lock()
	defer l.h.mu.Unlock()
	l.h.calls = append(l.h.calls, c)
	return transport{c}
}

func describe(r *origin.Request) (line, head string) {
	if line = fmt.Sprintf("%s %s", r.Method, r.Path); r.Query != nil {
		line += "?" + string(r.Query)
	}
	text := msg.AppendField([]byte(line+"\r\n"), "Host", r.Host)
	for _, f := range r.Fields {
		text = msg.AppendField(text, f.Name, f.Value)
	}
	if r.StatesLength {
		text = msg.AppendFraming(text, r.Length)
	}
	return line, string(text)
}

func (h *Harness) allCalls() []*Call {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.calls
}

// Call returns the origin's next request.
func (h *Harness) Call() *Call {
	h.t.Helper()
	if !h.await(func() bool { return len(h.allCalls()) > h.taken }) {
		h.t.Fatal("the origin has had no further request")
	}
	h.Settle()
	h.taken++
	return h.allCalls()[h.taken-1]
}

// ExpectNoCall checks that the origin has had no request besides those that Call has returned.
func (h *Harness) ExpectNoCall() {
	h.t.Helper()
	if calls := h.allCalls()[h.taken:]; len(calls) > 0 {
		h.t.Fatalf("the origin has had further requests: %v", calls)
	}
}

func (c *Call) String() string { return c.line }

// Expect checks the method and target, and these fields. "Name:" stands for the absence of one.
func (c *Call) Expect(line string, fields ...string) *Call {
	t := c.loop.h.t
	t.Helper()
	if c.line != line {
		t.Fatalf("the origin is asked %s, want %s", c, line)
	}
	if wrong := mismatch(c.head, fields); wrong != "" {
		t.Fatal("at the origin:", wrong)
	}
	return c
}

// ExpectUpload checks how much of the request's body has come.
func (c *Call) ExpectUpload(want string) *Call {
	c.loop.h.t.Helper()
	var got string
	if c.loop.Call(func() { got = string(c.uploaded) }); got != want {
		c.loop.h.t.Fatalf("%s: the origin has %s", c, difference(got, want))
	}
	return c
}

func (c *Call) isClosed() (closed bool) {
	c.loop.Call(func() { closed = c.closed })
	return closed
}

// ExpectOpen checks that the flow still holds the call.
func (c *Call) ExpectOpen() *Call {
	if c.loop.h.t.Helper(); c.isClosed() {
		c.loop.h.t.Fatalf("the call for %s has been closed", c)
	}
	return c
}

// ExpectClosed checks that the flow lets go of the call, with no time passing.
func (c *Call) ExpectClosed() {
	if c.loop.h.t.Helper(); !c.loop.h.await(c.isClosed) {
		c.loop.h.t.Fatalf("the call for %s is still open", c)
	}
	c.loop.h.Settle()
}

// Unread returns how much of what the origin has written the flow has not taken.
func (c *Call) Unread() (n int) {
	c.loop.Call(func() { n = len(c.body) })
	return n
}

// change wakes the one task that a transport would, so that a missing MoveTo shows.
func (c *Call) change(f func()) *Call {
	c.loop.do(func() {
		if f(); !c.closed {
			c.loop.Wake(c.task)
		}
	})
	return c
}

// From names the server that answers, which is otherwise 1.
func (c *Call) From(server origin.ServerID) *Call { return c.change(func() { c.server = server }) }

// Head sends an interim or final head. Without Content-Length, the body lasts until End.
func (c *Call) Head(status int, fields ...string) *Call {
	return c.change(func() { c.queue(status, fields) })
}

func (c *Call) queue(status int, fields []string) {
	c.heads = append(c.heads, headOf(fmt.Sprintf("HTTP/1.1 %d Status", status), fields))
}

// HeadAsClientLeaves has a client of the call's loop leave in the very turn in which the head arrives: just
// before the flow sees that, or just after, but before the client's task has run.
func (c *Call) HeadAsClientLeaves(client *Client, before bool, status int, fields ...string) *Call {
	c.loop.do(func() {
		if c.queue(status, fields); before {
			client.close()
		}
		c.loop.Wake(c.task)
		c.loop.Wake(c.loop.NewTask(action(client.close)))
	})
	return c
}

// Write sends some of the body.
func (c *Call) Write(text string) *Call { return c.change(func() { c.body = append(c.body, text...) }) }

// End ends a body that has no stated length, with these lines as its trailer.
func (c *Call) End(trailer ...string) {
	c.change(func() {
		c.end = io.EOF
		for _, line := range trailer {
			c.trailer = append(c.trailer, line+"\r\n"...)
		}
	})
}

// Respond sends a whole response at once.
func (c *Call) Respond(status int, body string, fields ...string) {
	c.change(func() {
		c.queue(status, append(slices.Clip(fields), Length(len(body))))
		c.body = []byte(body)
	})
}

// RespondRange sends the bytes of whole from start up to end, as a 206.
func (c *Call) RespondRange(whole string, start, end int, fields ...string) {
	c.Respond(206, whole[start:end], append(slices.Clip(fields), ContentRange(start, end, len(whole)))...)
}

// Fail ends the call with ErrDown in place of a head, or with ErrBroken in its body.
func (c *Call) Fail() { c.change(func() { c.failure, c.end = ErrDown, ErrBroken }) }

// Panic makes the flow's next read from the call panic.
func (c *Call) Panic() { c.change(func() { c.panics = true }) }

// Length returns a Content-Length field.
func Length(n int) string { return fmt.Sprint("Content-Length: ", n) }

// Range returns the field that asks for the bytes from start up to end.
func Range(start, end int) string { return fmt.Sprintf("Range: bytes=%d-%d", start, end-1) }

// ContentRange returns the field that answers it.
func ContentRange(start, end, size int) string {
	return fmt.Sprintf("Content-Range: bytes %d-%d/%d", start, end-1, size)
}

// A transport is a Call as the flow sees it. It holds the flow to the terms of origin.Call.
type transport struct{ *Call }

func (c transport) use() {
	if c.loop.touches++; c.closed {
		c.loop.h.t.Errorf("the call for %s is used after Close", c)
	}
}

func (c transport) read() {
	if c.Upload(); c.panics {
		c.panics = false
		panic(orderedPanic)
	}
}

func (c transport) Response() (*httpparse.Response, *httpparse.Error) {
	c.read()
	if _, head := describe(c.request); head != c.head {
		c.loop.h.t.Errorf("a request has changed before its response, from\n%sto\n%s", c.head, head)
	}
	if len(c.heads) == 0 {
		return nil, c.failure
	}
	text, r := c.heads[0], new(httpparse.Response)
	c.heads = c.heads[1:]
	if _, err := new(httpparse.HeadParser).Response(r, text, len(text)); err != nil {
		return nil, msg.Failure(err)
	}
	if c.left = r.Length; r.Status >= 200 && (!msg.HasContent(r.Status) || string(c.request.Method) == "HEAD") {
		c.left = 0
	}
	c.loop.Wake(c.loop.NewTask(action(func() { spoil(text) })))
	return r, nil
}

func (c transport) Upload() {
	for c.use(); c.uploading; {
		p, err := c.request.Body.Peek()
		if c.uploading = err == nil; len(p) == 0 {
			return
		}
		c.uploaded = append(c.uploaded, p...)
		c.request.Body.Discard(len(p))
	}
}

func (c transport) Peek() ([]byte, error) {
	switch c.read(); {
	case c.left == 0:
		return nil, io.EOF
	case len(c.body) == 0:
		return nil, c.end
	}
	return c.body[:min(len(c.body), 16<<10)], nil
}

func (c transport) Discard(n int) {
	c.use()
	spoil(c.body[:min(n, 64)])
	if c.body = c.body[n:]; c.left > 0 {
		c.left -= int64(n)
	}
}

func (c transport) ReadInto(p []byte) int {
	if c.read(); c.left < 0 {
		return 0
	}
	n := copy(p, c.body)
	c.Discard(n)
	return n
}

func (c transport) Trailer() []byte { return c.trailer }

func (c transport) Source() origin.Source {
	c.use()
	return origin.Source{Name: "site", ID: c.server}
}

func (c transport) MoveTo(task *netpoll.Task) {
	c.use()
	c.task = task
}

func (c transport) Close() {
	c.use()
	c.closed = true
}
