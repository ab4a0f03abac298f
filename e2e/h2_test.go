package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"larder/internal/base/selfsigned"
	"larder/internal/front/h2/h2test"
)

// An h2Site is a server with one listener in clear text and one with TLS, and a client that speaks only HTTP/2.
type h2Site struct {
	*larder
	clear, secure string // URLs without a path
}

func startH2(t *testing.T, lines ...string) *h2Site {
	t.Helper()
	certificate := filepath.Join(t.TempDir(), "site.pem")
	trust, err := selfsigned.Write(certificate, time.Now())
	noError(t, err)
	const listener = "[[listener]]\nbind = \"127.0.0.1:0\""
	p := start(t, append(lines, listener, listener, fmt.Sprintf("certs = [{ cert = %q }]", certificate))...)
	var protocols http.Protocols
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	p.client = &http.Client{Transport: &http.Transport{Protocols: &protocols, TLSClientConfig: trust, MaxConnsPerHost: 1}}
	t.Cleanup(p.client.CloseIdleConnections)
	return &h2Site{p, "http://" + p.addrs[0], "https://" + p.addrs[1]}
}

// transfer sends a request, and checks that the response is want.
func (s *h2Site) transfer(method, url string, body io.Reader, want pattern) error {
	request, err := http.NewRequestWithContext(s.t.Context(), method, url, body)
	if err != nil {
		return err
	}
	r, err := s.client.Do(request)
	if err != nil {
		return err
	}
	defer r.Body.Close()
	if r.StatusCode != http.StatusOK || r.ProtoMajor != 2 {
		return fmt.Errorf("%s %s: %s %s", method, url, r.Proto, r.Status)
	}
	return want.check(r.Body, 0)
}

// checkingOrigin answers with reply, once it has found the body of a PUT to be upload.
func checkingOrigin(upload pattern, reply http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut && upload.check(r.Body, 0) != nil {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		reply(w, r)
	}
}

func TestHTTP2PassesH2spec(t *testing.T) {
	t.Parallel()
	// Some cases take it that a stream stays open for as long as its request does.
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		fmt.Fprint(w, "a body of some length")
	})
	s := startH2(t, site(o.addr))
	for addr, args := range map[string][]string{
		s.addrs[1]: {"--tls", "--insecure"},
		// In clear text a wrong preface (3.5/2) is a malformed HTTP/1.1 request, whose 400 h2spec cannot
		// read. That case is put to a server that speaks only HTTP/2.
		s.addrs[0]:                         {"generic", "hpack", "http2/3.5/1", "http2/4", "http2/5", "http2/6", "http2/7", "http2/8"},
		h2test.Start(t, site(o.addr)).Addr: {"http2/3.5"},
	} {
		host, port, err := net.SplitHostPort(addr)
		noError(t, err)
		report := runPeer(t, "h2spec", append(args, "--strict", "--timeout", "10", "--host", host, "--port", port)...)
		wantInOutput(t, report, " 0 skipped, 0 failed")
	}
}

func TestHTTP2ServesCurlAndNghttp(t *testing.T) {
	t.Parallel()
	body := pattern{1, 3 * mib}
	want := body.slice(0, body.size)
	s := startH2(t, site(newOrigin(t, checkingOrigin(body, body.serve("Cache-Control: max-age=600"))).addr), autoRule)
	file := writeFile(t, t.TempDir(), "upload", want)
	for url, protocol := range map[string]string{s.clear: "--http2-prior-knowledge", s.secure: "--http2"} {
		for _, upload := range [][]string{nil, {"--upload-file", file}} {
			got := runPeer(t, "curl", append(upload, "-fsS", protocol, "--insecure", "-w", "%{http_version}", url+"/a")...)
			if got != want+"2" {
				t.Errorf("curl %v %s printed %s", upload, url, excerpt(got))
			}
		}
		if got := runPeer(t, "nghttp", "--window-bits=12", "--header-table-size=0", "--padding=99", "--continuation", url+"/a"); got != want {
			t.Errorf("nghttp %s printed %s", url, excerpt(got))
		}
		if got := runPeer(t, "nghttp", "--data", file, "--header", ":method: PUT", "--padding=99", url+"/b"); got != want {
			t.Errorf("nghttp's upload to %s printed %s", url, excerpt(got))
		}
		wantInOutput(t, runPeer(t, "h2load", "-n", "2000", "-c", "4", "-m", "32", "-H", "range: bytes=0-999", url+"/a"), "2000 2xx")
	}
}

