package h2_test

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"larder/internal/front/h2"
	"larder/internal/front/h2/h2test"
)

func TestMatchPreface(t *testing.T) {
	for in, want := range map[string][2]bool{
		"": {false, true}, "P": {false, true}, "PU": {}, "PRI * HTTP/1.1\r\n": {},
		http2.ClientPreface[:23]: {false, true}, http2.ClientPreface: {true}, http2.ClientPreface + "more": {true},
	} {
		if is, mayBe := h2.MatchPreface([]byte(in)); [2]bool{is, mayBe} != want {
			t.Errorf("%q: got %v, %v; want %v", in, is, mayBe, want)
		}
	}
}

func TestOriginSeesTheRequestAsHTTP1(t *testing.T) {
	s := serve(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, r.Method, r.RequestURI, r.Host, r.Header["Cookie"], r.Header["X-Two"], r.Header["Via"], r.ContentLength)
	})
	r := h2test.Dial(t, s.Addr).Get(1, "/a?b", "cookie", "a=1", "x-two", "1", "cookie", "", "cookie", "b=2", "x-two", "2",
		"host", "EXAMPLE.test", "te", "trailers")
	wantResponse(t, r, "200", "GET /a?b example.test [a=1; b=2] [1 2] [2 larder] 0\n")
}

func TestHostMayStateTheDefaultPort(t *testing.T) {
	c := h2test.Dial(t, serve(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Host) }).Addr)
	wantResponse(t, c.Get(1, "/", "host", "example.test:80"), "200", "example.test")
}

func TestBadRequestsNeverReachTheOrigin(t *testing.T) {
	s := serve(t, func(_ http.ResponseWriter, r *http.Request) { t.Errorf("the origin got %v", r) }, `max_header_size = "32k"`)
	c, id := h2test.Dial(t, s.Addr), uint32(1)
	with := func(fields ...string) []string { return head("GET", "/", fields...) }
	at := func(authority string) []string { return slices.Replace(with(), 5, 6, authority) }
	for status, heads := range map[string][][]string{
		"": { // a reset
			with("X-Upper", "1"), with("", "1"), with("a b", "1"), with("a:b", "1"), with("é", "1"),
			with("a", "1\r\nb: 2"), with("a", "1\n"), with("a", "\x00"), with("a", " 1"), with("a", "1\t"),
			with("cookie", "a\r\nb: 2"), with("connection", "close"), with("transfer-encoding", "chunked"),
			with("upgrade", "h2c"), with("keep-alive", "1"), with("proxy-connection", "x"), with("te", "gzip"),
			with("host", "other.test"), with("host", "example.test:443"),
			with("content-length", "1"), with(":path", "/"), with(":status", "200"),
			with(":protocol", "websocket"), with()[2:], with()[:6], slices.Delete(with(), 2, 4),
			append([]string{"a", "1"}, with()...), slices.Replace(with(), 3, 4, "http://other.test/"),
			head("GET", ""), head("GET", "http://other.test/"), head("GET", "/ HTTP/1.1\r\nx: y"), head("", "/"),
			head("CONNECT", "/"), at(""), at("a\r\nb: c"),
		},
		"400": {
			head("GET /x", "/"), head("GET", "/a b"), head("GET", "/ HTTP/1.1"), head("GET", "/#a"), head("GET", "*"),
			head("G(T", "/"), at("user@example.test"), at("example.test/a"), with("a", "\x01"), slices.Delete(with(), 4, 6),
			with("content-length", "+0"), with("content-length", "0", "content-length", "1"),
		},
		"414": {head("GET", "/"+strings.Repeat("a", 40*kib))},
		"417": {with("expect", "more")},
		"431": {with("a", strings.Repeat("a", 40*kib)), with(slices.Repeat([]string{"a", "1"}, 300)...)},
		"501": {{":method", "CONNECT", ":authority", "example.test:443"}},
	} {
		for _, fields := range heads {
			c.Send(id, true, fields...)
			if r := c.Await(id); r.Status != status || status == "" && r.Code != http2.ErrCodeProtocol {
				t.Errorf("%.30q: got status %q, code %v; want %q", fields, r.Status, r.Code, status)
			}
			id += 2
		}
	}
	c.Send(id, true, head("HEAD", "/a b")...)
	wantResponse(t, c.Await(id), "400", "")
	wantResponse(t, c.Get(id+2, "/size/3"), "200", string(content(3)))
}

