package e2e

import (
	"fmt"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
)

func namedListener(name string) string {
	return fmt.Sprintf("[[listener]]\nname = %q\nbind = '127.0.0.1:0'", name)
}

func TestReloadSwapsTheUpstreamAndKeepsCacheCountsAndConnections(t *testing.T) {
	t.Parallel()
	first, second := newOrigin(t, reply("first", hourFresh)), newOrigin(t, reply("second", hourFresh))
	p := start(t, site(first.addr), autoRule, managerOn)
	c := p.dial()
	c.send(rawHead("GET /kept")).response().wantBody("first")

	p.hangUp("msg=reloaded", site(second.addr), actions("response", "set-header X-New yes"), autoRule, managerOn)
	c.send(rawHead("GET /kept")).response().wantBody("first").wantCache("hit").wantHeader("X-New", "yes")
	c.send(rawHead("GET /other")).response().wantBody("second")
	p.get("/larder/stats").wantText(`"requests": 3`)
}

func TestABadFileChangesNothingAndSaysWhy(t *testing.T) {
	t.Parallel()
	o, other, taken := newOrigin(t, reply("old")), newOrigin(t, reply("new")), newOrigin(t, reply("")).addr
	p, free := start(t, namedListener("web"), site(o.addr), managerOn), reservedAddr(t)
	for lines, why := range map[string]string{
		"[[route.rule]]\ntll = 1":                 `did you mean "ttl"?`,
		"[server]\nloops = 3":                     "server.loops needs a restart",
		"[zone.default]\nmemory = '8m'":           "zone.default.memory needs a restart",
		"[log]\nfile = 'gone/out.log'":            "cannot open the log",
		"[[listener]]\nbind = '" + taken + "'":    "address already in use",
		"[zone.more]\ndir = 'config.toml/within'": "zone more",
	} {
		p.reload(namedListener("web"), "[[listener]]\nbind = '"+free+"'", site(other.addr), lines, managerOn).
			wantStatus(http.StatusBadRequest).wantText(why)
		p.get("/").wantBody("old")
	}
	p.hangUp("not valid TOML", "[[route")
	p.get("/").wantBody("old")
	if c, err := net.Dial("tcp", free); err == nil {
		c.Close()
		t.Error("a listener of a refused file is still open")
	}
}

func TestConnectionsKeepTheirListenerThroughAReload(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("inside"))
	route := site(o.addr) + "\nlisteners = ['inner']"
	p := start(t, namedListener("inner"), namedListener("outer"), namedListener("gone"), route)
	inner, outer, gone := p.at(0).dial(), p.at(1).dial(), p.at(2).dial()
	outer.send(rawHead("GET /")).response().wantStatus(http.StatusNotFound)
	gone.send(rawHead("GET /")).response().wantStatus(http.StatusNotFound)

	p.hangUp("msg=reloaded", namedListener("outer"), namedListener("inner"), "[[listener]]\nbind = 'localhost:0'", route)
	inner.send(rawHead("GET /")).response().wantBody("inside")
	outer.send(rawHead("GET /")).response().wantStatus(http.StatusNotFound)
	gone.wantClosed()
	p.at(3).get("/").wantStatus(http.StatusNotFound)
}

func TestARemovedListenerFinishesItsResponse(t *testing.T) {
	t.Parallel()
	hold := newGate(t)
	o := newOrigin(t, hold.between("begun ", "and ended"))
	p := start(t, namedListener("gone"), namedListener("stays"), site(o.addr))
	r := p.open(http.MethodGet, "/", nil).wantNext("begun ")
	p.hangUp("msg=reloaded", namedListener("stays"), site(newOrigin(t, reply("new")).addr))
	hold.open()
	r.finish().wantBody("begun and ended")
	p.at(1).get("/").wantBody("new")
}

func TestAFetchThatSpansAReloadIsStored(t *testing.T) {
	t.Parallel()
	hold := newGate(t)
	o := newOrigin(t, hold.holding(reply("slow", hourFresh)))
	p := start(t, site(o.addr), autoRule, managerOn)
	call := p.ask("GET /")
	o.awaitCount(1)
	p.reload("[upstream.ahead]\nservers = ['127.0.0.1:1']\n[[route]]\nhosts = ['a.test']\nupstream = 'ahead'",
		site(o.addr, "retries = 1"), autoRule, managerOn).wantStatus(http.StatusOK)
	hold.open()
	call.response().wantBody("slow").wantCache("stored")
	p.visit("example.test/").wantCache("hit")
}

