package pool

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"larder/internal/config/load"
	"larder/internal/origin"
	"larder/internal/origin/group"
	"larder/internal/origin/resolve"
	"larder/netpoll"
)

var discard = slog.New(slog.DiscardHandler)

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

func groupOf(t *testing.T, text string) *group.Group {
	t.Helper()
	cfg, err := load.Parse("c.toml", []byte("[[route]]\nupstream = 'u'\n[upstream.u]\n"+text))
	noError(t, err)
	return group.New(t.Context(), cfg.Upstreams[0], discard)
}

// poolsOf returns the pools of n new, running loops.
func poolsOf(t *testing.T, g *group.Group, n int) []*Pool {
	t.Helper()
	var loops []*netpoll.Loop
	for range n {
		loop, err := netpoll.NewLoop(discard)
		noError(t, err)
		stopped := make(chan error)
		go func() { stopped <- loop.Run() }()
		t.Cleanup(func() {
			loop.Stop()
			noError(t, <-stopped)
		})
		loops = append(loops, loop)
	}
	return New(g, loops)
}

func poolOf(t *testing.T, g *group.Group) *Pool { return poolsOf(t, g, 1)[0] }

// A server answers every request with its status, and counts its open connections.
type server struct {
	addr string
	open atomic.Int64
}

func newServer(t *testing.T, addr string, status int) *server {
	t.Helper()
	listener, err := net.Listen("tcp", addr)
	noError(t, err)
	o := &server{addr: listener.Addr().String()}
	web := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }),
		ConnState: func(_ net.Conn, state http.ConnState) {
			o.open.Add(map[http.ConnState]int64{http.StateNew: 1, http.StateClosed: -1}[state])
		},
	}
	go func() { _ = web.Serve(listener) }() // Serve always ends with an error.
	t.Cleanup(func() { web.Close() })
	return o
}

// A getter sends one request on a lease, for a response without a body. It gives up, with status 0, once it has run patience times.
type getter struct {
	Lease
	own      *netpoll.Task
	sent     bool
	patience int
	status   chan int
}

const patient = 1 << 30

func get(p *Pool, patience int) int { return getFor(p, new(origin.Request), patience) }

func getFor(p *Pool, r *origin.Request, patience int) int {
	g := &getter{patience: patience, status: make(chan int, 1)}
	p.loop.Post(func() {
		g.own = p.loop.NewTask(g)
		g.Start(p, r, Repeatable, g.own)
		g.Run()
	})
	return <-g.status
}

func (g *getter) Run() {
	g.patience--
	if status := g.step(); status != 0 || g.patience == 0 {
		g.end(status)
	}
}

func (g *getter) step() (status int) {
	socket, failure := g.Conn()
	if failure != nil {
		return failure.Status
	} else if socket == nil {
		return 0
	}
	if !g.sent {
		g.sent = true
		socket.Queue([]byte("GET / HTTP/1.1\r\nHost: a\r\n\r\n"))
	}
	_ = socket.Flush() // Reading tells of a failure.
	for !bytes.HasSuffix(socket.Input(), []byte("\r\n\r\n")) {
		if n, err := socket.Fill(); err != nil {
			return http.StatusBadGateway
		} else if n == 0 {
			return 0
		}
	}
	status, _ = strconv.Atoi(string(bytes.Fields(socket.Input())[1]))
	socket.Discard(len(socket.Input()))
	g.Keep()
	return status
}

func (g *getter) Abort() { g.status <- -1 }

func (g *getter) end(status int) {
	g.Close()
	g.own.Close()
	g.status <- status
}

