package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
)

// lettered starts origins that answer with the letters of names, and lists them as servers of those names.
// Each holds a request for /hold until the gate opens.
func lettered(t *testing.T, names string, hold *gate, keys ...string) (origins []*origin, servers string) {
	t.Helper()
	for name := range strings.SplitSeq(names, "") {
		o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/hold" {
				hold.wait()
			}
			reply(name)(w, r)
		})
		origins, servers = append(origins, o), servers+serverEntry(name, o.addr, keys...)
	}
	return origins, servers
}

func serverEntry(name, addr string, keys ...string) string {
	return "{ " + strings.Join(append([]string{fmt.Sprintf("name = %q, address = %q", name, addr)}, keys...), ", ") + " },"
}

type upstreamStats struct {
	Queued  int
	Servers map[string]struct {
		State, Health              string
		Active, Requests, Failures int
	}
}

func (p *larder) upstreamStats() upstreamStats {
	p.t.Helper()
	var stats struct{ Upstreams map[string]upstreamStats }
	noError(p.t, json.Unmarshal([]byte(p.get("/larder/stats").body), &stats))
	return stats.Upstreams["app"]
}

func (p *larder) setServer(name, state string) *response {
	p.t.Helper()
	return p.do(http.MethodPost, "/larder/servers/app/"+name, "", "state: "+state)
}

func TestSequentialRequestsAlternateWhicheverLoopTakesThem(t *testing.T) {
	t.Parallel()
	_, servers := lettered(t, "abc", nil)
	p := start(t, siteOf(servers))

	got := ""
	for range 9 {
		got += p.dial().send(rawHead("GET /")).response().body // Connections that stay open go to both loops.
	}
	if got != "abcabcabc" {
		t.Errorf("the answers are %s", got)
	}
}

func TestLeastConnAvoidsTheBusyServerOnEveryLoop(t *testing.T) {
	t.Parallel()
	origins, servers := lettered(t, "ab", newGate(t))
	p := start(t, siteOf(servers, `balance = "leastconn"`), managerOn)
	p.ask("GET /hold")
	origins[0].awaitCount(1)

	for range 6 {
		p.dial().send(rawHead("GET /")).response().wantBody("b")
		eventually(t, "b is idle", func() bool { return p.upstreamStats().Servers["b"].Active == 0 })
	}
}

func TestRandomFollowsTheWeights(t *testing.T) {
	t.Parallel()
	light, first := lettered(t, "a", nil)
	_, second := lettered(t, "b", nil, "weight = 3")
	p := start(t, siteOf(first+second, `balance = "random"`))

	for range 400 {
		p.get("/")
	}
	if n := light[0].count(); n < 50 || n > 150 {
		t.Errorf("a quarter of the weight got %d of 400 requests", n)
	}
}

func TestNodesAgreeOnHashesAndOnlyALostServersKeysMove(t *testing.T) {
	t.Parallel()
	for method, request := range map[string]string{
		"uri": "/page?n=%d|X-A: 1", "rendezvous": "/%d|X-A: 1", "hdr(X-User)": "/|x-user: %d", "source": "/|X-Forwarded-For: 192.0.2.%d",
	} {
		origins, servers := lettered(t, "abc", nil)
		config := siteOf(servers, fmt.Sprintf("balance = %q", method)) + "\n[server]\ntrusted_proxies = ['127.0.0.1']"
		places := func(p *larder) (got string) {
			for key := range 40 {
				target, field, _ := strings.Cut(fmt.Sprintf(request, key), "|")
				got += p.get(target, field).body
			}
			return got
		}
		p := start(t, config)
		first, second := places(p), places(start(t, config))
		if first != second || !strings.Contains(first, "a") || !strings.Contains(first, "b") || !strings.Contains(first, "c") {
			t.Errorf("%s: two nodes place keys at %s and %s", method, first, second)
		}
		origins[0].kill()
		if after := places(p); !regexp.MustCompile("^" + strings.ReplaceAll(first, "a", "[bc]") + "$").MatchString(after) {
			t.Errorf("%s: keys at %s move to %s", method, first, after)
		}
	}
}

func TestRequestsWithoutTheHashedHeaderTakeTurns(t *testing.T) {
	t.Parallel()
	_, servers := lettered(t, "ab", nil)

	wantShares(start(t, siteOf(servers, `balance = "hdr(X-User)"`)), map[string]int{"a": 3, "b": 3})
}

func (r *response) stickyCookie() string {
	r.t.Helper()
	found := regexp.MustCompile(`^(SRV=[0-9a-f]{16}); Path=/; HttpOnly$`).FindStringSubmatch(r.Header.Get("Set-Cookie"))
	if found == nil {
		r.t.Fatalf("%s: Set-Cookie is %q", r.label, r.Header.Values("Set-Cookie"))
	}
	return "Cookie: other=1; " + found[1]
}

func TestStickyCookieHoldsThroughDrainAndChangesWithTheServer(t *testing.T) {
	t.Parallel()
	_, servers := lettered(t, "ab", nil)
	p := start(t, siteOf(servers, `sticky_cookie = "SRV"`), managerOn)

	cookie := p.get("/", "Cookie: SRV=unknown").wantBody("a").stickyCookie()
	for _, state := range []string{"ready", "ready", "drain"} {
		p.setServer("a", state).wantStatus(200)
		p.get("/", cookie).wantBody("a").wantHeader("Set-Cookie")
	}
	wantShares(p, map[string]int{"b": 4})
	p.setServer("a", "down")
	cookie = p.get("/", cookie).wantBody("b").stickyCookie()
	p.setServer("a", "ready")
	for range 3 {
		p.get("/", cookie).wantBody("b").wantHeader("Set-Cookie")
	}
}