func TestBodyThatBeliesItsLengthIsNeverWhole(t *testing.T) {
	for name, last := range map[string]struct{ length, data string }{"longer": {"4", "x"}, "shorter": {"6", "x"}} {
		t.Run(name, func(t *testing.T) {
			began, outcome := make(chan struct{}), make(chan error, 1)
			s := serve(t, func(_ http.ResponseWriter, r *http.Request) {
				_, _ = io.ReadFull(r.Body, make([]byte, 3))
				close(began)
				_, err := io.ReadAll(r.Body)
				outcome <- err
			})
			c := h2test.Dial(t, s.Addr)
			c.Send(1, false, head("POST", "/", "content-length", last.length)...)
			c.Must(c.WriteData(1, false, []byte("four")))
			c.Flush()
			<-began
			c.Must(c.WriteData(1, true, []byte(last.data)))
			if wantReset(t, c, 1, http2.ErrCodeProtocol); <-outcome == nil {
				t.Error("the origin read a whole body")
			}
		})
	}
}

func TestEmptyBodyIsPassedOnOnlyAtItsEnd(t *testing.T) {
	paths := make(chan string, 2)
	c := h2test.Dial(t, serve(t, func(_ http.ResponseWriter, r *http.Request) { paths <- r.URL.Path }).Addr)
	c.Send(1, false, head("POST", "/false", "content-length", "0")...)
	c.Send(3, false, head("POST", "/true", "content-length", "0")...)
	c.Get(5, "/size/1")
	c.Must(c.WriteData(1, true, []byte("x")))
	c.Must(c.WriteData(3, true, nil))
	wantReset(t, c, 1, http2.ErrCodeProtocol)
	if wantResponse(t, c.Await(3), "200", ""); <-paths != "/true" || len(paths) > 0 {
		t.Error("the origin got the request whose body was not empty")
	}
}

func TestTrailersPassBothWays(t *testing.T) {
	c := h2test.Dial(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Trailer", "X-Back")
		echo(w, r)
		w.Header().Set("X-Back", r.Trailer.Get("X-Sum")+r.Trailer.Get("Authorization"))
	}).Addr)
	for id, fields := range [][]string{nil, {"content-length", "4", "trailer", "x-sum"}} {
		id := uint32(2*id + 1)
		c.Send(id, false, head("POST", "/", append(fields, "trailer", "x-sum")...)...)
		c.Must(c.WriteDataPadded(id, false, []byte("body"), make([]byte, 7)))
		c.Send(id, true, "x-sum", "42", "authorization", "late")
		r := c.Await(id)
		if wantResponse(t, r, "200", "body"); r.Trailer.Get("X-Back") != "42" {
			t.Errorf("got the trailer %v", r.Trailer)
		}
	}
}

func TestInterimResponses(t *testing.T) {
	c := h2test.Dial(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.WriteHeader(http.StatusEarlyHints)
		_, _ = w.Write(body)
	}).Addr)
	c.Send(1, false, head("PUT", "/", "expect", "100-continue")...)
	r := c.Stream(1)
	c.Until(func() bool { return len(r.Interim) > 0 })
	c.Must(c.WriteData(1, true, []byte("body")))
	if wantResponse(t, c.Await(1), "200", "body"); !slices.Equal(r.Interim, []string{"100", "103"}) {
		t.Errorf("got %v", r.Interim)
	}
}

func TestEarlyResponseStopsTheUpload(t *testing.T) {
	c := h2test.Dial(t, serve(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) }).Addr)
	c.Send(1, false, head("PUT", "/", "content-length", "9000000")...)
	wantResponse(t, c.Await(1), "403", "")
	const window = 1<<16 - 1
	for left := window + 256*kib; left > 0; left -= 16 * kib {
		c.Must(c.WriteData(1, false, make([]byte, min(left, 16*kib))))
	}
	wantReset(t, c, 1, http2.ErrCodeNo)

	c.Must(c.WriteData(1, false, []byte("in flight")))
	c.Send(1, true, "x-sum", "in flight")
	wantResponse(t, c.Get(3, "/size/1", "x-sum", "in flight"), "200", string(content(1)))
	wantReset(t, c, 1, http2.ErrCodeNo)
}

func TestBrokenResponseResetsItsStreamAlone(t *testing.T) {
	seen := make(chan struct{})
	c := h2test.Dial(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "half")
		w.(http.Flusher).Flush()
		<-seen
		panic(http.ErrAbortHandler)
	}).Addr)
	c.Send(1, true, head("POST", "/")...)
	c.Until(func() bool { return len(c.Stream(1).Body) > 0 })
	close(seen)
	if wantReset(t, c, 1, http2.ErrCodeInternal); c.Stream(1).Ended {
		t.Error("the response passes for whole")
	}
	wantResponse(t, c.Get(3, "/size/0"), "200", "")
}

func TestLargeHeadGoesInSeveralFrames(t *testing.T) {
	value := strings.Repeat("v", 40*kib)
	s := serve(t, func(w http.ResponseWriter, r *http.Request) { w.Header()["X-Large"] = r.Header["X-Large"] })
	r := h2test.Dial(t, s.Addr, http2.Setting{ID: http2.SettingHeaderTableSize}).Get(1, "/", "x-large", value)
	if wantResponse(t, r, "200", ""); r.Header.Get("X-Large") != value {
		t.Error("the field has changed")
	}
}
