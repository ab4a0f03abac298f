package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"time"
)

// A soakClient speaks one protocol.
type soakClient struct {
	protocol, base string
	transport      *http.Transport
}

func (s *soak) connect() {
	for p, name := range passNames {
		var protocols http.Protocols
		protocols.SetHTTP1(pass(p) != h2Pass)
		protocols.SetHTTP2(pass(p) == h2Pass)
		c := &soakClient{protocol: name, base: "https://" + s.secure, transport: &http.Transport{
			Protocols: &protocols, TLSClientConfig: s.trust.Clone(), DisableCompression: true, MaxIdleConnsPerHost: 4,
			DialContext: dialNarrow, HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: 64 * kib},
		}}
		if pass(p) == plainPass {
			c.base = "http://" + s.plain
		}
		s.clients = append(s.clients, c)
	}
	s.operator = &soakClient{protocol: "operator", base: "http://" + s.plain, transport: &http.Transport{DisableKeepAlives: true}}
}

type soakRequest struct {
	method, target string
	fields         []string
	upload         func() io.Reader
	length         int64 // of the upload; -1 for chunked

	slow   bool
	stall  time.Duration // for so long the client takes nothing after the head
	hangUp int64         // if positive, the client leaves after one byte fewer of the body
}

// misbehave makes some clients slow, and some leave early.
func (r *soakRequest) misbehave(random *rand.Rand, size int64) {
	if r.slow = random.IntN(16) == 0; random.IntN(12) == 0 {
		r.hangUp = 1 + random.Int64N(size/2+1)
	}
}

// A soakExchange is a request and whatever came of it.
type soakExchange struct {
	soakRequest
	protocol string
	began    time.Time
	status   int // 0 if no head came
	header   http.Header
	body     []byte
	err      error // why the response is not complete
}

var errHungUp = errors.New("the client has hung up")

func (x *soakExchange) String() string {
	text := fmt.Sprintf("%s %s %q over %s, begun %s: status %d, %v, %d bytes, error %v",
		x.method, x.target, x.fields, x.protocol, x.began.Format("15:04:05.000"), x.status, x.header, len(x.body), x.err)
	if x.status >= http.StatusBadRequest {
		text += ", " + excerpt(string(x.body))
	}
	return text
}

// failed reports whether the server's side has let the request down.
func (x *soakExchange) failed() bool {
	return x.err != nil && !errors.Is(x.err, errHungUp) || x.status >= http.StatusInternalServerError
}

func (s *soak) send(c *soakClient, r soakRequest) *soakExchange {
	x := &soakExchange{soakRequest: r, protocol: c.protocol, began: time.Now()}
	if c != s.operator {
		s.count("request", c.protocol)
	}
	ctx, cancel := context.WithTimeout(s.ctx, patience)
	defer cancel()
	if x.err = x.run(ctx, c); ctx.Err() != nil && x.err != nil {
		s.fail("no fault excuses a request that never ends: %v", x)
	}
	return x
}

func (x *soakExchange) run(ctx context.Context, c *soakClient) error {
	request, err := http.NewRequestWithContext(ctx, x.method, c.base+x.target, nil)
	if err != nil {
		return err
	}
	if x.upload != nil {
		request.Body, request.ContentLength = io.NopCloser(x.upload()), x.length
	}
	addFields(request.Header, x.fields...)
	request.Host = request.Header.Get("Host")
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	x.status, x.header = response.StatusCode, response.Header
	doze(ctx, x.stall)
	return x.download(ctx, response.Body)
}

func (x *soakExchange) download(ctx context.Context, body io.Reader) error {
	var got bytes.Buffer
	defer func() { x.body = got.Bytes() }()
	for pauses := 0; ; pauses++ {
		step := int64(16 * mib) // more than any body
		if x.slow && pauses < 8 {
			doze(ctx, 40*time.Millisecond)
			step = 24 * kib
		}
		if x.hangUp > 0 {
			step = min(step, x.hangUp-1-int64(got.Len()))
		}
		switch n, err := got.ReadFrom(io.LimitReader(body, step)); {
		case err != nil || n < step:
			return err
		case step == 0:
			return errHungUp
		case step == 16*mib:
			return errors.New("the body has no end")
		}
	}
}

// excuse accepts a failure that the end of a process accounts for, and fails the soak for any other.
func (s *soak) excuse(x *soakExchange, context any) {
	// An old process refuses what would change its successor's data, and a connection that it closes as
	// idle may have a request on its way, which the client repeats only if it is a GET or a HEAD.
	safe := x.method == http.MethodGet || x.method == http.MethodHead
	refused := x.status == http.StatusServiceUnavailable && (!safe || soakValuePath.MatchString(x.target))
	switch {
	case x.err != nil && s.killing.since(x.began):
		s.count("excused", "kill")
	case (refused || x.status == 0 && !safe) && s.upgrading.since(x.began):
		s.count("excused", "upgrade")
	default:
		s.fail("no fault explains this: %v\n%+v", x, context)
	}
}
