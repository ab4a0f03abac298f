package e2e

import (
	"fmt"
	"maps"
	"path/filepath"
	"strings"
	"testing"
)

// wantReason checks an error that the proxy made itself: a status and one line of plain text.
func (r *response) wantReason(status int) *response {
	r.t.Helper()
	line := strings.TrimSpace(r.body)
	if kind := r.Header.Get("Content-Type"); !strings.HasPrefix(kind, "text/plain") || line == "" || strings.Contains(line, "\n") {
		r.t.Errorf("%s: body %s of type %q, want one line of plain text", r.label, excerpt(r.body), kind)
	}
	return r.wantStatus(status)
}

// wantShares sends as many requests as want adds up to, and counts the bodies that come back.
func wantShares(p *larder, want map[string]int) {
	p.t.Helper()
	c, got := p.dial(), map[string]int{}
	for _, n := range want {
		for range n {
			got[c.send(rawHead("GET /")).response().body]++
		}
	}
	if !maps.Equal(got, want) {
		p.t.Errorf("the answers are %v, want %v", got, want)
	}
}

func TestOriginConnectionOutlivesItsClients(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, echoRequest)
	p := start(t, site(o.addr))

	for range 20 {
		p.dial().send(rawHead("POST /", "Content-Length: 2", "Connection: close"), "hi").response().wantBody("POST / hi")
		p.dial().send("GET / HTTP/1.0\r\nHost: example.test\r\n\r\n").response().wantBody("GET /")
	}
	if n := o.conns.Load(); n > 2 {
		t.Errorf("40 requests in a row took %d connections, want at most one for each loop", n)
	}
}

func TestOriginConnectionIsDroppedWhenTheOriginSaysClose(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, func(c *wire) {
		rawReply("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok")(c)
		c.stall()
	})

	wantShares(start(t, site(o.addr)), map[string]int{"ok": 3})
}

func TestUnixUpstream(t *testing.T) {
	t.Parallel()
	o := newOriginAt(t, "unix:"+filepath.Join(t.TempDir(), "o.sock"), echoRequest)

	start(t, site(o.addr)).do("POST", "/", "hi").wantBody("POST / hi")
}

func TestUpstreamGivenByName(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))

	start(t, site(strings.Replace(o.addr, "127.0.0.1", "localhost", 1))).get("/").wantBody("ok")
}

func TestRoundRobinFollowsTheWeights(t *testing.T) {
	t.Parallel()
	a, b, c := newOrigin(t, reply("a")), newOrigin(t, reply("b")), newOrigin(t, reply("c"))
	p := start(t, siteOf(fmt.Sprintf(`%q, %q, { address = %q, weight = 3 }`, a.addr, b.addr, c.addr)))

	wantShares(p, map[string]int{"a": 10, "b": 10, "c": 30})
}

func TestDownAndBackupServersRestWhileAnotherWorks(t *testing.T) {
	t.Parallel()
	active, resting := newOrigin(t, reply("active")), newOrigin(t, reply("resting"))

	for _, state := range []string{"down", "backup"} {
		p := start(t, siteOf(fmt.Sprintf(`{ address = %q, %s = true }, %q`, resting.addr, state, active.addr)))
		wantShares(p, map[string]int{"active": 10})
	}
}

func TestBackupServerTakesOver(t *testing.T) {
	t.Parallel()
	backup := newOrigin(t, reply("backup"))

	for _, down := range []bool{true, false} {
		p := start(t, siteOf(fmt.Sprintf(`{ address = %q, down = %t }, { address = %q, backup = true }`,
			reservedAddr(t), down, backup.addr)))
		wantShares(p, map[string]int{"backup": 10})
	}
}

func TestRefusedConnectionIsRetriedElsewhereWithTheBodyIntact(t *testing.T) {
	t.Parallel()
	body := pattern{1, mib}
	o := newOrigin(t, verifyUpload(body))
	p := start(t, siteOf(fmt.Sprintf("%q, %q, %q", reservedAddr(t), reservedAddr(t), o.addr)))

	for range 6 {
		p.open("POST", "/", body.reader()).finish().wantBody("intact")
	}
	o.wantCount(6)
}

