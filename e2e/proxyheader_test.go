package e2e

import (
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"
)

const (
	proxiedListener = "[[listener]]\nbind = '127.0.0.1:0'\nproxy_protocol = true"
	// The two versions of one header, the second with an extension.
	proxyLine  = "PROXY TCP4 192.0.2.1 192.0.2.2 258 80\r\n"
	proxyBlock = "\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x10\xc0\x00\x02\x01\xc0\x00\x02\x02\x01\x02\x00\x50\x04\x00\x01x"
)

func TestAPROXYHeaderNamesTheClient(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	p := start(t, proxiedListener, site(o.addr), `if = "{ src 192.0.2.1 } { dst_port 80 }"`)
	for _, header := range []string{proxyLine, proxyBlock} {
		c := p.dial().send(header[:14])
		time.Sleep(20 * time.Millisecond)
		c.send(header[14:], rawHead("GET /", "X-Forwarded-For: 192.0.2.9")).response().wantBody("ok")
		o.wantHeader("X-Forwarded-For", "192.0.2.1")
		c.send(rawHead("GET /")).response().wantBody("ok")
		c.send(proxyLine, rawHead("GET /")).response().wantStatus(http.StatusBadRequest)
	}
	p.dial().send("PROXY UNKNOWN\r\n", rawHead("GET /")).response().wantStatus(http.StatusNotFound)
}

func TestAConnectionWithoutAGoodPROXYHeaderIsClosed(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	p := start(t, "[server]", `header_timeout = "10m"`, proxiedListener, site(o.addr))
	for _, wrong := range []string{rawHead("GET /"), "PROXY TCP4 nobody\r\n" + rawHead("GET /")} {
		p.dial().send(wrong).wantClosed()
	}
	impatient := start(t, "[server]", `header_timeout = "200ms"`, proxiedListener, site(o.addr))
	for _, unfinished := range []string{proxyLine[:20], ""} {
		impatient.dial().send(unfinished).wantClosed()
	}
	o.wantCount(0)
	p.awaitLog("does not start with a PROXY header")
}

func TestOnlyTrustedProxiesMaySendAPROXYHeader(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	trusting := func(network string) *wire {
		return start(t, "[server]", fmt.Sprintf("trusted_proxies = [%q]", network), proxiedListener, site(o.addr)).dial()
	}
	trusting("192.0.2.0/24").send(proxyLine, rawHead("GET /")).wantClosed()
	o.wantCount(0)
	// The trust is the proxy's, and does not pass to its client.
	trusting("127.0.0.1").send(proxyLine, rawHead("GET /", "X-Forwarded-For: 192.0.2.9")).response().wantBody("ok")
	o.wantHeader("X-Forwarded-For", "192.0.2.1")
}

func TestConnectionsThatOweAPROXYHeaderAreBoundedAndDrained(t *testing.T) {
	t.Parallel()
	p := start(t, "[server]", "loops = 1", "max_connections = 1", `header_timeout = "10m"`, `drain_timeout = "10m"`,
		proxiedListener, site(reservedAddr(t)))
	p.dial()
	p.dial().wantClosed()
	p.terminate()
	p.wantExit(0)
}

func TestAPROXYHeaderDoesNotOpenTheManager(t *testing.T) {
	t.Parallel()
	const trusted, local = `trusted_proxies = ["127.0.0.1"]`, "PROXY TCP4 127.0.0.1 127.0.0.1 1 2\r\n"
	for _, c := range []struct {
		server, manager, header string
		status                  int
	}{
		{"", "", local, http.StatusForbidden},
		{trusted, "", local, http.StatusForbidden},
		{trusted, "", "PROXY UNKNOWN\r\n", http.StatusForbidden},
		{"", `allow = "192.0.2.1"`, proxyLine, http.StatusForbidden},
		{trusted, `allow = "192.0.2.1"`, proxyLine, http.StatusOK},
		{"", `token = "secret"`, proxyLine, http.StatusForbidden},
		{"", `token = "secret"`, local, http.StatusOK},
	} {
		p := start(t, "[server]", c.server, managerOn, c.manager, proxiedListener, site(reservedAddr(t)))
		r := p.dial().send(c.header, rawHead("GET /larder/stats", "Authorization: Bearer secret")).response()
		r.label = fmt.Sprintf("%+v", c)
		r.wantStatus(c.status)
	}
}

func TestTCPModePassesTheClientsAddressesOn(t *testing.T) {
	t.Parallel()
	o := newFarEnd(t)
	p := start(t, tcpSiteAt("127.0.0.1:0", "proxy_protocol = true", o.addr), sendProxy(1))
	near := p.dial().send(proxyBlock, "early")
	o.accept().wantNext(proxyLine + "early").send("reply")
	near.wantNext("reply")
}

func sendProxy(version int) string { return fmt.Sprintf("send_proxy = 'v%d'", version) }

// HAProxy is on both sides: it tells Larder of a made-up client, and answers with what Larder tells it.
const haproxyAround = `global
	nbthread 1
	maxconn 32
defaults
	timeout connect 30s
	timeout client 30s
	timeout server 30s
listen before
	bind %s
	tcp-request connection set-src ipv6(2001:db8::7)
	tcp-request connection set-dst ipv6(2001:db8::8)
	server larder %s %s
frontend behind
	mode http
	bind %s accept-proxy
	http-request return status 200 content-type text/plain lf-string "%%[src] %%[dst]"
`

func TestHAProxyAndLarderUnderstandEachOthersPROXYHeaders(t *testing.T) {
	t.Parallel()
	for i, option := range []string{"send-proxy", "send-proxy-v2 proxy-v2-options crc32c"} {
		for _, mode := range []string{"tcp", "http"} {
			before, behind := reservedAddr(t), reservedAddr(t)
			lines := []string{proxiedListener, site(behind, sendProxy(i+1))}
			if mode == "tcp" {
				lines = []string{tcpSiteAt("127.0.0.1:0", "proxy_protocol = true", behind), sendProxy(i + 1)}
			}
			p := start(t, lines...)
			config := writeFile(t, t.TempDir(), "haproxy.cfg", fmt.Sprintf(haproxyAround, before, p.addr, option, behind))
			spawn(t, exec.Command(needProgram(t, "haproxy"), "-db", "-f", config))
			eventually(t, "HAProxy accepts", func() bool { return accepts(behind) && accepts(before) })
			r := dial(t, before).send(rawHead("GET /")).response()
			r.label = strings.Join([]string{mode, option}, " with ")
			r.wantBody("2001:db8::7 2001:db8::8")
		}
	}
}
