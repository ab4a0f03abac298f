package e2e

import (
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
)

func (p *larder) awaitHealth(server, want string) {
	p.t.Helper()
	eventually(p.t, server+" is "+want, func() bool { return p.upstreamStats().Servers[server].Health == want })
}

func hangsUp(c *wire) { c.request() }

func TestHTTPCheckTakesAServerOutAndBackWithOneLogLineEach(t *testing.T) {
	t.Parallel()
	var sick atomic.Bool
	a := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/health" && sick.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
		_, _ = w.Write([]byte("a"))
	})
	_, backup := lettered(t, "b", nil, "backup = true")
	p := start(t, siteOf(serverEntry("a", a.addr)+backup, `check = { path = "/health", interval = "20ms", timeout = "10s" }`), managerOn)

	sick.Store(true)
	p.awaitHealth("a", "failing")
	wantShares(p, map[string]int{"b": 4})
	a.awaitCount(a.count() + 3)
	sick.Store(false)
	p.awaitHealth("a", "up")
	wantShares(p, map[string]int{"a": 4})
	eventually(t, "each change is logged once", func() bool {
		return strings.Count(p.log.String(), "server is down") == 1 && strings.Count(p.log.String(), "server is up") == 1
	})
}

func TestTCPCheckCanTakeTheLastServerOut(t *testing.T) {
	t.Parallel()
	addr := reservedAddr(t)
	p := start(t, siteOf(serverEntry("a", addr), `check = { interval = "20ms", timeout = "10s" }`), managerOn)

	p.awaitHealth("a", "failing")
	p.get("/").wantReason(503)
	o := newOriginAt(t, addr, reply("back"))
	p.awaitHealth("a", "up")
	p.get("/").wantBody("back")
	o.wantCount(1)
}

func TestCheckOfASilentServerTimesOut(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, (*wire).stall)

	start(t, siteOf(serverEntry("a", o.addr), `check = { path = "/", interval = "20ms" }`), managerOn).awaitHealth("a", "failing")
}

func TestFailingServerRestsButTheLastOneNever(t *testing.T) {
	t.Parallel()
	bad := newRawOrigin(t, hangsUp)
	good, entry := lettered(t, "b", nil, "max_fails = 1")
	p := start(t, siteOf(serverEntry("a", bad.addr, "max_fails = 2", "fail_timeout = '1h'")+entry), managerOn)

	wantShares(p, map[string]int{"b": 12})
	bad.wantCount(2)
	p.awaitHealth("a", "resting")
	good[0].kill()
	for range 3 {
		p.get("/").wantReason(502)
	}
	if b := p.upstreamStats().Servers["b"]; b.Health != "up" || b.Failures != 3 {
		t.Errorf("the last server has %+v", b)
	}
}

func TestServerIsTriedAgainAfterItsRest(t *testing.T) {
	t.Parallel()
	addr := reservedAddr(t)
	_, other := lettered(t, "b", nil)
	p := start(t, siteOf(serverEntry("a", addr, "max_fails = 1", "fail_timeout = '200ms'")+other))

	p.get("/").wantBody("b")
	newOriginAt(t, addr, reply("a"))
	eventually(t, "a is used again", func() bool { return p.get("/").body == "a" })
}

func TestClientsFaultIsNotTheServers(t *testing.T) {
	t.Parallel()
	origins, servers := lettered(t, "ab", nil, "max_fails = 1")
	impatient := newRawOrigin(t, func(c *wire) { c.requestHead() })
	p := start(t, siteOf(servers+serverEntry("c", impatient.addr, "max_fails = 1")), managerOn)

	cut := p.dial().send(rawHead("PUT /", "Content-Length: 9"), "half")
	origins[0].awaitCount(1)
	cut.closeWrite().response().wantStatus(400)
	garbled := p.dial().send(rawHead("PUT /", "Transfer-Encoding: chunked"), "1\r\na\r\n")
	origins[1].awaitCount(1)
	garbled.send("zz\r\n").response().wantStatus(400)
	p.dial().send(rawHead("POST /", "Content-Length: 9"), "slow").response().wantStatus(502)
	for name, s := range p.upstreamStats().Servers {
		if s.Failures != 0 || s.Health != "up" {
			t.Errorf("%s has %+v", name, s)
		}
	}
}

func TestWhatIsSentToAnotherServer(t *testing.T) {
	t.Parallel()
	beginsToAnswer := rawReply("HTTP/1.1 200 OK\r\n")
	silent := func(c *wire) {
		c.request()
		c.stall()
	}
	for name, c := range map[string]struct {
		first        func(*wire)
		method, body string
		status       int
	}{
		"GET":                 {hangsUp, "GET", "", 200},
		"GET after a timeout": {silent, "GET", "", 200},
		"short PUT":           {hangsUp, "PUT", "text", 200},
		"long PUT":            {hangsUp, "PUT", strings.Repeat("x", 200_000), 502},
		"POST":                {hangsUp, "POST", "order=1", 502},
		"empty POST":          {hangsUp, "POST", "", 502},
		"POST that times out": {silent, "POST", "order=1", 504},
		"half an answer":      {beginsToAnswer, "GET", "", 502},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first, second := newRawOrigin(t, c.first), newOrigin(t, echoRequest)
			p := start(t, siteOf(serverEntry("a", first.addr)+serverEntry("b", second.addr), `timeout = "1s"`))

			if r := p.do(c.method, "/", c.body).wantStatus(c.status); c.status == 200 {
				r.wantBody(strings.TrimSpace(c.method + " / " + c.body))
			} else {
				second.wantCount(0)
			}
			first.wantCount(1)
		})
	}
}

func TestKillingOneOfThreeOriginsUnderWrkGivesNoError(t *testing.T) {
	t.Parallel()
	_, servers := lettered(t, "ab", nil)
	var served atomic.Int64
	var victim atomic.Pointer[origin]
	victim.Store(newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if served.Add(1) == 50 {
			victim.Load().kill()
		}
		reply("c")(w, r)
	}))
	p := start(t, siteOf(servers+serverEntry("c", victim.Load().addr)), managerOn)

	report := runPeer(t, "wrk", "-t1", "-c32", "-d2s", "--timeout", "30s", p.url("/"))
	if !regexp.MustCompile(`\b[1-9]\d* requests in`).MatchString(report) ||
		strings.Contains(report, "Socket errors") || strings.Contains(report, "Non-2xx") {
		t.Errorf("wrk reports:\n%s", report)
	}
	if c := p.upstreamStats().Servers["c"]; c.Failures == 0 {
		t.Errorf("the origin was not missed: %+v", c)
	}
}