func TestRetriesCanBeTurnedOff(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	c := start(t, siteOf(fmt.Sprintf("%q, %q", reservedAddr(t), o.addr), "retries = 0")).dial()

	first, second := c.send(rawHead("GET /")).response(), c.send(rawHead("GET /")).response()
	if first.StatusCode != 502 && second.StatusCode != 502 {
		t.Errorf("the statuses are %d and %d, want a 502 for the refusing server's turn", first.StatusCode, second.StatusCode)
	}
	o.wantCount(1)
}

func TestRefusingOriginGives502UntilItIsBack(t *testing.T) {
	t.Parallel()
	addr := reservedAddr(t)
	p := start(t, site(addr), autoRule)

	p.get("/").wantReason(502).wantCache("fwd", "!stored")
	newOriginAt(t, addr, reply("back"))
	eventually(t, "the origin is used again", func() bool { return p.get("/").body == "back" })
}

func TestNoServerToTryGives503(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	p := start(t, siteOf(fmt.Sprintf(`{ address = %q, down = true }`, o.addr)))

	p.get("/").wantReason(503)
	o.wantCount(0)
}

func TestSilentOriginGives504(t *testing.T) {
	t.Parallel()
	for name, sent := range map[string]string{"nothing": "", "half a head": "HTTP/1.1 200 OK\r\nContent-"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o := newRawOrigin(t, func(c *wire) {
				rawReply(sent)(c)
				c.stall()
			})
			start(t, site(o.addr, `timeout = "300ms"`)).get("/").wantReason(504)
		})
	}
}

func TestOriginThatStallsInTheBodyCutsTheResponse(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, func(c *wire) {
		rawReply("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n")(c)
		c.stall()
	})

	start(t, site(o.addr, `timeout = "2s"`)).open("GET", "/", nil).wantNext("half").wantCut()
}

func TestOriginsOwnErrorIsPassedOnAndNotRetried(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, replyStatus(503, "closed for stocktaking", "Retry-After: 5"))

	start(t, site(o.addr)).get("/").wantStatus(503).wantBody("closed for stocktaking").wantHeader("Retry-After", "5")
	o.wantCount(1)
}

// closesOnReuse answers one request, and hangs up on the next as if its idle time had just run out.
func closesOnReuse(c *wire) {
	rawReply("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")(c)
	c.request()
}

func TestGetIsRetriedWhenTheOriginClosesAReusedConnection(t *testing.T) {
	t.Parallel()
	o := newRawOrigin(t, closesOnReuse)

	wantShares(start(t, site(o.addr)), map[string]int{"ok": 10})
	o.wantCount(19)
}

func TestPostIsNeverSentTwice(t *testing.T) {
	t.Parallel()
	for _, body := range []string{"", "order=1"} {
		o := newRawOrigin(t, closesOnReuse)
		c := start(t, site(o.addr)).dial()

		c.send(rawHead("GET /")).response().wantBody("ok")
		c.send(rawHead("POST /pay", fmt.Sprint("Content-Length: ", len(body))), body).response().wantReason(502)
		o.wantCount(2)
	}
}

func TestConnectionThatTheOriginClosedWhileIdleIsNotUsed(t *testing.T) {
	t.Parallel()
	idle := newGate(t)
	o := newRawOrigin(t, func(c *wire) {
		rawReply("HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")(c)
		idle.wait()
	})
	p := start(t, site(o.addr))
	c := p.dial()
	c.send(rawHead("GET /")).response().wantBody("ok")

	pooled := p.descriptors()
	idle.open()
	eventually(t, "the proxy closes its end", func() bool { return p.descriptors() < pooled })
	c.send(rawHead("POST /", "Content-Length: 2"), "hi").response().wantBody("ok")
}
