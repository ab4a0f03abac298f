package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// A link forwards connections to a server, until it is cut.
type link struct {
	addr string

	mu    sync.Mutex
	down  bool
	conns []net.Conn
}

func newLink(t *testing.T, to string) *link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	noError(t, err)
	l := &link{addr: listener.Addr().String()}
	t.Cleanup(func() { listener.Close(); l.cut() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			l.forward(near, to)
		}
	}()
	return l
}

func (l *link) forward(near net.Conn, to string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	far, err := net.Dial("tcp", to)
	if err != nil {
		near.Close()
		return
	}
	for _, pair := range [][2]net.Conn{{near, far}, {far, near}} {
		if l.down {
			pair[0].Close()
			continue
		}
		l.conns = append(l.conns, pair[0])
		go func() { _, _ = io.Copy(pair[0], pair[1]); pair[0].Close() }()
	}
}

func (l *link) cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		conn.Close()
	}
	l.down, l.conns = true, nil
}

func (l *link) mend() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.down = false
}

// onDisk is a site whose objects, and whose values under /kv/, outlast the process.
func onDisk(t *testing.T, o *origin) string {
	const zone = "[zone.%s]\nmemory = '8m'\ndir = %q\ndisk = '64m'\n"
	return strings.Join([]string{
		fmt.Sprintf(zone+zone, "default", t.TempDir(), "kv", t.TempDir()), valueRoute, "key = 'GET.uri'\ndisk = 'on'", site(o.addr), autoRule,
	}, "\n")
}

// restart starts the file of a process that has ended, and waits for its disks.
func (p *larder) restart(config string) *larder {
	p.t.Helper()
	next := start(p.t, config)
	next.awaitIndexes()
	return next
}

func TestANodeKilledDuringPurgesServesNoneOfThePurgedObjects(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	config := onDisk(t, o) + "\n" + r.member("c")
	a, b, c := start(t, site(o.addr), autoRule, r.member("a")), start(t, site(o.addr), autoRule, r.member("b")), start(t, config)
	doomed := urlsUnder("old", 60)
	all := slices.Concat(doomed, urlsUnder("kept", 5), []string{"x/ruled"})
	a.putRule("extra", `{"route": "site", "path": "/ruled"}`).wantStatus(http.StatusCreated)
	wantGoneOn([]*larder{a, b, c}, "the start", all, all...)
	catchUp(c) // which syncs its disk
	for i, url := range doomed {
		if i == len(doomed)/3 {
			c.kill()
			r.cli("EVAL", "for i = 1, 2000 do redis.call('XADD', KEYS[1], '*', 'op', 'purge', 'prefix', '/other/' .. i) end", "1", "{larder}:stream")
		}
		switch path := url[1:]; i % 3 {
		case 0:
			a.do("PURGE", path, "", "Host: x").wantStatus(http.StatusOK)
		case 1:
			b.purge("tag: " + strings.TrimPrefix(path, "/old/"))
		default:
			r.add("op", "purge", "path", path)
		}
	}
	b.putRule("extra", `{"path": "/ruled", "ttl": 99}`).wantStatus(http.StatusOK)
	c = c.restart(config)
	c.wantGone("a restart", all, append(doomed, "x/ruled")...)
	c.get("/larder/rules/extra").wantText(`"99s"`)
	c.wantSamples(map[string]float64{"cluster_gaps_total": 0})
}

func TestRedisRestartedEmptyMakesCachesStaleAndKeepsValuesAndRules(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	lines := []string{valueRoute, site(o.addr), autoRule}
	a, b, c := r.nodes(lines...)
	nodes, all := []*larder{a, b, c}, urlsUnder("a", 3)
	a.putRule("extra", `{"route": "site", "path": "/ruled"}`).wantStatus(http.StatusCreated)
	wantGoneOn(nodes, "the start", all, all...)
	b.put("/kv/a", "value")

	// A node without the rules is the first to reach the new Redis, after an application.
	for _, p := range nodes {
		noError(t, p.cmd.Process.Signal(syscall.SIGSTOP))
	}
	r.kill()
	r.start(t)
	r.add("op", "adjust", "name", "all", "ttl", "77m")
	d := start(t, append(lines, r.member("d"))...)
	for _, p := range nodes {
		noError(t, p.cmd.Process.Signal(syscall.SIGCONT))
	}
	for _, p := range append(nodes, d) {
		eventually(t, "the node has both changes", func() bool {
			rules := p.get("/larder/rules").body
			return strings.Contains(rules, `"extra"`) && strings.Contains(rules, `"77m"`)
		})
	}
	catchUp(nodes...)
	for _, p := range nodes {
		p.visit(all[0]).wantCache("fwd=stale")
		p.wantSamples(map[string]float64{"cluster_gaps_total": 1})
	}
	b.wantValue("/kv/a", "value")
	c.purge("name: *")
	wantGoneOn(nodes, "a purge in the new epoch", all, all...)
}

