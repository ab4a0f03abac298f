package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestIdleConnectionIsClosed(t *testing.T) {
	t.Parallel()
	c := start(t, "[server]", `client_timeout = "2s"`, site(newOrigin(t, reply("ok")).addr)).dial()

	c.send(rawHead("GET /")).response().wantBody("ok")
	c.wantClosed()
}

func TestClientThatMakesNoProgressIsDropped(t *testing.T) {
	t.Parallel()
	for name, request := range map[string]string{
		"download": rawHead("GET /"),
		"upload":   rawHead("PUT /", "Content-Length: 10") + "half",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			released := make(chan struct{}, 1)
			o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
				if _, err := io.Copy(w, io.MultiReader(r.Body, pattern{1, gib}.reader())); err != nil {
					released <- struct{}{}
				}
			})

			c := start(t, "[server]", `client_timeout = "1s"`, site(o.addr)).dial().send(request)
			receive(t, "the proxy to let go of the origin", released)
			if name == "upload" {
				c.response().wantReason(http.StatusRequestTimeout)
				c.wantClosed()
			}
		})
	}
}

func TestWaitingForTheOriginIsNotTheClientsIdleTime(t *testing.T) {
	t.Parallel()
	answer := newGate(t)
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			answer.wait()
		}
		echoRequest(w, r)
	})
	p := start(t, "[server]", `client_timeout = "1s"`, `header_timeout = "1s"`, site(o.addr))

	waiting := p.dial().send(rawHead("GET /slow"))
	o.awaitCount(1)
	// A younger connection that times out shows that the limit has passed.
	idle := p.dial().send(rawHead("GET /"))
	idle.response().wantBody("GET /")
	idle.wantClosed()
	answer.open()
	waiting.response().wantBody("GET /slow")
}

// crowd opens n connections and sends a request on each. The server is free to turn them away.
func crowd(p *larder, n int, request string) []net.Conn {
	var conns []net.Conn
	for range n {
		conn, err := net.DialTimeout("tcp", p.addr, patience)
		if err != nil {
			continue
		}
		conns = append(conns, conn)
		p.t.Cleanup(func() { conn.Close() })
		_, _ = io.WriteString(conn, request) // It may be closed already.
	}
	return conns
}

func wantServiceAfter(p *larder, crowd []net.Conn) {
	p.t.Helper()
	for _, conn := range crowd {
		conn.Close()
	}
	p.client.CloseIdleConnections()
	eventually(p.t, "a new client is served", func() bool {
		r, err := p.try("GET", "/after", "")
		return err == nil && r.StatusCode == http.StatusOK
	})
}

func TestMaxConnectionsShedsLoadAndServiceReturns(t *testing.T) {
	t.Parallel()
	answer := newGate(t)
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		answer.wait()
		echoRequest(w, r)
	})
	p := start(t, "[server]", "max_connections = 8", site(o.addr))

	first := p.dial().send(rawHead("GET /first"))
	o.awaitCount(1)
	others := crowd(p, 40, rawHead("GET /"))
	o.awaitCount(8)
	if n := settled(t, func() int64 { return int64(o.count()) }); n > 8 {
		t.Errorf("%d clients are served at once, want 8", n)
	}

	answer.open()
	first.response().wantBody("GET /first")
	wantServiceAfter(p, others)
}

func TestRunningOutOfDescriptorsShedsLoadWithoutSpinning(t *testing.T) {
	t.Parallel()
	p := start(t, site(newOrigin(t, echoRequest).addr), autoRule)
	first := p.dial()
	first.send(rawHead("GET /cached/a")).response().wantCache("stored")

	// The limit drops after start-up, so that the default max_connections does not see it coming.
	limit := uint64(p.descriptors() + 10)
	noError(t, unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: limit, Max: limit}, nil))
	others := crowd(p, 60, rawHead("GET /cached/a"))

	// A busy machine can only lower this figure.
	before, began := p.cpuTime(), time.Now()
	time.Sleep(time.Second)
	if used, passed := p.cpuTime()-before, time.Since(began); used > passed/3 {
		t.Errorf("the server used %v of CPU in %v with nothing to do", used, passed)
	}
	first.send(rawHead("GET /cached/a")).response().wantCache("hit")
	wantServiceAfter(p, others)
}

// This scenario fills much of the kernel's memory for sockets, so it runs alone.
func TestStalledDownloadsDoNotGrowMemory(t *testing.T) {
	const clients, zone = 100, 8 * mib
	body := pattern{1, gib}
	var taken tally
	o := newRawOrigin(t, func(c *wire) {
		_ = c.Conn.(*net.TCPConn).SetWriteBuffer(128 * kib) // This only saves the test some copying.
		rawReply(fmt.Sprintf("HTTP/1.1 200 OK\r\nCache-Control: no-store\r\nContent-Length: %d\r\n\r\n", body.size))(c)
		_, _ = io.Copy(c, taken.of(body.reader())) // It ends with the scenario.
	})
	p := start(t, defaultZone(zone), site(o.addr), autoRule)

	for i := range clients {
		p.dial().send(rawHead(fmt.Sprintf("GET /%d", i))).responseHead("GET").wantNext(body.slice(0, kib))
	}
	settled(t, taken.Load)
	p.wantMemoryWithin(zone)
}

func TestIdleConnectionCostsUnder2KiB(t *testing.T) {
	if raceEnabled {
		t.Skip("the race detector's own memory would drown the figure")
	}
	const warmUp, measured = 1000, 6000
	var files unix.Rlimit
	noError(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &files))
	if files.Cur < 2*(warmUp+measured)+1000 {
		t.Skipf("the open-file limit of %d is too low", files.Cur)
	}
	p := start(t, site(newOrigin(t, pattern{1, 8 * kib}.serve("Cache-Control: max-age=600")).addr), autoRule)
	connect := func(n int) {
		for range n {
			p.dial().send(rawHead("GET /", fmt.Sprintf("Cookie: c=%04000d", 0))).response().wantStatus(200)
		}
	}

	connect(warmUp)
	before := p.resident()
	connect(measured)
	if each := (p.resident() - before) / measured; each >= 2*kib {
		t.Errorf("an idle connection costs %d bytes", each)
	}
	if open := p.descriptors(); open < warmUp+measured {
		t.Errorf("only %d descriptors are open, so the figure is not for %d connections", open, warmUp+measured)
	}
}

func TestClosedConnectionsLeaveNoDescriptorsBehind(t *testing.T) {
	t.Parallel()
	// The origin keeps no connection, so none stays in the pool.
	o := newOrigin(t, pattern{1, mib}.serve("Connection: close"))
	p := start(t, site(o.addr), autoRule)
	before := p.descriptors()

	for _, request := range []string{"", "GET /half", "garbage\r\n\r\n", rawHead("GET /"), rawHead("PUT /", "Content-Length: 9") + "half"} {
		wantServiceAfter(p, crowd(p, 20, request))
	}
	p.client.CloseIdleConnections()
	eventually(t, "every connection is closed", func() bool { return p.descriptors() <= before })
}
