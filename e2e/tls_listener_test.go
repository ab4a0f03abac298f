package e2e

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"larder/internal/config/certs/certtest"
)

// tlsListener is a listener on a free port. Lines after it add to it.
func tlsListener(identities ...*certtest.Identity) string {
	list := ""
	for _, id := range identities {
		list += fmt.Sprintf("%q, ", id.File())
	}
	return "[[listener]]\nbind = '127.0.0.1:0'\ncerts = [" + list + "]"
}

func tlsTrusting(ca *certtest.Identity, name string) *tls.Config {
	return &tls.Config{RootCAs: ca.Pool(), ServerName: name}
}

// tlsOver speaks TLS as a client. The handshake comes with the first read or write.
func tlsOver(t *testing.T, conn net.Conn, settings *tls.Config) *wire {
	return newWire(t, tls.Client(conn, settings), t.Fatalf)
}

func (c *wire) tlsState() tls.ConnectionState { return c.Conn.(*tls.Conn).ConnectionState() }

func TestTLSVersionsNamesAndSamples(t *testing.T) {
	t.Parallel()
	ca, o := certtest.NewAuthority(t), newOrigin(t, reply("hello"))
	p := start(t, tlsListener(ca.For("first.test"), ca.For("*.a.test")), site(o.addr),
		`if = "{ ssl_fc } { ssl_fc_sni_end .TEST }"`,
		actions("request", "set-header X-TLS %[ssl_fc_sni],%[ssl_fc_protocol],%[ssl_fc_alpn]"))
	for version, want := range map[uint16]string{tls.VersionTLS12: "TLSv1.2", tls.VersionTLS13: "TLSv1.3"} {
		for _, name := range []string{"first.test", "www.a.test"} {
			settings := tlsTrusting(ca, name)
			settings.MaxVersion, settings.NextProtos = version, []string{"http/1.1"}
			tlsOver(t, p.dial().Conn, settings).send(rawHead("GET /")).response().wantBody("hello")
			o.wantHeader("X-Tls", name+","+want+",http/1.1")
			o.wantHeader("X-Forwarded-Proto", "https")
		}
	}
	old, cbc := tlsTrusting(ca, "first.test"), tlsTrusting(ca, "first.test")
	old.MinVersion, old.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	cbc.MaxVersion, cbc.CipherSuites = tls.VersionTLS12, []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA}
	for _, settings := range []*tls.Config{old, cbc} {
		if tls.Client(p.dial().Conn, settings).Handshake() == nil {
			t.Error("a weak handshake has succeeded")
		}
	}
}

func TestTLSSessionsResumeOnEveryLoop(t *testing.T) {
	t.Parallel()
	ca := certtest.NewAuthority(t)
	p := start(t, tlsListener(ca.For("a.test")), site(newOrigin(t, reply("hello")).addr))
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		settings := tlsTrusting(ca, "a.test")
		settings.MaxVersion, settings.ClientSessionCache = version, tls.NewLRUClientSessionCache(1)
		for i := range 4 { // They stay open, so the loops take turns.
			c := tlsOver(t, p.dial().Conn, settings)
			if c.send(rawHead("GET /")).response().wantBody("hello"); c.tlsState().DidResume != (i > 0) {
				t.Errorf("%s, connection %d: resumed is %v", tls.VersionName(version), i, i == 0)
			}
		}
	}
}

func TestTLSClientsNeedACertificateOfTheClientCA(t *testing.T) {
	t.Parallel()
	ca, staff, o := certtest.NewAuthority(t), certtest.NewAuthority(t), newOrigin(t, reply("hello"))
	p := start(t, tlsListener(ca.For("a.test")), fmt.Sprintf("client_ca = %q", staff.File()), site(o.addr))
	settings := tlsTrusting(ca, "a.test")
	for _, settings.Certificates = range [][]tls.Certificate{nil, {ca.For("stranger").Certificate}} {
		c := tlsOver(t, p.dial().Conn, settings)
		_, _ = io.WriteString(c, rawHead("GET /")) // The refusal may come before or after it.
		if got, err := io.ReadAll(c.in); err == nil || len(got) > 0 {
			t.Errorf("read %q, error %v", got, err)
		}
	}
	settings.Certificates = []tls.Certificate{staff.For("member").Certificate}
	tlsOver(t, p.dial().Conn, settings).send(rawHead("GET /")).response().wantBody("hello")
	o.wantCount(1)
}

func TestTLSPortExplainsItselfAndTimesHandshakes(t *testing.T) {
	t.Parallel()
	p := start(t, "[server]\nheader_timeout = '1s'", tlsListener(certtest.NewAuthority(t).For("a.test")), site(reservedAddr(t)))
	silent, stalled := p.dial(), p.dial().send("\x16\x03\x01\x02\x00\x01")
	p.dial().send(rawHead("GET /")).response().wantStatus(http.StatusBadRequest).wantBody("this port speaks TLS; use https://\n")
	silent.wantClosed()
	stalled.wantClosed()
}

// A prefixedConn sends a prefix in the same packet as its first write.
type prefixedConn struct {
	net.Conn
	prefix string
}

func (c *prefixedConn) Write(p []byte) (int, error) {
	_, err := io.WriteString(c.Conn, c.prefix+string(p))
	c.prefix = ""
	return len(p), err
}

func TestTLSFollowsAProxyHeader(t *testing.T) {
	t.Parallel()
	ca, o := certtest.NewAuthority(t), newOrigin(t, reply("hello"))
	p := start(t, tlsListener(ca.For("a.test")), "proxy_protocol = true", site(o.addr))
	conn := &prefixedConn{p.dial().Conn, "PROXY TCP4 192.0.2.1 192.0.2.2 1000 443\r\n"}
	tlsOver(t, conn, tlsTrusting(ca, "a.test")).send(rawHead("GET /")).response().wantBody("hello")
	o.wantHeader("X-Forwarded-For", "192.0.2.1")
}

