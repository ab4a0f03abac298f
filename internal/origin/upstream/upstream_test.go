package upstream

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"larder/httpparse"
	"larder/internal/config/load"
	"larder/internal/origin/resolve"
	"larder/netpoll"
)

var quiet = slog.New(slog.DiscardHandler)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for end := time.Now().Add(20 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func groupOf(t *testing.T, text string) *Group {
	t.Helper()
	cfg, err := load.Parse("c.toml", []byte("[[route]]\nupstream = 'u'\n[upstream.u]\n"+text))
	noError(t, err)
	return newGroup(cfg.Upstreams[0], quiet)
}

// poolOf returns a pool on a new, running loop.
func poolOf(t *testing.T, g *Group) *Pool {
	t.Helper()
	loop, err := netpoll.NewLoop(quiet)
	noError(t, err)
	p, ended := g.NewPool(loop), make(chan error)
	go func() { ended <- loop.Run() }()
	t.Cleanup(func() {
		loop.Stop()
		noError(t, <-ended)
	})
	return p
}

// An origin answers every request with its status, and counts its open connections.
type origin struct {
	addr string
	open atomic.Int64
}

func newOrigin(t *testing.T, addr string, status int) *origin {
	t.Helper()
	listener, err := net.Listen("tcp", addr)
	noError(t, err)
	o := &origin{addr: listener.Addr().String()}
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }),
		ConnState: func(_ net.Conn, state http.ConnState) {
			o.open.Add(map[http.ConnState]int64{http.StateNew: 1, http.StateClosed: -1}[state])
		},
	}
	go func() { _ = server.Serve(listener) }() // Serve always ends with an error.
	t.Cleanup(func() { server.Close() })
	return o
}

// A getter drives one call. It gives up, with status 0, once it has run patience times.
type getter struct {
	Call
	own      *netpoll.Task
	patience int
	status   chan int
}

func get(p *Pool, patience int) int {
	g := &getter{patience: patience, status: make(chan int, 1)}
	g.Request = Request{Head: []byte("GET / HTTP/1.1\r\nHost: a\r\n\r\n"), Idempotent: true}
	p.loop.Post(func() {
		g.own = p.loop.NewTask(g)
		g.Start(p, g.own)
		g.Run()
	})
	return <-g.status
}

const patient = 1 << 30

func (g *getter) Run() {
	g.patience--
	switch r, failure := g.Response(); {
	case r != nil:
		g.end(r.Status)
	case failure != nil:
		g.end(failure.Status)
	case g.patience == 0:
		g.end(0)
	}
}

func (g *getter) Abort() { g.status <- -1 }

func (g *getter) end(status int) {
	g.Close()
	g.own.Close()
	g.status <- status
}

func TestNewAddressIsUsedAndConnectionsToTheOldOneAreDropped(t *testing.T) {
	old := newOrigin(t, "127.0.0.1:0", 201)
	_, port, _ := net.SplitHostPort(old.addr)
	newOrigin(t, "127.0.0.2:"+port, 202)
	var answer atomic.Value
	var lookups atomic.Int64
	answerWith := func(address string) {
		answer.Store(address)
		seen := lookups.Load()
		eventually(t, "the name is looked up", func() bool { return lookups.Load() > seen+1 })
	}
	answer.Store("")
	g := groupOf(t, "servers = 'app.test:"+port+"'")
	g.watch(t.Context(), resolve.Resolver{Every: time.Millisecond, LookUp: func(context.Context, string, string) ([]netip.Addr, error) {
		lookups.Add(1)
		address, err := netip.ParseAddr(fmt.Sprint(answer.Load()))
		return []netip.Addr{address}, err
	}})
	p := poolOf(t, g)

	for _, step := range []struct {
		answer string
		status int
		open   int64
	}{{"", 503, 0}, {"127.0.0.1", 201, 1}, {"", 201, 1}, {"127.0.0.2", 202, 0}} {
		answerWith(step.answer)
		if step.open == 0 {
			eventually(t, "no connection to the old address is left", func() bool { return old.open.Load() == 0 })
		}
		if got := get(p, patient); got != step.status || old.open.Load() != step.open {
			t.Fatalf("%+v: status %d, with %d connections to the first address", step, got, old.open.Load())
		}
	}
}

