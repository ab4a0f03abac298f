package e2e

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// A tunnel is open from the scenario, through the server, to the scenario.
type tunnel struct {
	*larder
	near, far *wire
	unused    int // the server's descriptors before it opened
}

const switched = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"

func upgradeHead(target string) string {
	return rawHead("GET "+target, "Connection: Upgrade", "Upgrade: websocket")
}

// eachTunnel runs a scenario on a TCP listener and on an upgraded connection, with a line for [server] and one
// for the upstream.
func eachTunnel(t *testing.T, server, upstream string, scenario func(*testing.T, tunnel)) {
	t.Parallel()
	t.Run("tcp", func(t *testing.T) {
		t.Parallel()
		o := newFarEnd(t)
		p := start(t, "[server]", server, tcpSite(o.addr), upstream)
		unused := p.descriptors()
		scenario(t, tunnel{p, p.dial(), o.accept(), unused})
	})
	t.Run("upgrade", func(t *testing.T) {
		t.Parallel()
		o := newFarEnd(t)
		p := start(t, "[server]", server, site(o.addr, upstream))
		unused := p.descriptors()
		near, far := p.dial().send(upgradeHead("/")), o.accept()
		far.request()
		far.send(switched)
		near.responseHead("GET").wantStatus(http.StatusSwitchingProtocols)
		scenario(t, tunnel{p, near, far, unused})
	})
}

// eachDirection is eachTunnel once from either end.
func eachDirection(t *testing.T, scenario func(t *testing.T, p tunnel, from, to *wire)) {
	t.Parallel()
	t.Run("up", func(t *testing.T) {
		eachTunnel(t, "", "", func(t *testing.T, p tunnel) { scenario(t, p, p.near, p.far) })
	})
	t.Run("down", func(t *testing.T) {
		eachTunnel(t, "", "", func(t *testing.T, p tunnel) { scenario(t, p, p.far, p.near) })
	})
}

func (p tunnel) wantReleased() {
	p.t.Helper()
	eventually(p.t, "both sockets are closed", func() bool { return p.descriptors() <= p.unused })
}

func TestATunnelPassesAHalfCloseOn(t *testing.T) {
	eachDirection(t, func(_ *testing.T, p tunnel, from, to *wire) {
		from.send("question").closeWrite()
		to.wantNext("question").wantEnd().send("answer")
		from.wantNext("answer")
		to.send("more").Close()
		from.wantNext("more").wantEnd()
		p.wantReleased()
	})
}

func TestATunnelPassesAResetOnBehindTheLastBytes(t *testing.T) {
	eachDirection(t, func(_ *testing.T, p tunnel, from, to *wire) {
		to.send("hello")
		from.wantNext("hello").send("go away").abort()
		to.wantNext("go away").wantReset()
		p.wantReleased()
	})
}

func TestAResetEndsAHalfClosedTunnel(t *testing.T) {
	eachDirection(t, func(_ *testing.T, p tunnel, from, to *wire) {
		from.closeWrite()
		to.wantEnd()
		from.abort()
		p.wantReleased()
	})
}

func TestAResetEndsATunnelWhoseOtherPeerDoesNotRead(t *testing.T) {
	eachTunnel(t, "", "", func(t *testing.T, p tunnel) {
		var taken tally
		p.far.pour(taken.of(pattern{1, gib}.reader()))
		settled(t, taken.Load)
		p.far.abort()
		p.wantReleased()
	})
}

func TestATunnelHoldsBackBothSendersAndLosesNothing(t *testing.T) {
	eachTunnel(t, "", "", func(t *testing.T, p tunnel) {
		up, down := pattern{1, 48*mib + 1}, pattern{2, 48*mib + 2}
		var taken tally
		p.near.pour(taken.of(up.reader()))
		p.far.pour(taken.of(down.reader()))
		if n := settled(t, taken.Load); n > 48*mib {
			t.Errorf("%d MiB were taken while nobody read", n/mib)
		}
		noError(t, up.check(p.far.in, 0))
		noError(t, down.check(p.near.in, 0))
		p.wantReleased()
		p.wantMemoryWithin(0)
	})
}

