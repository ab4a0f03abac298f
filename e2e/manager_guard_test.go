package e2e

import (
	"encoding/base64"
	"net/http"
	"path/filepath"
	"testing"
)

// wantGuarded checks that reading, a bulk purge and the purge method all get this status.
func (p *larder) wantGuarded(status int, fields ...string) {
	p.t.Helper()
	for _, request := range [][]string{{"GET", "/larder/stats"}, {"DELETE", "/larder", "name: *"}, {"PURGE", "/page"}} {
		p.get("/page", fields...)
		r := p.do(request[0], request[1], "", append(request[2:], fields...)...)
		if r.StatusCode != status {
			p.t.Errorf("%s with %q: status %d (%q), want %d", r.label, fields, r.StatusCode, r.body, status)
		}
	}
}

const sharedFresh = "Cache-Control: public, max-age=3600"

func TestWithoutItsTableThereIsNoManager(t *testing.T) {
	t.Parallel()
	o, p := startCache(t, reply("origin"))
	p.get("/larder").wantBody("origin")
	p.do("PURGE", "/page", "").wantBody("origin")
	o.wantCount(2)
}

func TestAClientOutsideAllowGetsNowhere(t *testing.T) {
	t.Parallel()
	o, p := startManaged(t, numbered(sharedFresh), `allow = "192.0.2.1"`, `token = "secret"`)
	p.wantKept(true, "/page")
	for _, forged := range []string{"X-Forwarded-For: 192.0.2.1", "Forwarded: for=192.0.2.1", "X-Real-IP: 192.0.2.1"} {
		p.wantGuarded(http.StatusForbidden, forged, "Authorization: Bearer secret")
	}
	for _, target := range []string{
		"/larder/", "//larder", "/./larder", "/x/../larder", "/%6carder", "/larder%2Fstats", "/x/%2e%2e/larder/rules/all",
		"/larder?x", "/larder/unknown", "http://example.test/larder",
	} {
		p.dial().send(rawHead("DELETE "+target, "name: *")).response().wantStatus(http.StatusForbidden)
	}
	p.dial().send(rawHead("PUT /larder/rules/r", "Content-Length: 100", "Expect: 100-continue")).response().wantStatus(http.StatusForbidden)
	o.wantCount(1)
	for _, other := range []string{"/larders", "/LARDER", "/larder/../other", "/%256carder"} {
		p.dial().send(rawHead("DELETE "+other, "name: *")).response().wantStatus(http.StatusOK).wantHeader("Purged")
	}
	p.get("/page").wantCache("hit")
}

func TestTheTokenIsNeededAsBearerOrPassword(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered(sharedFresh), `token = "se:cret"`)
	basic := func(pair string) string {
		return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
	}
	for _, wrong := range []string{
		"X-None: 1", "Authorization: Bearer", "Authorization: Bearer se:cre", "Authorization: Bearer se:crets",
		"Authorization: se:cret", "Authorization: Basic se:cret", basic("se:cret"), basic(""),
	} {
		p.wantGuarded(http.StatusUnauthorized, wrong)
	}
	if p.get("/larder").Header.Get("WWW-Authenticate") == "" {
		t.Error("the 401 has no challenge")
	}
	p.wantGuarded(http.StatusOK, "Authorization: bearer se:cret", "X-Forwarded-For: 192.0.2.1", "Origin: https://console.test")
	p.wantGuarded(http.StatusOK, basic("anyone:se:cret"), "Host: cache.test", "Origin: http://cache.test")
	p.wantGuarded(http.StatusForbidden, basic("anyone:se:cret"), "Origin: http://other.test")
}

func TestWithoutATokenRelaysAndWebPagesAreRefused(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered(sharedFresh))
	for _, fields := range [][]string{
		{"X-Forwarded-For: 127.0.0.1"}, {"Forwarded: for=127.0.0.1"}, {"X-Real-IP: 127.0.0.1"}, {"Via: 1.1 front"},
		hopByHop("X-Forwarded-For", "X-Forwarded-For: 192.0.2.1"),
		{"Origin: http://other.test"}, {"Origin: null"}, {"Origin: http://127.0.0.1:1"},
		{"Sec-Fetch-Site: cross-site"}, {"Sec-Fetch-Site: same-site"},
		{"Host: rebound.test", "Origin: http://rebound.test"},
	} {
		p.wantGuarded(http.StatusForbidden, fields...)
	}
	p.wantGuarded(http.StatusOK, "Host: example.test")
	p.wantGuarded(http.StatusOK, "Origin: "+p.url(""), "Sec-Fetch-Site: same-origin")
	p.wantGuarded(http.StatusOK, "Host: localhost:1", "Accept-Language: en", "Sec-Fetch-Site: none")
}

func TestATrustedProxyNamesTheManagersClient(t *testing.T) {
	t.Parallel()
	_, p := startManaged(t, numbered(sharedFresh), `allow = ["192.0.2.1", "127.0.0.1"]`, "[server]", `trusted_proxies = "127.0.0.1"`)
	p.wantGuarded(http.StatusOK, "X-Forwarded-For: 192.0.2.1")
	for _, chain := range []string{"192.0.2.2", "192.0.2.1, 192.0.2.2", "127.0.0.1", "nonsense"} {
		p.wantGuarded(http.StatusForbidden, "X-Forwarded-For: "+chain)
	}
}

func TestTheManagersOwnListenerServesItAloneUntilTheDrainEnds(t *testing.T) {
	t.Parallel()
	held := newGate(t)
	o, p := startManaged(t, byTurns(reply("origin", hourFresh), held.holding(reply("slow"))), `bind = "127.0.0.1:0"`)
	m := p.at(1)
	p.get("/larder").wantBody("origin")
	m.get("/page").wantStatus(http.StatusNotFound)
	m.get("/larder/health").wantStatus(http.StatusOK)
	p.do("PURGE", "/larder", "").wantStatus(http.StatusOK)

	slow := p.ask("GET /slow")
	o.awaitCount(2)
	p.terminate()
	p.awaitLog("draining")
	m.ask("GET /larder/health").response().wantStatus(http.StatusServiceUnavailable)
	held.open()
	slow.response().wantBody("slow")
	p.wantExit(0)
}

func TestAClientOnAUnixSocketIsLoopback(t *testing.T) {
	t.Parallel()
	socket := "unix:" + filepath.Join(t.TempDir(), "m")
	_, p := startManaged(t, numbered(), "bind = '"+socket+"'")
	dial(t, p.at(1).addr).send(rawHead("GET /larder/health")).response().wantStatus(http.StatusOK)
	file := writeFile(t, t.TempDir(), "c.toml", site("app:1")+"\n[manager]\nbind = '"+socket+"'")
	wantCommand(t, ".", 0, "**STATS**", "stats", "-f", file)
}
