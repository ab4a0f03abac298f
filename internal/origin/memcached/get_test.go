package memcached

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"larder/internal/config"
	"larder/netpoll"
)

// A rig is a pool on a running loop, before one server that answers each key as a script says.
type rig struct {
	t           *testing.T
	loop        *netpoll.Loop
	pool        *Pool
	connections atomic.Int64
}

// hangUp at the end of a scripted reply closes the connection.
const hangUp = "<close>"

func newRig(t *testing.T, timeout time.Duration, script func(key string) string) *rig {
	return newRawRig(t, timeout, func(conn net.Conn) { serveScript(conn, script) })
}

func newRawRig(t *testing.T, timeout time.Duration, serve func(net.Conn)) *rig {
	log := slog.New(slog.DiscardHandler)
	listener, listenErr := net.Listen("tcp", "127.0.0.1:0")
	loop, err := netpoll.NewLoop(log)
	if err := errors.Join(listenErr, err); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close(); loop.Stop() })
	address := config.Address{Network: "tcp", Addr: listener.Addr().String()}
	r := &rig{t: t, loop: loop, pool: NewGroup(t.Context(), &config.Memcached{
		Servers:     []config.MemcachedServer{{Address: address, Dial: address, Weight: 1}},
		WeightScale: 1, ConnectTimeout: time.Minute, Timeout: timeout,
	}, log).NewPool(loop)}
	go func() { _ = loop.Run() }()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			r.connections.Add(1)
			go func() { defer conn.Close(); serve(conn) }()
		}
	}()
	return r
}

func serveScript(conn net.Conn, script func(string) string) {
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		reply, last := strings.CutSuffix(script(strings.TrimPrefix(lines.Text(), "get ")), hangUp)
		if _, err := io.WriteString(conn, reply); err != nil || last {
			return
		}
	}
}

// page is the value of a key that is its own size, a slash and any text; other keys have none.
func page(key string) string {
	digits, _, _ := strings.Cut(key, "/")
	size, err := strconv.Atoi(digits)
	if err != nil {
		return "miss"
	}
	return strings.Repeat(key, size/len(key)+1)[:size]
}

func honest(key string) string {
	if value := page(key); value != "miss" {
		return fmt.Sprintf("VALUE %s 0 %d\r\n%s%s", key, len(value), value, valueEnd)
	}
	return "END\r\n"
}

// A reader takes a value as a client does. Its outcome is the value, "miss", or a failure's reason.
type reader struct {
	Get
	task    *netpoll.Task
	body    []byte
	stalled bool // it takes nothing, and its outcome is "found"
	outcome chan string
}

func (r *reader) Run() {
	_, found, done, failure := r.Result()
	switch {
	case !done:
	case failure != nil:
		r.end(failure.Reason)
	case !found:
		r.end("miss")
	case r.stalled:
		r.task.Close()
		r.outcome <- "found"
	default:
		p, err := r.Peek()
		for ; len(p) > 0; p, err = r.Peek() {
			r.body = append(r.body, p...)
			r.Discard(len(p))
		}
		if errors.Is(err, io.EOF) {
			r.end(string(r.body))
		} else if err != nil {
			r.end(r.failure.Reason)
		}
	}
}

func (r *reader) Abort() { r.end("panic") }

func (r *reader) end(outcome string) {
	r.Close()
	r.task.Close()
	r.outcome <- outcome
}

// start begins all the gets in one turn, so that they share a link. A key that ends in "/stall" is never read.
func (r *rig) start(keys ...string) (readers []*reader) {
	r.loop.Call(func() {
		for _, key := range keys {
			c := &reader{outcome: make(chan string, 1), stalled: strings.HasSuffix(key, "/stall")}
			c.task = r.loop.NewTask(c)
			c.Start(r.pool, c.task, []byte(key))
			r.loop.Wake(c.task)
			readers = append(readers, c)
		}
	})
	return readers
}

func (r *rig) want(c *reader, want string) {
	r.t.Helper()
	select {
	case got := <-c.outcome:
		if got != want {
			r.t.Fatalf("got %.60q (%d bytes), want %.60q (%d bytes)", got, len(got), want, len(want))
		}
	case <-time.After(30 * time.Second):
		r.t.Fatalf("no outcome, want %.60q", want)
	}
}

func TestBadRepliesAreFailures(t *testing.T) {
	large := strings.Repeat("x", maxCopied+1)
	largeLine := fmt.Sprintf("VALUE k 0 %d\r\n", len(large))
	for name, c := range map[string]struct{ reply, want string }{
		"another key":      {"VALUE j 0 1\r\nx" + valueEnd, errMalformed.Reason},
		"an error line":    {"SERVER_ERROR out of memory\r\n", errMalformed.Reason},
		"over a gibibyte":  {fmt.Sprintf("VALUE k 0 %d\r\n", maxValue+1), errMalformed.Reason},
		"too long":         {"VALUE k 0 1\r\nxy" + valueEnd, errMalformed.Reason},
		"large, too long":  {largeLine + large + "y" + valueEnd, errMalformed.Reason},
		"cut":              {"VALUE k 0 2\r\nx" + hangUp, errClosed.Reason},
		"large, cut":       {largeLine + large + hangUp, errClosed.Reason},
		"silent":           {"", errTimeout.Reason},
		"large, stalled":   {largeLine + "x", errTimeout.Reason},
		"serialised":       {"VALUE k 3 1\r\nx" + valueEnd, "miss"},
		"large serialised": {strings.Replace(largeLine, " 0 ", " 1 ", 1) + large + valueEnd, "miss"},
	} {
		t.Run(name, func(t *testing.T) {
			timeout := time.Minute
			if c.want == errTimeout.Reason {
				timeout = 20 * time.Millisecond
			}
			r := newRig(t, timeout, func(string) string { return c.reply })
			reader := r.start("k")[0]
			r.want(reader, c.want)
			if len(reader.body) >= len(large) {
				t.Error("a broken value was handed out to its last byte")
			}
		})
	}
}