func TestADiskWhosePositionIsUnknownCountsAsStale(t *testing.T) {
	t.Parallel()
	for name, meanwhile := range map[string]func(r *redisServer, p *larder, alone string){
		"trimmed": func(r *redisServer, _ *larder, _ string) {
			r.add("op", "purge", "tag", "none")
			r.add("op", "purge", "tag", "none")
			r.cli("XTRIM", "{larder}:stream", "MAXLEN", "1")
		},
		"last entry lost": func(r *redisServer, _ *larder, _ string) {
			last, _, _ := strings.Cut(r.cli("XREVRANGE", "{larder}:stream", "+", "-", "COUNT", "1"), "\n")
			r.cli("XDEL", "{larder}:stream", last)
		},
		"away":      func(r *redisServer, _ *larder, _ string) { r.kill() },
		"run alone": func(_ *redisServer, p *larder, alone string) { p.restart(alone + "\n" + managerOn).stop() },
		"other namespace": func(r *redisServer, p *larder, alone string) {
			p.restart(alone + "\n" + r.member("a") + "\nnamespace = 'other'").stop()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o, r := newOrigin(t, tagged()), newRedis(t)
			alone := onDisk(t, o)
			p := start(t, alone, r.member("a"))
			p.purge("mode: nosql", "name: *")
			p.put("/kv/a", "value")
			p.visit("x/a")
			catchUp(p)
			p.stop()
			meanwhile(r, p, alone)
			p = p.restart(alone + "\n" + r.member("a"))
			p.visit("x/a").wantCache("fwd=stale")
			p.visit("x/a").wantCache("hit")
			p.wantValue("/kv/a", "value")
		})
	}
}

func TestANodeThatIsCutOffSaysSoAndSendsItsChangesLater(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	link, lines := newLink(t, r.addr), strings.Join([]string{valueRoute, site(o.addr), autoRule}, "\n")
	a := start(t, lines, memberAt(link.addr, "a"), "queue = 4")
	b, c := start(t, lines, r.member("b")), start(t, lines, r.member("c"))
	nodes, all := []*larder{a, b, c}, []string{"x/a", "x/b", "x/c", "x/d"}
	wantGoneOn(nodes, "the start", all, all...)
	b.put("/kv/old", "before the purge")
	link.cut()
	eventually(t, "the node misses Redis", func() bool { return !a.clusterStats().Reachable })

	const alone = "the other nodes have not been reached"
	a.purge("prefix: /a").wantHeader("Purged", "1").wantHeader("Cluster", "queued").wantText(alone)
	if output := a.shell("larder purge http://x/b"); !strings.Contains(output, alone) {
		t.Errorf("larder purge prints %q", output)
	}
	a.purge("mode: nosql", "name: *")
	a.putRule("extra", `{"route": "site", "path": "/ruled", "ttl": 1}`).wantStatus(http.StatusCreated).wantText(alone)
	a.do(http.MethodDelete, "/larder", "", "prefix: /d").wantStatus(http.StatusServiceUnavailable).wantText("nothing was done")
	a.wantGone("purges of its own", all, "x/a", "x/b")
	a.get("/larder/rules/extra").wantText(`"1s"`)
	a.wantSamples(map[string]float64{"cluster_queued_changes": 4, "cluster_redis_reachable": 0})
	noError(t, a.cmd.Process.Signal(syscall.SIGUSR2))
	a.awaitLog("4 changes wait for Redis")

	b.purge("prefix: /c")
	b.putRule("extra", `{"route": "site", "path": "/ruled", "ttl": 2}`).wantStatus(http.StatusCreated)
	b.putRule("other", `{"route": "site", "path": "/other"}`).wantStatus(http.StatusCreated)
	a.put("/kv/new", "after the purge")
	b.put("/kv/new", "after the purge")
	link.mend()
	// A change keeps its place in the queue until it has come back from Redis.
	eventually(t, "the queue has room", func() bool { return a.do(http.MethodDelete, "/larder", "", "path: /none").StatusCode == http.StatusOK })
	wantGoneOn(nodes, "the return", all, all[:3]...)
	rules := a.get("/larder/rules").wantText(`"1s"`, `"other"`).body
	b.get("/larder/rules").wantBody(rules)
	b.get("/kv/old").wantStatus(http.StatusNotFound)
	a.wantValue("/kv/new", "after the purge")
	b.wantValue("/kv/new", "after the purge")
	a.wantSamples(map[string]float64{"cluster_gaps_total": 0})
}

func TestARedisThatClosesConnectionsIsNotAway(t *testing.T) {
	t.Parallel()
	r := newRedis(t)
	p := start(t, site(r.addr), r.member("a"))
	for range 5 {
		eventually(t, "the node waits for an entry", func() bool { return strings.Contains(r.cli("INFO", "clients"), "blocked_clients:1") })
		r.cli("CLIENT", "KILL", "TYPE", "normal")
		p.purge("prefix: /a").wantHeader("Cluster", "sent")
	}
	if strings.Contains(p.log.String(), "Redis is away") {
		t.Error("the node has taken a closed connection for an outage")
	}
}

func TestARedisThatHangsCostsABoundedWaitAndNoChangeIsSentTwice(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	node := func(name string) *larder {
		return start(t, site(o.addr), autoRule, strings.Replace(r.member(name), "5s", "3s", 1))
	}
	a := node("a")
	catchUp(a)
	noError(t, r.cmd.Process.Signal(syscall.SIGSTOP))
	a.purge("prefix: /once").wantHeader("Cluster", "queued")
	b := node("b")
	b.wantKept(true, "/a")
	b.purge("prefix: /lost")
	b.stop()
	b.awaitLog("are lost")
	noError(t, r.cmd.Process.Signal(syscall.SIGCONT))
	catchUp(a)
	if stream := r.cli("XRANGE", "{larder}:stream", "-", "+"); strings.Count(stream, "/once") != 1 {
		t.Errorf("the stream does not have the purge once:\n%s", stream)
	}
}
