package e2e

import "testing"

func TestHopByHopFieldsDoNotReachTheOrigin(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	c := start(t, site(o.addr)).dial()

	c.send(rawHead("GET /", "Connection: x-hop, keep-alive", "Connection: X-Other", "X-Hop: 1", "X-Other: 2",
		"Keep-Alive: timeout=5", "Proxy-Connection: keep-alive", "Proxy-Authorization: Basic eDp5", "TE: gzip",
		"Upgrade: h2c", "X-End: 1", "X-End: 2")).response().wantBody("ok")

	for _, name := range []string{"X-Hop", "X-Other", "Keep-Alive", "Proxy-Connection", "Proxy-Authorization", "TE", "Upgrade"} {
		o.wantHeader(name)
	}
	o.wantHeader("X-End", "1", "2")
	o.wantHeader("Via", "1.1 larder")
}

func TestHopByHopFieldsDoNotReachTheClient(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok", "Cache-Control: max-age=600", "Connection: x-hop", "X-Hop: 1",
		"Keep-Alive: timeout=5", "Proxy-Authenticate: Basic", "Upgrade: h2c", "X-End: 1"))
	p := start(t, site(o.addr), autoRule)

	for _, outcome := range []string{"stored", "hit"} {
		r := p.get("/").wantCache(outcome).wantHeader("X-End", "1")
		for _, name := range []string{"X-Hop", "Keep-Alive", "Proxy-Authenticate", "Upgrade"} {
			r.wantHeader(name)
		}
	}
}

func TestConnectionFieldCannotStripFramingOrIdentity(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, echoRequest)
	c := start(t, site(o.addr)).dial()

	c.send(rawHead("POST /", "Connection: Content-Length, Host, X-Forwarded-For", "Content-Length: 5"), "hello")

	c.response().wantBody("POST / hello")
	o.wantHeader("X-Forwarded-For", "127.0.0.1")
	if host := o.last().host; host != "example.test" {
		t.Errorf("the origin saw Host %q", host)
	}
}

var claimedIdentity = []string{
	"X-Forwarded-For: 203.0.113.7", "X-Forwarded-Proto: https", "X-Forwarded-Host: shop.test", "Forwarded: for=203.0.113.7",
}

func TestUntrustedClientCannotChooseItsIdentity(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))

	for _, trusted := range []string{"", `trusted_proxies = ["192.0.2.0/24"]`} {
		start(t, "[server]", trusted, site(o.addr)).get("/", claimedIdentity...).wantBody("ok")
		o.wantHeader("X-Forwarded-For", "127.0.0.1")
		o.wantHeader("X-Forwarded-Proto", passScheme())
		o.wantHeader("X-Forwarded-Host")
		o.wantHeader("Forwarded")
	}
}

func TestTrustedProxyIsBelieved(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	p := start(t, "[server]", `trusted_proxies = ["127.0.0.0/8"]`, site(o.addr))

	p.get("/", claimedIdentity...).wantBody("ok")
	o.wantHeader("X-Forwarded-For", "203.0.113.7, 127.0.0.1")
	o.wantHeader("X-Forwarded-Proto", "https")
	o.wantHeader("X-Forwarded-Host", "shop.test")

	p.get("/").wantBody("ok")
	o.wantHeader("X-Forwarded-For", "127.0.0.1")
	o.wantHeader("X-Forwarded-Proto", passScheme())
}

func TestOriginSeesTheClientsHostUnlessTheUpstreamNamesOne(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))

	for option, want := range map[string]string{"": "shop.test:8080", `host = "origin.test"`: "origin.test"} {
		start(t, site(o.addr, option)).get("/", "Host: shop.test:8080").wantBody("ok")
		if got := o.last().host; got != want {
			t.Errorf("with option %q the origin saw Host %q, want %q", option, got, want)
		}
	}
}