func TestReloadKeepsTunnelsAndDownloadsOpen(t *testing.T) {
	t.Parallel()
	o := newFarEnd(t)
	p := start(t, site(o.addr), autoRule, managerOn)
	near, far := p.dial().send(upgradeHead("/chat")), o.accept()
	far.request()
	far.send(switched)
	near.responseHead("GET").wantStatus(http.StatusSwitchingProtocols)
	download, source := p.ask("GET /file"), o.accept()
	source.request()
	source.send("HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nContent-Length: 8\r\n\r\nhalf")
	r := download.responseHead("GET").wantNext("half")

	p.reload(site(newOrigin(t, reply("new")).addr), autoRule, managerOn).wantStatus(http.StatusOK)
	near.send("ping")
	far.wantNext("ping").send("pong")
	near.wantNext("pong")
	source.send("rest")
	r.finish().wantBody("halfrest")
	source.wantClosed()
}

func TestWhatTheManagerHasChangedOutlastsAReload(t *testing.T) {
	t.Parallel()
	_, servers := lettered(t, "ab", nil)
	p := start(t, siteOf(servers), autoRule, managerOn)
	p.putRule("added", `{"path": "/fixed", "ttl": "1h"}`).wantStatus(http.StatusCreated)
	p.adjust("name: all", "state: disable").wantStatus(http.StatusOK)
	p.setServer("a", "down").wantStatus(http.StatusOK)
	p.get("/fixed").wantCache("stored")

	p.reload(siteOf(servers, "retries = 1"), autoRule, managerOn).wantStatus(http.StatusOK)
	p.get("/fixed").wantCache("hit")
	p.get("/1").wantBody("b").wantCache("fwd=bypass")
	p.get("/2").wantBody("b")

	p.reload(siteOf(servers), autoRule, "ttl = '1h'", managerOn, "token = 'secret'").wantStatus(http.StatusOK)
	p.get("/1").wantCache("stored") // the file has the last word on a rule that it changes
	p.get("/larder").wantStatus(http.StatusUnauthorized)
}

func TestAZoneThatComesBackHasItsValuesAndNoPages(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, numbered(hourFresh))
	bare := []string{site(o.addr), managerOn}
	full := []string{
		"[zone.pages]\nmemory = '4m'\n[[route]]\nkv = true\nif = '{ path /value }'\n[[route.rule]]",
		site(o.addr), "zone = 'pages'", autoRule, managerOn,
	}
	p := start(t, bare...)
	p.reload(full...).wantStatus(http.StatusOK)
	p.put("/value", "kept")
	p.wantKept(true, "/page")
	p.reload(bare...).wantStatus(http.StatusOK)
	p.purge("name: *")
	p.reload(full...).wantStatus(http.StatusOK)
	p.get("/page").wantCache("fwd=uri-miss")
	p.wantValue("/value", "kept")
}

func TestReloadsUnderLoadFailNoRequest(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) { reply(r.URL.Path, hourFresh)(w, r) })
	p := start(t, site(o.addr), autoRule, managerOn)
	var over atomic.Bool
	var clients sync.WaitGroup
	for client := range 4 {
		clients.Go(func() {
			for i := 0; !over.Load(); i++ {
				target := fmt.Sprintf("/%d/%d", client, i/2)
				if r, err := p.try(http.MethodGet, target, ""); err != nil || r.body != target || r.hasCache("hit") != (i%2 == 1) {
					t.Errorf("request %d for %s: %v, %v", i, target, r, err)
					return
				}
			}
		})
	}
	defer clients.Wait()
	defer over.Store(true)
	for i := range 20 {
		p.reload(site(o.addr, fmt.Sprintf("retries = %d", i%3)), autoRule, managerOn).wantStatus(http.StatusOK)
	}
}

func TestRollingAFileBackUndoesNoPurge(t *testing.T) {
	t.Parallel()
	o, p := startManaged(t, numbered(hourFresh))
	rollBackAfter := func(between func()) *response {
		p.reload(site(o.addr), autoRule, "key = 'host.path'", managerOn).wantStatus(http.StatusOK)
		between()
		p.reload(site(o.addr), autoRule, managerOn).wantStatus(http.StatusOK)
		return p.get("/page")
	}
	p.get("/page").wantBody("1")
	rollBackAfter(func() {}).wantBody("1")
	rollBackAfter(func() { p.do("PURGE", "/page", "") }).wantBody("2")
}
