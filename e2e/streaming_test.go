package e2e

import (
	"fmt"
	"io"
	"net/http"
	"testing"
)

// sendInBackground copies r to the wire, and reports how that ended.
func sendInBackground(c *wire, r io.Reader) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := io.Copy(c, r)
		done <- err
	}()
	return done
}

// verifyUpload answers "intact", or says what is wrong with the request's body.
func verifyUpload(want pattern) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := want.check(r.Body, 0); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		fmt.Fprint(w, "intact")
	}
}

// serveChunked answers with a pattern whose length is not announced.
func serveChunked(body pattern, fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		addFields(w.Header(), fields...)
		w.(http.Flusher).Flush()
		_, _ = io.Copy(w, body.reader()) // The proxy may have hung up.
	}
}

func TestChunkedUploadLargerThanMemoryIsStreamed(t *testing.T) {
	t.Parallel()
	body := pattern{1, 80*mib + 1}
	p := start(t, defaultZone(8*mib), site(newOrigin(t, verifyUpload(body)).addr), autoRule)

	p.open("POST", "/", io.NopCloser(body.reader())).finish().wantBody("intact")
	p.wantMemoryWithin(8 * mib)
}

func TestChunkedDownloadLargerThanMemoryIsStreamed(t *testing.T) {
	t.Parallel()
	body := pattern{1, 80*mib + 1}
	p := start(t, defaultZone(8*mib), site(newOrigin(t, serveChunked(body)).addr))

	p.open("GET", "/", nil).wantPattern(body)
	p.wantMemoryWithin(8 * mib)
}

// The socket buffers between the two ends can hold tens of MiB, so the body is far larger than that.
var unbufferable = pattern{1, 192 * mib}

func wantHeldBack(t *testing.T, taken *tally) {
	t.Helper()
	if n := settled(t, taken.Load); n > unbufferable.size/2 {
		t.Errorf("the sender got rid of %d MiB while the receiver read nothing", n/mib)
	}
}

func TestStalledClientHoldsTheOriginBack(t *testing.T) {
	t.Parallel()
	var taken tally
	o := newOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", fmt.Sprint(unbufferable.size))
		_, _ = io.Copy(w, taken.of(unbufferable.reader())) // The client checks what arrives.
	})
	p := start(t, defaultZone(8*mib), site(o.addr))

	r := p.open("GET", "/", nil)
	wantHeldBack(t, &taken)
	r.wantPattern(unbufferable)
	p.wantMemoryWithin(8 * mib)
}

func TestStalledOriginHoldsTheClientBack(t *testing.T) {
	t.Parallel()
	reading := newGate(t)
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		reading.wait()
		verifyUpload(unbufferable)(w, r)
	})
	p := start(t, defaultZone(8*mib), site(o.addr))

	var taken tally
	c := p.dial().send(rawHead("PUT /", fmt.Sprint("Content-Length: ", unbufferable.size)))
	sendInBackground(c, taken.of(unbufferable.reader()))
	wantHeldBack(t, &taken)
	reading.open()
	c.response().wantBody("intact")
	p.wantMemoryWithin(8 * mib)
}

func TestUploadReachesTheOriginBeforeItEnds(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, echoRequest)
	c := start(t, site(o.addr)).dial()

	c.send(rawHead("POST /", "Transfer-Encoding: chunked"), "5\r\nfirst\r\n")
	o.awaitCount(1)
	eventually(t, "the origin has the first chunk", func() bool { return string(o.last().body) == "first" })
	c.send("4\r\nlast\r\n0\r\n\r\n").response().wantBody("POST / firstlast")
}

func TestTrailersPassInBothDirections(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, rawReply("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\nTrailer: X-Sum\r\n\r\n"+
		"4;ext=1\r\ndown\r\n0\r\nX-Sum: from-origin\r\n\r\n"))
	c := start(t, site(o.addr)).dial()

	r := c.send(rawHead("POST /", "Transfer-Encoding: chunked", "Trailer: X-Sum", "TE: trailers", "Connection: TE"),
		"2\r\nup\r\n0\r\nX-Sum: from-client\r\n\r\n").response().wantBody("down")

	if got := r.Trailer.Get("X-Sum"); got != "from-origin" {
		t.Errorf("the client got the trailer %q", got)
	}
	if seen := o.last(); string(seen.body) != "up" || seen.trailer.Get("X-Sum") != "from-client" {
		t.Errorf("the origin got the body %q and the trailers %q", seen.body, seen.trailer)
	}
	o.wantHeader("X-Sum")
}