func TestTLSClientMayHalfCloseWithOrWithoutNotice(t *testing.T) {
	t.Parallel()
	ca, body := certtest.NewAuthority(t), pattern{1, 2 * mib}
	p := start(t, tlsListener(ca.For("a.test")), site(newOrigin(t, body.serve()).addr))
	for _, notice := range []bool{true, false} {
		socket := p.dial()
		c := tlsOver(t, socket.Conn, tlsTrusting(ca, "a.test")).send(rawHead("GET /", "Connection: close"))
		if notice {
			noError(t, c.Conn.(*tls.Conn).CloseWrite())
		} else {
			socket.closeWrite()
		}
		c.responseHead("GET").wantPattern(body)
		c.wantEnd()
	}
}

func TestTLSCertificatesAreJudgedAtStartUp(t *testing.T) {
	t.Parallel()
	ca, dir := certtest.NewAuthority(t), t.TempDir()
	expired := tlsListener(ca.Issue(certtest.Request{Names: []string{"a.test"}, NotAfter: time.Unix(1.1e9, 0)})) + "\n" + site(reservedAddr(t))
	wantCommand(t, dir, 0, "site.pem expired at 2004", "-c", "-f", writeFile(t, dir, "expired.toml", expired))
	start(t, expired).awaitLog("site.pem expired at 2004")

	writeFile(t, dir, "a.pem", ca.For("a.test").CertPEM)
	writeFile(t, dir, "b.key", ca.For("b.test").KeyPEM)
	writeFile(t, dir, "mixed.toml", "[[listener]]\nbind = '127.0.0.1:0'\ncerts = [{ cert = 'a.pem', key = 'b.key' }]\n"+site(reservedAddr(t)))
	wantCommand(t, dir, 1, "mixed.toml:3: listener.certs: the key in b.key does not belong to the certificate in a.pem", "-f", "mixed.toml")
}

func TestPurgeCommandReachesATLSListener(t *testing.T) {
	t.Parallel()
	ca, dir := certtest.NewAuthority(t), t.TempDir()
	id, rest := ca.For("example.test"), site(newOrigin(t, numbered(hourFresh)).addr)+"\n"+autoRule+"\n[manager]"
	p := start(t, tlsListener(id), rest)
	for name, id := range map[string]*certtest.Identity{"own.toml": id, "other.toml": ca.For("example.test")} {
		writeFile(t, dir, name, fmt.Sprintf("listener = [{ bind = %q, certs = %q }]\n%s", p.addr, id.File(), rest))
	}
	c := tlsOver(t, p.dial().Conn, tlsTrusting(ca, "example.test"))
	c.send(rawHead("GET /a")).response().wantBody("1")
	wantCommand(t, dir, 1, "not one that the configuration names", "stats", "-f", "other.toml")
	wantCommand(t, dir, 1, "no listener is known", "purge", "-f", "own.toml", "http://example.test/a")
	wantCommand(t, dir, 0, "purged https://example.test/a", "purge", "-f", "own.toml", "https://example.test/a")
	c.send(rawHead("GET /a")).response().wantBody("2")
}

func TestTLSAndHTTP2WithCurlAndOpenSSL(t *testing.T) {
	t.Parallel()
	ca, o := certtest.NewAuthority(t), newOrigin(t, reply("hello"))
	rsa := ca.Issue(certtest.Request{Names: []string{"127.0.0.1"}, RSA: true})
	p := start(t, tlsListener(rsa, ca.For("127.0.0.1")), "[[listener]]\nbind = '127.0.0.1:0'", site(o.addr))
	wantInOutput(t, runPeer(t, "curl", "-sSi", "--cacert", ca.File(), "https://"+p.addr), "HTTP/2 200", "hello")
	wantInOutput(t, runPeer(t, "curl", "-sSi", "--http1.1", "--cacert", ca.File(), "https://"+p.addr), "HTTP/1.1 200", "hello")
	wantInOutput(t, runPeer(t, "curl", "-sSi", "--http2-prior-knowledge", "http://"+p.addrs[1]), "HTTP/2 200", "hello")
	for _, suite := range []string{"ECDHE-RSA-AES128-GCM-SHA256", "ECDHE-ECDSA-CHACHA20-POLY1305"} {
		wantInOutput(t, runPeer(t, "openssl", "s_client", "-connect", p.addr, "-CAfile", ca.File(), "-tls1_2", "-cipher", suite),
			"Cipher is "+suite, "Verify return code: 0")
	}
}

func TestChromiumLoadsAPageOverTLSAndHTTP2(t *testing.T) {
	t.Parallel()
	id, files := certtest.NewAuthority(t).For("127.0.0.1"), http.NewServeMux()
	files.Handle("/", reply(sitePage, "Content-Type: text/html"))
	files.Handle("/site.css", reply(siteStyle, "Content-Type: text/css"))
	files.Handle("/site.js", reply(siteScript, "Content-Type: text/javascript"))
	files.Handle("/download.bin", siteDownload.serve())
	p := start(t, tlsListener(id), site(newOrigin(t, files.ServeHTTP).addr), `if = "{ ssl_fc_alpn h2 }"`)
	pin := sha256.Sum256(id.Leaf.RawSubjectPublicKeyInfo)
	page := renderInChromium(t, "https://"+p.addr, "--ignore-certificate-errors-spki-list="+base64.StdEncoding.EncodeToString(pin[:]))
	wantInOutput(t, page, fmt.Sprintf("order 7, %d bytes", siteDownload.size))
}