func TestTunnelTimeoutCutsOnlyAnIdleTunnel(t *testing.T) {
	eachTunnel(t, `client_timeout = "1s"`, `tunnel_timeout = "3s"`, func(_ *testing.T, p tunnel) {
		for range 3 {
			time.Sleep(1100 * time.Millisecond)
			p.far.send("tick")
			p.near.wantNext("tick")
		}
		p.near.wantReset()
		p.far.wantReset()
	})
}

func TestSIGTERMWaitsForATunnel(t *testing.T) {
	eachTunnel(t, `drain_timeout = "10m"`, "", func(t *testing.T, p tunnel) {
		p.terminate()
		eventually(t, "the drain begins", func() bool { return strings.Contains(p.log.String(), "msg=draining") })
		time.Sleep(300 * time.Millisecond) // An idle HTTP connection would be closed by now.
		p.near.send("still here").closeWrite()
		p.far.wantNext("still here").wantEnd().Close()
		p.near.wantEnd()
		p.wantExit(0)
	})
}

func TestDrainTimeoutResetsATunnel(t *testing.T) {
	eachTunnel(t, `drain_timeout = "100ms"`, "", func(_ *testing.T, p tunnel) {
		p.far.send("open")
		p.near.wantNext("open")
		p.terminate()
		p.wantExit(0)
		p.near.wantReset()
		p.far.wantReset()
	})
}

func TestTCPModeBalancesAndPassesOverADeadServer(t *testing.T) {
	t.Parallel()
	named := func(name string) string { return newRawOrigin(t, func(c *wire) { c.send(name) }).addr }
	p := start(t, tcpSite(named("a"), reservedAddr(t), named("b")))
	seen := map[byte]int{}
	for range 12 {
		name, err := p.dial().in.ReadByte()
		noError(t, err)
		seen[name]++
	}
	if seen['a'] < 3 || seen['b'] < 3 {
		t.Errorf("the servers answered %v", seen)
	}
}

func TestTCPModeResetsAClientThatNoServerTakes(t *testing.T) {
	t.Parallel()
	wantTurnedAway(t, start(t, tcpSite(reservedAddr(t))).addr)
}

func TestTCPConnectionsCountTowardsMaxConnections(t *testing.T) {
	t.Parallel()
	o := newFarEnd(t)
	p := start(t, "[server]", "max_connections = 1", "loops = 1", tcpSite(o.addr))
	first, far := p.dial(), o.accept()
	wantTurnedAway(t, p.addr)
	first.abort()
	far.wantReset()
	p.dial().send("next")
	o.accept().wantNext("next")
}

func TestATunnelKeepsItsPlaceAtItsServer(t *testing.T) {
	t.Parallel()
	o := newFarEnd(t)
	limited := strings.Replace(tcpSite("SERVER"), "'SERVER'", "{ address = '"+o.addr+"', max_connections = 1 }", 1)
	p := start(t, limited, `queue_timeout = "10m"`)
	first, far := p.dial(), o.accept()
	p.dial().send("queued").closeWrite()
	time.Sleep(100 * time.Millisecond)
	if len(o.accepted) > 0 {
		t.Fatal("the server has two connections")
	}
	first.Close()
	far.wantEnd().Close()
	o.accept().wantNext("queued").wantEnd()
}

func TestTCPModeJoinsUnixSockets(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	o := newFarEndAt(t, "unix:"+filepath.Join(dir, "o"))
	p := start(t, tcpSiteAt("unix:"+filepath.Join(dir, "l"), "", o.addr))
	p.dial().send("sent and gone").Close()
	o.accept().wantNext("sent and gone").wantEnd()

	body := pattern{3, mib}
	near, far := p.dial(), o.accept()
	go func() {
		defer far.Close()
		_, _ = far.Write([]byte(body.slice(0, body.size))) // The reader judges the outcome.
	}()
	noError(t, body.check(near.in, 0))
}