func TestCloseDelimitedResponseArrivesWhole(t *testing.T) {
	t.Parallel()
	body := pattern{1, 2*mib + 3}
	for _, version := range []string{"HTTP/1.0", "HTTP/1.1"} {
		o := newRawOrigin(t, rawReply(version+" 200 OK\r\n\r\n"+body.slice(0, body.size)))
		p := start(t, site(o.addr))

		p.get("/").wantPattern(body)
		p.get("/").wantPattern(body)
	}
}

func TestEarlyResponseReachesAClientThatIsStillUploading(t *testing.T) {
	t.Parallel()
	for name, afterwards := range map[string]func(*wire){"origin closes": func(*wire) {}, "origin stops reading": (*wire).stall} {
		t.Run(name, func(t *testing.T) {
			o := newRawOrigin(t, func(c *wire) {
				if c.requestHead().Method == http.MethodGet {
					c.send("HTTP/1.1 413 Content Too Large\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
					return
				}
				c.send("HTTP/1.1 413 Content Too Large\r\nContent-Length: 8\r\n\r\ntoo much")
				afterwards(c)
			})
			p := start(t, site(o.addr))

			c := p.dial().send(rawHead("PUT /", fmt.Sprint("Content-Length: ", unbufferable.size)))
			sendInBackground(c, unbufferable.reader())
			c.response().wantStatus(413).wantBody("too much")

			// A connection that is still owed a body must not go back to the pool.
			for range 4 {
				p.dial().send(rawHead("GET /")).response().wantStatus(413)
			}
		})
	}
}

func TestBodyLeftOverByAnEarlyResponseIsNotReadAsARequest(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, func(c *wire) {
		c.requestHead()
		c.send("HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
	})
	rest := rawHead("GET /inside-the-body")
	c := start(t, site(o.addr)).dial()

	c.send(rawHead("PUT /", fmt.Sprint("Content-Length: ", 1+len(rest))), "x").response().wantStatus(403)
	// The proxy may close, or read the rest and throw it away, so the sending may fail.
	_, _ = io.WriteString(c, rest+rawHead("GET /next", "Connection: close"))
	if _, err := io.ReadAll(c.in); isTimeout(err) {
		t.Fatal("the connection stays open")
	}
	for _, seen := range o.requests() {
		if seen.target == "/inside-the-body" {
			t.Error("a part of the body reached the origin as a request")
		}
	}
}

func TestOriginCanAnswerWhileItReads(t *testing.T) {
	t.Parallel()
	body := pattern{1, 48 * mib}
	o := newRawOrigin(t, func(c *wire) {
		r := c.requestHead()
		c.send(fmt.Sprintf("HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n", r.ContentLength))
		_, _ = io.Copy(c, r.Body) // The client checks what arrives.
	})
	c := start(t, site(o.addr)).dial()

	c.send(rawHead("POST /", fmt.Sprint("Content-Length: ", body.size)))
	sendInBackground(c, body.reader())
	c.responseHead("POST").wantPattern(body)
}

func TestAbandonedUploadDoesNotLookCompleteToTheOrigin(t *testing.T) {
	t.Parallel()
	ended := make(chan error, 1)
	o := newOrigin(t, func(_ http.ResponseWriter, r *http.Request) {
		_, err := io.Copy(io.Discard, r.Body)
		ended <- err
	})
	c := start(t, site(o.addr)).dial()

	c.send(rawHead("POST /", "Transfer-Encoding: chunked"), "4\r\nhalf\r\n")
	o.awaitCount(1)
	c.Close()
	if receive(t, "the origin's read to end", ended) == nil {
		t.Error("the origin saw a complete body")
	}
}

func TestAbandonedDownloadReleasesTheOrigin(t *testing.T) {
	t.Parallel()
	ended := make(chan error, 1)
	o := newOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		_, err := io.Copy(w, pattern{1, gib}.reader())
		ended <- err
	})
	c := start(t, site(o.addr)).dial()

	c.send(rawHead("GET /")).responseHead("GET").wantStatus(200)
	c.Close()
	if receive(t, "the origin's write to end", ended) == nil {
		t.Error("the proxy read the whole body for nobody")
	}
}