func TestStickyCookieIsNotStored(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, reply("ok", hourFresh)).addr, `sticky_cookie = "SRV"`), autoRule)

	p.get("/").wantCache("stored").stickyCookie()
	p.get("/").wantCache("hit").wantHeader("Set-Cookie")
}

func TestManagerSetsServerStates(t *testing.T) {
	t.Parallel()
	_, first := lettered(t, "a", nil, "down = true")
	socket := newOriginAt(t, "unix:"+t.TempDir()+"/o.sock", reply("b"))
	p := start(t, siteOf(fmt.Sprintf("%s %q", first, socket.addr)), managerOn)

	wantShares(p, map[string]int{"b": 2})
	p.setServer(socket.addr, "down").wantStatus(200)
	p.get("/").wantReason(503)
	p.setServer("a", "ready").wantStatus(200)
	wantShares(p, map[string]int{"a": 3})
	if s := p.upstreamStats().Servers; s["a"].Requests != 3 || s["a"].State != "ready" || s[socket.addr].State != "down" {
		t.Errorf("the statistics are %+v", s)
	}
	p.setServer("a", "off").wantReason(400)
	p.setServer("z", "down").wantReason(404)
	p.do(http.MethodPost, "/larder/servers/none/a", "", "state: down").wantReason(404)
}

// enqueue sends a request that has to wait, as the nth in the queue.
func (p *larder) enqueue(n int, fields ...string) call {
	p.t.Helper()
	c := p.ask(fmt.Sprint("GET /", n), fields...)
	eventually(p.t, "the request is queued", func() bool { return p.upstreamStats().Queued == n })
	return c
}

func TestQueueIsBoundedAndFirstComeAndLeavesBackupsAlone(t *testing.T) {
	t.Parallel()
	hold := newGate(t)
	origins, servers := lettered(t, "a", hold, "max_connections = 1")
	_, backup := lettered(t, "b", nil, "backup = true")
	p := start(t, siteOf(servers+backup, "max_queue = 4", "queue_timeout = 60"), managerOn)
	clients := []call{p.ask("GET /hold")}
	origins[0].awaitCount(1)

	for n := 1; n <= 4; n++ {
		clients = append(clients, p.enqueue(n))
	}
	p.get("/").wantReason(503)
	hold.open()
	for n, c := range clients {
		c.response().wantBody("a")
		if got := origins[0].requests()[n].target; n > 0 && got != fmt.Sprint("/", n) {
			t.Errorf("request %d at the origin is %s", n, got)
		}
	}
}

func TestQueueTimesOut(t *testing.T) {
	t.Parallel()
	origins, servers := lettered(t, "a", newGate(t), "max_connections = 1")
	p := start(t, siteOf(servers, `queue_timeout = "100ms"`))
	p.ask("GET /hold")
	origins[0].awaitCount(1)

	p.get("/").wantReason(503)
	origins[0].wantCount(1)
}

func TestQueueFollowsServerStates(t *testing.T) {
	t.Parallel()
	origins, servers := lettered(t, "a", newGate(t), "max_connections = 1")
	_, spare := lettered(t, "b", nil, "down = true")
	p := start(t, siteOf(servers+spare, "queue_timeout = 600"), managerOn)
	p.ask("GET /hold")
	origins[0].awaitCount(1)

	waiting := p.enqueue(1)
	p.setServer("b", "ready")
	waiting.response().wantBody("b")
	p.setServer("b", "down")
	waiting = p.enqueue(1)
	p.setServer("a", "down")
	waiting.response().wantReason(503)
}

func TestIdleConnectionOfAnotherLoopCountsAgainstTheLimit(t *testing.T) {
	t.Parallel()
	turn := make(chan struct{}, 1)
	o := newRawOrigin(t, func(c *wire) { // It serves a connection only once the one before is closed.
		turn <- struct{}{}
		defer func() { <-turn }()
		for {
			rawReply("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")(c)
		}
	})
	p := start(t, siteOf(serverEntry("a", o.addr, "max_connections = 1"), `timeout = "5s"`))

	for range 6 {
		p.dial().send(rawHead("GET /")).response().wantBody("ok")
	}
}

func TestEachClientGetsItsOwnProxyHeaderAndChecksSendOneToo(t *testing.T) {
	t.Parallel()
	checks := make(chan string, 1)
	o := newRawOrigin(t, func(c *wire) {
		header, _ := c.in.ReadString('\n')
		for {
			r, err := http.ReadRequest(c.in)
			if err != nil {
				return
			}
			if r.URL.Path == "/health" {
				checks <- header
			}
			c.send(fmt.Sprintf("HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s", len(header), header))
		}
	})
	p := start(t, site(o.addr, `send_proxy = "v1"`, `check = { path = "/health", interval = "1h" }`))

	port := func(addr string) string { return strings.TrimPrefix(addr, "127.0.0.1:") }
	for range 4 {
		c := p.dial()
		want := fmt.Sprintf("PROXY TCP4 127.0.0.1 127.0.0.1 %s %s\r\n", port(c.LocalAddr().String()), port(p.addr))
		c.send(rawHead("GET /")).response().wantBody(want)
	}
	if got := receive(t, "a check", checks); !strings.HasPrefix(got, "PROXY TCP4 127.0.0.1 127.0.0.1 ") || !strings.HasSuffix(got, " "+port(o.addr)+"\r\n") {
		t.Errorf("the check begins with %q", got)
	}
}
