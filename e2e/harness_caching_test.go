package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
)

const (
	hourFresh = "Cache-Control: max-age=3600"
	firstTag  = `ETag: "v1"`

	// pastAge makes a response with max-age=60 stale on arrival, so that no scenario waits for that.
	pastAge = "Age: 100"

	dayBefore   = "Sat, 01 Feb 2020 00:00:00 GMT"
	modifiedDay = "Sun, 02 Feb 2020 00:00:00 GMT"
	dayAfter    = "Mon, 03 Feb 2020 00:00:00 GMT"
)

// numbered answers "1", then "2" and so on, so that a body tells which fetch it came from. A request adds
// fields to its answer with X-Reply, and sets the status with X-Status. No Date is sent unless asked for,
// since its rounding would age a response by up to a second.
func numbered(fields ...string) http.HandlerFunc {
	var n atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		status, err := strconv.Atoi(r.Header.Get("X-Status"))
		if err != nil {
			status = http.StatusOK
		}
		w.Header()["Date"] = nil
		addFields(w.Header(), r.Header.Values("X-Reply")...)
		replyStatus(status, strconv.FormatInt(n.Add(1), 10), fields...)(w, r)
	}
}

// replying returns the request fields that make a numbered origin send the given ones.
func replying(fields ...string) []string {
	asked := make([]string, len(fields))
	for i, field := range fields {
		asked[i] = "X-Reply: " + field
	}
	return asked
}

// byTurns gives each handler one request, and the last one all the rest.
func byTurns(handlers ...http.HandlerFunc) http.HandlerFunc {
	var n atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		handlers[min(int(n.Add(1)), len(handlers))-1](w, r)
	}
}

// staleReply is a response that is worth storing, for its validator, but is never fresh.
func staleReply(body, directives string) http.HandlerFunc {
	return reply(body, "Cache-Control: max-age=60"+directives, pastAge, firstTag)
}

func dropConnection(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

// holding answers with handler once the gate is open.
func (g *gate) holding(handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		g.wait()
		handler(w, r)
	}
}

// between sends the head and first at once, and rest when the gate is open.
func (g *gate) between(first, rest string, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		reply(first, fields...)(w, r)
		_ = http.NewResponseController(w).Flush() // The proxy may have hung up.
		g.wait()
		_, _ = io.WriteString(w, rest)
	}
}

// startCache runs an origin behind one rule, to which the lines belong.
func startCache(t *testing.T, handler http.HandlerFunc, lines ...string) (*origin, *larder) {
	t.Helper()
	o := newOrigin(t, handler)
	return o, start(t, append([]string{site(o.addr), autoRule}, lines...)...)
}

// namedRule starts a rule of the route before it.
func namedRule(name string) string { return fmt.Sprintf("[[route.rule]]\nname = %q", name) }

// wantKept asks twice, and checks whether the second answer is the first one again, from the cache.
func (p *larder) wantKept(kept bool, target string, fields ...string) *response {
	p.t.Helper()
	first, second := p.get(target, fields...), p.get(target, fields...)
	second.label += fmt.Sprintf(" %q", fields)
	if kept {
		return second.wantCache("hit").wantStatus(first.StatusCode).wantBody(first.body)
	}
	return second.wantCache("fwd", "!hit")
}

// crowd makes n calls, and returns once the loops have had a turn at them. Nothing
// shows that a request is waiting, so a scenario must also hold for one that is read late.
func (p *larder) crowd(n int, methodAndTarget string, fields ...string) []call {
	p.t.Helper()
	clients := make([]call, n)
	for i := range clients {
		clients[i] = p.ask(methodAndTarget, fields...)
	}
	for range 4 {
		p.dial().send("GET / HTTP/1.1\r\n\r\n").response().wantStatus(http.StatusBadRequest)
	}
	return clients
}
