package e2e

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"os/exec"
	"sync/atomic"
	"testing"

	"larder/internal/config/certs/certtest"
)

func tlsServing(id *certtest.Identity) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{id.Certificate}}
}

// newHTTPSOrigin is newOrigin over TLS, with a URL for its address.
func newHTTPSOrigin(t *testing.T, id *certtest.Identity, handler http.HandlerFunc) *origin {
	o, listener := listenAsOrigin(t, "127.0.0.1:0")
	server := &http.Server{
		ErrorLog: log.New(io.Discard, "", 0),
		Handler:  http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { handler(w, o.record(r)) }),
	}
	go func() { _ = server.Serve(tls.NewListener(listener, tlsServing(id))) }() // Serve always ends with an error.
	t.Cleanup(func() { server.Close() })
	o.addr = "https://" + o.addr
	return o
}

func tlsAuthority(ca *certtest.Identity) string { return fmt.Sprintf("tls = { ca = %q }", ca.File()) }

// tlsServe speaks TLS as a server on a connection from which nothing more has been read.
func (c *wire) tlsServe(id *certtest.Identity) *wire {
	secure := newWire(c.t, tls.Server(c.Conn, tlsServing(id)), c.fail)
	secure.origin = c.origin
	return secure
}

func TestHTTPSOriginIsPooledAndResumed(t *testing.T) {
	t.Parallel()
	ca := certtest.NewAuthority(t)
	o := newHTTPSOrigin(t, ca.For("app.test"), func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/last" {
			w.Header().Set("Connection", "close")
		}
		fmt.Fprint(w, r.TLS.ServerName, " resumed=", r.TLS.DidResume)
	})
	p := start(t, site(o.addr, tlsAuthority(ca), "host = 'app.test'"))
	for _, target := range []string{"/", "/", "/last"} {
		p.get(target).wantBody("app.test resumed=false")
	}
	p.get("/").wantBody("app.test resumed=true")
}

func TestHTTPSOriginTakesAndGivesLargeBodies(t *testing.T) {
	t.Parallel()
	ca, body := certtest.NewAuthority(t), pattern{1, 8*mib + 1}
	o := newHTTPSOrigin(t, ca.For("127.0.0.1"), func(w http.ResponseWriter, r *http.Request) {
		if body.check(r.Body, 0) == nil {
			_, _ = io.Copy(w, body.reader())
		}
	})
	start(t, site(o.addr, tlsAuthority(ca))).open("POST", "/", body.reader()).wantPattern(body)
}

func TestHTTPSOriginIsVerified(t *testing.T) {
	t.Parallel()
	ca := certtest.NewAuthority(t)
	o := newHTTPSOrigin(t, ca.For("app.test"), reply("hello"))
	for remedy, p := range map[string]*larder{
		"tls.ca":  startFlags(t, "-upstream", o.addr, "-host", "app.test"),
		"tls.sni": start(t, site(o.addr, tlsAuthority(ca))),
	} {
		p.get("/").wantStatus(http.StatusBadGateway).wantText("the origin's TLS certificate is not trusted")
		p.awaitLog(remedy)
	}
	o.wantCount(0)
	start(t, site(o.addr, "tls = { verify = false }")).get("/").wantBody("hello")

	cmd := exec.Command(larderPath, "-listen", "127.0.0.1:0", "-upstream", o.addr, "-host", "app.test")
	cmd.Env = append(cmd.Environ(), "SSL_CERT_FILE="+ca.File())
	launch(t, cmd, 1).get("/").wantBody("hello")
}

func TestFailedTLSHandshakesAreTriedElsewhere(t *testing.T) {
	t.Parallel()
	ca := certtest.NewAuthority(t)
	plain, mute := newOrigin(t, reply("plain")), newFarEnd(t)
	good := newHTTPSOrigin(t, ca.For("127.0.0.1"), reply("hello"))
	p := start(t, siteOf(fmt.Sprintf("%q, %q, { address = %q, backup = true }", plain.addr, mute.addr, good.addr),
		tlsAuthority(ca), "connect_timeout = '1s'"))
	p.do("POST", "/", "once").wantBody("hello")
	p.awaitLog("if the server speaks clear text")
	p.awaitLog("did not finish the TLS handshake in time")
}

func TestHealthChecksSpeakTLS(t *testing.T) {
	t.Parallel()
	ca := certtest.NewAuthority(t)
	good, bad := newHTTPSOrigin(t, ca.For("127.0.0.1"), reply("ok")), newHTTPSOrigin(t, ca.For("other.test"), reply("ok"))
	p := start(t, siteOf(fmt.Sprintf("%q, %q", good.addr, bad.addr), tlsAuthority(ca), "check = { path = '/health', fall = 1 }"))
	good.awaitCount(1)
	p.awaitLog("origin server is down")
	bad.wantCount(0)
}

func TestCloseDelimitedBodyIsStoredOnlyAfterCloseNotify(t *testing.T) {
	t.Parallel()
	ca, served := certtest.NewAuthority(t), new(atomic.Int64)
	id := ca.For("127.0.0.1")
	o := newRawOrigin(t, func(socket *wire) {
		c := socket.tlsServe(id)
		c.request()
		if c.send("HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n\r\nhalf"); served.Add(1) > 1 {
			c.send(" and half").Close()
		}
	})
	p := start(t, site(o.addr, tlsAuthority(ca)), autoRule)
	if r, err := p.try("GET", "/", ""); err == nil {
		r.wantStatus(http.StatusBadGateway)
	}
	p.get("/").wantBody("half and half")
	p.get("/").wantCache("hit").wantBody("half and half")
}

func TestTLSOnBothSidesOfATunnel(t *testing.T) {
	t.Parallel()
	ca, o, body := certtest.NewAuthority(t), newFarEnd(t), pattern{1, 4*mib + 1}
	id := ca.For("127.0.0.1")
	p := start(t, tcpSiteAt("127.0.0.1:0", fmt.Sprintf("certs = %q", id.File()), o.addr), tlsAuthority(ca), "send_proxy = 'v1'")
	near := tlsOver(t, p.dial().Conn, tlsTrusting(ca, "127.0.0.1"))
	noError(t, near.Conn.(*tls.Conn).Handshake())
	near.pour(body.reader())

	socket := o.accept()
	header := make([]byte, len(fmt.Sprintf("PROXY TCP4 %s %s\r\n", near.LocalAddr(), near.RemoteAddr())))
	_, err := io.ReadFull(socket.Conn, header)
	noError(t, err)
	wantInOutput(t, string(header), "PROXY TCP4 127.0.0.1")
	far := socket.tlsServe(id)
	noError(t, body.check(far.in, 0))
	far.wantEnd().pour(body.reader())
	noError(t, body.check(near.in, 0))
	near.wantEnd()
}

func TestUpgradeWithTLSOnBothSides(t *testing.T) {
	t.Parallel()
	ca, o := certtest.NewAuthority(t), newFarEnd(t)
	id := ca.For("127.0.0.1")
	p := start(t, tlsListener(id), site(o.addr, tlsAuthority(ca)))
	near := tlsOver(t, p.dial().Conn, tlsTrusting(ca, "127.0.0.1")).send(upgradeHead("/chat"))
	far := o.accept().tlsServe(id)
	far.request()
	far.send(switched, "hello")
	near.responseHead("GET").wantStatus(http.StatusSwitchingProtocols)
	near.wantNext("hello").send("bye")
	far.wantNext("bye").Close()
	near.wantEnd()
}