func TestNewAddressIsUsedAndConnectionsToTheOldOneAreDropped(t *testing.T) {
	old := newServer(t, "127.0.0.1:0", 201)
	_, port, _ := net.SplitHostPort(old.addr)
	newServer(t, "127.0.0.2:"+port, 202)
	var answer atomic.Value
	var lookups atomic.Int64
	answerWith := func(address string) {
		answer.Store(address)
		seen := lookups.Load()
		eventually(t, "the name is looked up", func() bool { return lookups.Load() > seen+1 })
	}
	answer.Store("")
	system := resolve.System
	defer func() { resolve.System = system }()
	resolve.System = resolve.Resolver{Every: time.Millisecond, LookUp: func(context.Context, string, string) ([]netip.Addr, error) {
		lookups.Add(1)
		address, err := netip.ParseAddr(fmt.Sprint(answer.Load()))
		return []netip.Addr{address}, err
	}}
	p := poolOf(t, groupOf(t, "servers = 'app.test:"+port+"'"))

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
	a, b := newServer(t, "127.0.0.1:0", 200), newServer(t, "127.0.0.1:0", 200)
	g := groupOf(t, fmt.Sprintf("connect_timeout = 30\nservers = [{ address = %q, max_connections = 1 }, { address = %q, max_connections = 2 }]", a.addr, b.addr))
	pools := poolsOf(t, g, 3)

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
	for i, s := range g.Stats() {
		g.SetState(s.Name, group.Down)
		eventually(t, "every count is back at 0", func() bool {
			limit := &pools[0].limits[i]
			limit.mu.Lock()
			defer limit.mu.Unlock()
			return g.Stats()[i].Active == 0 && g.Queued() == 0 && limit.open == 0 && len(limit.waiters) == 0
		})
		g.SetState(s.Name, group.Ready)
	}
	// No place at a server is still taken: all three can be had at once.
	pools[0].loop.Call(func() {
		task := pools[0].loop.NewTask((*pruner)(pools[0]))
		for range 3 {
			var l Lease
			l.Start(pools[0], new(origin.Request), Tunnel, task)
			defer l.Close()
		}
		if n := g.Queued(); n != 0 {
			t.Errorf("%d calls find no place", n)
		}
	})
}

func TestASessionsConnectionDecidesTheServerAndGoesToNobodyElse(t *testing.T) {
	a, b := newServer(t, "127.0.0.1:0", 201), newServer(t, "127.0.0.1:0", 202)
	p := poolOf(t, groupOf(t, fmt.Sprintf("servers = [%q, %q]", a.addr, b.addr)))
	var second origin.ServerID
	p.loop.Call(func() {
		var s group.Selection
		for range 2 {
			s.Start(p.selector, new(origin.Request), nil)
			s.Next(nil)
			second = s.Source().ID
			s.Close()
		}
	})
	var ann origin.Session
	statuses := [...]int{
		getFor(p, &origin.Request{Session: &ann}, patient),
		getFor(p, &origin.Request{Session: &ann, Prefer: second}, patient),
		getFor(p, &origin.Request{Avoid: []origin.ServerID{second}}, patient),
	}
	if statuses != [...]int{201, 201, 201} || a.open.Load() != 2 {
		t.Errorf("the statuses are %v, on %d connections", statuses, a.open.Load())
	}
}

func TestSessionsEndInAnyOrderAndTheRestAreStillPruned(t *testing.T) {
	o := newServer(t, "127.0.0.1:0", 200)
	g := groupOf(t, fmt.Sprintf("servers = %q", o.addr))
	p, sessions := poolOf(t, g), make([]origin.Session, 6)
	for i := range sessions {
		getFor(p, &origin.Request{Session: &sessions[i]}, patient)
	}
	for _, i := range []int{0, 5, 3} {
		p.loop.Call(sessions[i].Close)
	}
	getFor(p, &origin.Request{Session: &sessions[0]}, patient) // Its client has left.
	getFor(p, &origin.Request{Session: &sessions[4]}, patient)
	eventually(t, "three connections are left", func() bool { return o.open.Load() == 3 })
	g.Retire()
	eventually(t, "none is left", func() bool { return o.open.Load() == 0 })
}

// A tunneller hijacks its lease's connection.
type tunneller struct {
	Lease
	release chan func()
}

func (u *tunneller) Run() {
	if socket, _ := u.Conn(); socket != nil {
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
	g := groupOf(t, fmt.Sprintf("max_queue = 0\nservers = [{ address = %q, max_connections = 1 }]", newServer(t, "127.0.0.1:0", 200).addr))
	p, u := poolOf(t, g), &tunneller{release: make(chan func(), 1)}
	before := get(p, patient) // Its idle connection has to make way.
	p.loop.Post(func() {
		u.Start(p, new(origin.Request), Tunnel, p.loop.NewTask(u))
		u.Run()
	})
	release := <-u.release
	during := get(p, patient)
	p.loop.Call(release)
	if after := get(p, patient); before != 200 || during != 503 || after != 200 {
		t.Errorf("the statuses before, during and after the tunnel are %d, %d and %d", before, during, after)
	}
}