func TestAServerErrorFailsOnlyItsOwnGet(t *testing.T) {
	r := newRig(t, time.Minute, func(key string) string {
		if key == "bad" {
			return "SERVER_ERROR out of memory\r\n"
		}
		return honest(key)
	})
	readers := r.start("3/a", "bad", "3/b")
	for i, want := range []string{"3/a", errMalformed.Reason, "3/b"} {
		r.want(readers[i], want)
	}
}

func TestKeysThatMemcachedCannotHoldAreNeverSent(t *testing.T) {
	r := newRig(t, time.Minute, honest)
	longest := "1/" + strings.Repeat("k", maxKey-2)
	for _, c := range r.start("", "1/a 1/b", "1/a\r\nflush_all", "1/\x00", longest+"k") {
		r.want(c, "miss")
	}
	if n := r.connections.Load(); n != 0 {
		t.Errorf("%d connections were opened", n)
	}
	r.want(r.start(longest)[0], "1")
}

func TestAConnectionClosedAsItIsReusedIsTriedOnceMore(t *testing.T) {
	var asked atomic.Int64
	r := newRig(t, time.Minute, func(key string) string {
		if n := asked.Add(1); n == 2 || n > 3 {
			return hangUp
		}
		return honest(key)
	})
	for _, want := range []string{"3/a", "3/a", errClosed.Reason} {
		r.want(r.start("3/a")[0], want)
	}
}

func TestStalledReadersHoldUpNobody(t *testing.T) {
	r := newRig(t, time.Minute, honest)
	readers := r.start("900/stall", "3/a", "8000000/stall", "3/b", "70000/c", "none")
	for i, want := range []string{"found", "3/a", "found", "3/b", page("70000/c"), "miss"} {
		r.want(readers[i], want)
	}
}

func TestConnectionsAreSharedAndReused(t *testing.T) {
	r := newRig(t, time.Minute, honest)
	for _, c := range r.start(strings.Fields(strings.Repeat("3/a ", maxDepth))...) {
		r.want(c, "3/a")
	}
	for range 3 {
		r.want(r.start("200000/a")[0], page("200000/a"))
	}
	if n := r.connections.Load(); n != 1 {
		t.Errorf("%d connections were opened, want 1", n)
	}
}

func TestPoolsAreBounded(t *testing.T) {
	r := newRig(t, time.Minute, func(string) string { return "" })
	readers := r.start(strings.Fields(strings.Repeat("k ", maxShared*maxDepth+1))...)
	r.want(readers[len(readers)-1], errBusy.Reason)

	r = newRig(t, time.Minute, func(key string) string { return "VALUE " + key + " 0 100000\r\n" })
	for range maxLent {
		r.want(r.start("/stall")[0], "found")
	}
	r.want(r.start("/stall")[0], errBusy.Reason)
}

func TestRandomGetsReceiveTheirOwnValues(t *testing.T) {
	r, random := newRig(t, time.Minute, honest), rand.New(rand.NewPCG(1, 2))
	for round := range 40 {
		sizes := []string{"none", "0", "1", "1024", "30000", "65536", "65537", "200000"}[:min(5+round/8, 8)]
		keys := make([]string, 1+random.IntN(100))
		for i := range keys {
			keys[i] = fmt.Sprintf("%s/%d.%d", sizes[random.IntN(len(sizes))], round, i)
		}
		readers, closed := r.start(keys...), random.IntN(len(keys))
		r.loop.Call(func() {
			for _, c := range readers[closed:min(closed+5, len(keys))] {
				c.Close()
				c.task.Close()
			}
		})
		for i, c := range readers {
			if i < closed || i >= closed+5 {
				r.want(c, page(keys[i]))
			}
		}
	}
}

// A repeater gets one key again and again.
type repeater struct {
	Get
	task  *netpoll.Task
	key   []byte
	left  int
	ended chan bool // whether the last get found its value
}

func (r *repeater) Run() {
	_, found, done, _ := r.Result()
	if !done {
		return
	}
	pool := r.pool
	r.Close()
	if r.left--; found && r.left > 0 {
		r.Start(pool, r.task, r.key)
	} else {
		r.ended <- found
	}
}

func (r *repeater) Abort() { r.ended <- false }

func TestAGetDoesNotAllocate(t *testing.T) {
	const gets = 1000
	reply := []byte(honest("1024/a"))
	r := newRawRig(t, time.Minute, func(conn net.Conn) {
		for lines := bufio.NewScanner(conn); lines.Scan(); {
			_, _ = conn.Write(reply)
		}
	})
	c := &repeater{key: []byte("1024/a"), ended: make(chan bool, 1)}
	c.task = r.loop.NewTask(c)
	allocations := testing.AllocsPerRun(1, func() {
		r.loop.Post(func() { c.left = gets; c.Start(r.pool, c.task, c.key) })
		if !<-c.ended {
			t.Fatal("the value was not found")
		}
	})
	if allocations > gets/10 {
		t.Errorf("%d gets allocate %v times", gets, allocations)
	}
}