func TestHTTP2ServesChromium(t *testing.T) {
	t.Parallel()
	const page = `<body><script>document.cookie = "a=1"; document.cookie = "b=2"; let n = 0</script>`
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/" {
			reply(fmt.Sprintf(`document.title = ++n + " scripts via %s"`, r.Header.Get("Via")), "Content-Type: text/javascript")(w, r)
			return
		}
		var scripts strings.Builder
		for i := range 200 {
			fmt.Fprintf(&scripts, `<script src="/%d.js"></script>`, i)
		}
		reply(page+scripts.String()+`<script>document.write('<script src="/cookies"><\/script>')</script>`, "Content-Type: text/html")(w, r)
	})
	s := startH2(t, site(o.addr))
	wantInOutput(t, renderInChromium(t, s.secure+"/", "--ignore-certificate-errors"), "201 scripts via 2 larder")
	for _, r := range o.requests() {
		if cookies := r.header["Cookie"]; r.target == "/cookies" && fmt.Sprint(cookies) != "[a=1; b=2]" {
			t.Errorf("the origin got the cookies %q", cookies)
		}
	}
}

func TestHTTP2MovesAGibibyteEachWayBesideOtherStreams(t *testing.T) {
	t.Parallel()
	const zone = 8 * mib
	large, small := pattern{1, gib}, pattern{2, kib}
	if raceEnabled {
		large.size = 32 * mib
	}
	o := newOrigin(t, checkingOrigin(large, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/large" {
			large.serve("Cache-Control: no-store")(w, r)
		} else {
			small.serve("Cache-Control: max-age=600")(w, r)
		}
	}))
	s := startH2(t, defaultZone(zone), site(o.addr), autoRule)
	noError(t, s.transfer("GET", s.secure+"/small", nil, small))

	done := make(chan error, 2)
	go func() { done <- s.transfer("GET", s.secure+"/large", nil, large) }()
	go func() { done <- s.transfer("PUT", s.secure+"/upload", large.reader(), small) }()
	// Counted in bytes, responsiveness does not depend on how busy the machine is.
	served := int64(0)
	for ; len(done) == 0; served++ {
		noError(t, s.transfer("GET", s.secure+"/small", nil, small))
		time.Sleep(time.Millisecond)
	}
	noError(t, <-done)
	noError(t, <-done)
	if served < large.size/(32*mib) {
		t.Errorf("only %d small responses came beside %d MiB", served, large.size/mib)
	}
	s.wantMemoryWithin(zone)
}

func TestHTTP2FloodsLeaveMemoryFlatAndOthersServed(t *testing.T) {
	t.Parallel()
	const zone = 8 * mib
	body := pattern{1, kib}
	s := startH2(t, defaultZone(zone), site(newOrigin(t, body.serve("Cache-Control: max-age=600")).addr), autoRule)
	for range 20 {
		resetting, continuing := h2test.Dial(t, s.addr), h2test.Dial(t, s.addr)
		for id := uint32(1); id < 6000; id += 2 {
			resetting.Send(id, false, h2test.Head("PUT", "/", "content-length", "0")...)
			resetting.Must(resetting.WriteRSTStream(id, http2.ErrCodeCancel))
		}
		resetting.WantGoAway(http2.ErrCodeEnhanceYourCalm)
		continuing.Must(continuing.WriteHeaders(http2.HeadersFrameParam{StreamID: 1}))
		for range 20 {
			continuing.Must(continuing.WriteContinuation(1, false, make([]byte, 16*kib)))
		}
		continuing.WantGoAway(http2.ErrCodeEnhanceYourCalm)
		noError(t, s.transfer("GET", s.clear+"/", nil, body))
	}
	s.wantMemoryWithin(zone)
}

func TestHTTP2FinishesItsStreamsOnSIGTERM(t *testing.T) {
	t.Parallel()
	resume := newGate(t)
	s := startH2(t, "[server]", `drain_timeout = "10m"`, site(pausingOrigin(t, resume).addr))
	download := s.open("GET", "/", nil).wantNext("first")

	s.terminate()
	eventually(t, "the listener is closed", func() bool { return !accepts(s.addr) })
	resume.open()
	download.finish().wantBody("firstrest")
	s.wantExit(0)
}

func TestHTTP2IdleConnectionCostsUnder4KiB(t *testing.T) {
	if raceEnabled {
		t.Skip("the race detector's own memory would drown the figure")
	}
	const warmUp, measured = 200, 600
	s := startH2(t, site(newOrigin(t, pattern{1, 8 * kib}.serve("Cache-Control: max-age=600")).addr), autoRule)
	connect := func(n int) {
		for range n {
			if r := h2test.Dial(t, s.addr).Get(1, "/", "user-agent", strings.Repeat("a", 200)); r.Status != "200" {
				t.Fatalf("got %q", r.Status)
			}
		}
	}
	connect(warmUp)
	before := s.resident()
	connect(measured)
	if each := (s.resident() - before) / measured; each >= 4*kib {
		t.Errorf("an idle connection costs %d bytes", each)
	}
}