func TestLimitsHoldAndNothingLeaksWhenCallsGiveUpAtAnyStage(t *testing.T) {
	a, b := newOrigin(t, "127.0.0.1:0", 200), newOrigin(t, "127.0.0.1:0", 200)
	g := groupOf(t, fmt.Sprintf("connect_timeout = 30\nservers = [{ address = %q, max_connections = 1 }, { address = %q, max_connections = 2 }]", a.addr, b.addr))
	g.watch(t.Context(), resolve.System)
	pools := []*Pool{poolOf(t, g), poolOf(t, g), poolOf(t, g)}

	var clients sync.WaitGroup
	for seed := range uint64(8) {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 150 {
				patience := []int{1, 2, 3, patient, patient}[random.IntN(5)]
				if status := get(pools[random.IntN(len(pools))], patience); status != 200 && status != 0 {
					t.Errorf("status %d", status)
				}
			}
		})
	}
	clients.Wait()
	eventually(t, "idle connections are within the limits", func() bool { return a.open.Load() <= 1 && b.open.Load() <= 2 })
	for i, s := range g.servers {
		g.SetState(s.Name, Down)
		eventually(t, "every count is back at 0", func() bool {
			active := g.Stats()[i].Active
			g.mu.Lock()
			defer g.mu.Unlock()
			return active == 0 && s.busy == 0 && s.sockets == 0 && len(s.cramped)+len(g.queue) == 0
		})
	}
}

func TestBusyLoopKeepsTheSharesByItself(t *testing.T) {
	g := groupOf(t, "servers = ['127.0.0.1:1', { address = '127.0.0.1:2', weight = 3 }]")
	g.watch(t.Context(), resolve.System)
	c := &Call{pool: poolOf(t, g)}
	c.pool.calls = ownTurnsFrom
	g.mu.Lock() // It must not be needed.
	defer g.mu.Unlock()
	var picks [2]int
	for range 40 {
		picks[c.chooseUncounted(time.Time{})]++
	}
	if picks != [2]int{10, 30} {
		t.Errorf("the picks are %v", picks)
	}
}

func TestChoosingAllocatesNothing(t *testing.T) {
	var req httpparse.Request
	_, err := new(httpparse.HeadParser).Request(&req, []byte("GET /a?b HTTP/1.1\r\nHost: a\r\nCookie: a=b; SRV=c\r\n\r\n"), 1024)
	noError(t, err)
	src := netip.MustParseAddrPort("127.0.0.1:9")
	for method := range strings.FieldsSeq("roundrobin leastconn random source uri hdr(host)") {
		g := groupOf(t, "servers = ['127.0.0.1:1', '127.0.0.1:2']\nsticky_cookie = 'SRV'\nbalance = '"+method+"'")
		g.watch(t.Context(), resolve.System)
		c := &Call{pool: poolOf(t, g)}
		if n := testing.AllocsPerRun(100, func() {
			c.pool.Aim(&c.Request, &req, src, src)
			g.credit(g.servers[c.chooseUncounted(time.Time{})])
		}); n != 0 {
			t.Errorf("%s allocates %v times", method, n)
		}
	}
}

// A tunneller hijacks its call's connection.
type tunneller struct {
	Call
	release chan func()
}

func (u *tunneller) Run() {
	if ok, _ := u.Connected(); ok {
		conn, release := u.Hijack()
		u.task.Close()
		u.Close()
		u.release <- func() {
			conn.Close()
			release()
		}
	}
}

func (*tunneller) Abort() {}

func TestTunnelCountsAgainstItsServerUntilItIsReleased(t *testing.T) {
	g := groupOf(t, fmt.Sprintf("max_queue = 0\nservers = [{ address = %q, max_connections = 1 }]", newOrigin(t, "127.0.0.1:0", 200).addr))
	g.watch(t.Context(), resolve.System)
	p, u := poolOf(t, g), &tunneller{release: make(chan func(), 1)}
	before := get(p, patient) // Its idle connection has to make way.
	p.loop.Post(func() {
		u.Raw = true
		u.Start(p, p.loop.NewTask(u))
		u.Run()
	})
	release := <-u.release
	during := get(p, patient)
	p.loop.Call(release)
	if after := get(p, patient); before != 200 || during != 503 || after != 200 {
		t.Errorf("the statuses before, during and after the tunnel are %d, %d and %d", before, during, after)
	}
}
