// Package flowtest runs the flow for tests, on real loops and zones, with no sockets and a clock that
// moves only when it is told to. The test plays both the clients and the origin:
//
//	h := flowtest.New(t, `ttl = "1m"`)
//	client := h.Get("/a")
//	h.Call().Respond(200, "hello")
//	client.Expect(200, "hello")
//
// Each action returns when the loops have done all that follows from it. After the test, any clients that
// remain leave, and then nothing may be left: no open call, no pin or flight, and nothing taken from a budget.
package flowtest

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"larder/internal/base/budget"
	"larder/internal/config/load"
	"larder/internal/flow"
	"larder/internal/flow/admin"
	"larder/internal/flow/fetch"
	"larder/internal/flow/filter/transcode"
	"larder/internal/flow/request"
	"larder/internal/flow/route"
	"larder/internal/flow/routing"
	"larder/internal/observe/logs"
	"larder/internal/observe/stats"
	"larder/internal/rules/policy"
	"larder/internal/store/cache"
	"larder/internal/store/zone"
	"larder/netpoll"
)

const (
	// Route begins a route to the fake origin.
	Route = "[[route]]\nupstream = \"site\"\n"
	// Upstream begins the table of that origin. Nothing connects to its address.
	Upstream = "\n[upstream.site]\nservers = \"192.0.2.1:80\"\n"
	// Rule begins a rule of the route before it.
	Rule = "\n[[route.rule]]\n"
	// PartSize is that of the default zone.
	PartSize = 64 << 10
	// StreamCalls is the bound of routing.Parts.StreamCalls.
	StreamCalls = 2

	defaultZone = "\n[zone.default]\nmemory = \"16m\"\npart_size = \"64k\"\n"
	loopCount   = 2
	// quietRounds is how often each loop must have emptied its mailbox, with no client or call touched, to count
	// as idle. It covers the wake-ups that pass unseen from one fetch or fill to the next.
	quietRounds = 3
	// patience bounds the real time that a test waits for work off the loops. Only a failing test spends it.
	patience = 20 * time.Second
)

// A Harness is a proxy without its protocols and transports. Only the test's goroutine uses it.
type Harness struct {
	// Sender sends from the first loop, each request on a connection of its own.
	Sender
	// Manager serves the manager's requests, if the configuration has one.
	Manager *Manager

	t       testing.TB
	now     time.Time
	loops   []*loop
	routing *routing.Routing
	codecs  *transcode.Pool
	jobs    *admin.Jobs
	clients []*Client
	taken   int // calls that Call has returned

	mu     sync.Mutex
	calls  []*Call
	panics []string // that the loops have logged, and no Call has ordered
}

// A loop is also its own origin.Origin.
type loop struct {
	*netpoll.Loop
	h       *Harness
	worker  *flow.Worker
	barrier *netpoll.Task
	passed  chan struct{}
	touches int // uses of its clients and calls
}

// New starts a proxy. text is its configuration, to which a listener, Upstream and a zone of 16 MiB are
// added where it has none. Text that has no route begins with the keys of the one rule of Route.
func New(t testing.TB, text string) *Harness {
	t.Helper()
	// Zones sweep by the real clock, which must not get ahead of this one.
	h := &Harness{t: t, now: time.Now().Add(time.Hour).Truncate(time.Second), Manager: &Manager{HandlerFunc: http.NotFound}, codecs: transcode.NewPool(transcode.DefaultBudget)}
	h.Sender = Sender{h: h, allowance: unlimited}
	parts := h.open(complete(text))
	h.jobs = admin.NewJobs(context.Background(), slog.New(slog.DiscardHandler))
	for index := range loopCount {
		h.loops = append(h.loops, h.startLoop(index))
	}
	for _, r := range parts.Config.Routes {
		var target routing.Target
		for _, l := range h.loops {
			if target.Stats = append(target.Stats, new(stats.Route)); r.Upstream != nil {
				target.Origins = append(target.Origins, l)
			}
		}
		if target.Servers = target.Origins; r.Upstream != nil {
			target.Refreshes = budget.New(int64(r.Upstream.MaxRefreshes))
		}
		parts.Targets = append(parts.Targets, target)
	}
	latest := new(atomic.Pointer[routing.Routing])
	h.routing = routing.New(parts, route.New(parts.Config), latest, true)
	latest.Store(h.routing)
	h.Settle()
	t.Cleanup(h.audit)
	return h
}

func complete(text string) string {
	if !strings.Contains(text, "[[route]]") {
		text = Route + Rule + text
	}
	if !strings.Contains(text, "[upstream.site]") {
		text += Upstream
	}
	if !strings.Contains(text, "[zone.default]") {
		text += defaultZone
	}
	return text + "\n[[listener]]\nbind = \"127.0.0.1:0\"\n"
}

func (h *Harness) open(text string) routing.Parts {
	h.t.Helper()
	cfg, err := load.Parse("flowtest.toml", []byte(text))
	if err != nil {
		h.t.Fatal(err)
	}
	parts := routing.Parts{Config: cfg, Listeners: []*routing.ListenerLoad{{}}, StreamCalls: budget.New(StreamCalls), Buffers: budget.New(request.MaxBuffered)}
	if cfg.Manager != nil {
		parts.Manager = h.Manager
	}
	for _, c := range cfg.Zones {
		z, err := zone.Open(zone.Options{Name: c.Name, Memory: c.Memory, PartSize: c.PartSize, Keep: c.KV, Tags: cache.TagHashes})
		if err != nil {
			h.t.Fatal(err)
		}
		h.t.Cleanup(func() { z.Close() })
		parts.Caches = append(parts.Caches, cache.New(z, c.KV))
	}
	return parts
}

func (h *Harness) startLoop(index int) *loop {
	inner, err := netpoll.NewLoop(slog.New(slog.NewTextHandler(panicLog{h}, nil)))
	if err != nil {
		h.t.Fatal(err)
	}
	l := &loop{Loop: inner, h: h, worker: flow.NewWorker(inner, index, logs.Discard(), h.codecs, h.jobs), passed: make(chan struct{}, 1)}
	l.barrier = l.NewTask(action(func() { l.passed <- struct{}{} }))
	ended := make(chan error)
	go func() { ended <- l.Run() }()
	h.t.Cleanup(func() {
		l.Stop()
		if err := <-ended; err != nil {
			h.t.Error(err)
		}
	})
	return l
}

// An action is a netpoll.Handler made of one function.
type action func()

func (a action) Run() { a() }
func (action) Abort() {}

type panicLog struct{ h *Harness }

func (l panicLog) Write(line []byte) (int, error) {
	l.h.mu.Lock()
	defer l.h.mu.Unlock()
	if text := string(line); !strings.Contains(text, orderedPanic) {
		l.h.panics = append(l.h.panics, strings.NewReplacer(`\n`, "\n", `\t`, "\t").Replace(text))
	}
	return len(line), nil
}

// Settle returns when the loops have nothing more to do. Work off the loops may still be going on.
func (h *Harness) Settle() {
	for quiet := 0; quiet < quietRounds; quiet++ {
		for _, l := range h.loops {
			l.barrier.Wake()
			<-l.passed
			l.Call(func() {
				if l.SetTime(h.now); l.touches > 0 {
					l.touches, quiet = 0, -1
				}
			})
		}
	}
}

// do runs f on the loop, and then all that follows from it.
func (l *loop) do(f func()) {
	l.Call(f)
	l.h.Settle()
}

// WhileBusy keeps the loop with this index from all its work during f, which uses none of its clients and calls.
func (h *Harness) WhileBusy(index int, f func()) {
	all, busy, free := h.loops, make(chan struct{}), make(chan struct{})
	all[index].Post(func() { close(busy); <-free })
	<-busy
	h.loops = slices.Delete(slices.Clone(all), index, index+1)
	defer func() {
		close(free)
		h.loops = all
		h.Settle()
	}()
	f()
}

// Advance moves the clock on.
func (h *Harness) Advance(d time.Duration) {
	h.now = h.now.Add(d)
	for _, l := range h.loops {
		l.Call(func() { l.SetTime(h.now) })
	}
	h.Settle()
}

// await reports whether done has come true. It may depend on work off the loops, such as a job or a codec's.
func (h *Harness) await(done func() bool) bool {
	for limit := time.Now().Add(patience); !done(); runtime.Gosched() {
		if h.Settle(); h.t.Failed() || time.Now().After(limit) || h.panicked() {
			return done()
		}
	}
	return true
}

func (h *Harness) panicked() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.panics) > 0
}

// Store gets a response into the cache, by a request that misses.
func (h *Harness) Store(target, body string, fields ...string) {
	h.t.Helper()
	c := h.Get(target)
	h.Call().Respond(200, body, fields...)
	c.Expect(200, body)
}

// Cache returns that of the first route.
func (h *Harness) Cache() *cache.Cache { return h.routing.Cache(h.routing.Table.Routes[0]) }

// ExpectRefreshes checks how much of the first route's budget for fetches without waiters is in use.
func (h *Harness) ExpectRefreshes(want int64) {
	h.t.Helper()
	if got := h.routing.Targets[0].Refreshes.Used(); got != want {
		h.t.Fatalf("%d of the budget for refreshes are in use, want %d", got, want)
	}
}

// A Warming is a request for warming that is under way.
type Warming struct {
	h      *Harness
	cancel context.CancelFunc
	result chan fetch.Warmed
}

// Warm begins to warm a target, from a goroutine as the manager does.
func (h *Harness) Warm(target string) *Warming {
	ctx, cancel := context.WithCancel(context.Background())
	h.t.Cleanup(cancel)
	w := &Warming{h, cancel, make(chan fetch.Warmed, 1)}
	go func() {
		w.result <- h.loops[0].worker.Warm(ctx, h.routing, &url.URL{Scheme: "http", Host: host, Path: target})
	}()
	return w
}

// Cancel ends the warming's context.
func (w *Warming) Cancel() { w.cancel() }

// Done reports whether there is a result.
func (w *Warming) Done() bool { return len(w.result) > 0 }

// Result waits for the warming to end.
func (w *Warming) Result() fetch.Warmed {
	w.h.t.Helper()
	if !w.h.await(w.Done) {
		w.h.t.Fatal("the warming does not end")
	}
	w.h.Settle()
	return <-w.result
}

func (h *Harness) audit() {
	for _, c := range h.clients {
		c.loop.Call(c.close)
	}
	h.Settle()
	if !h.await(func() bool { return len(h.leftovers()) == 0 }) {
		h.t.Errorf("after the test: %s", strings.Join(h.leftovers(), "; "))
	}
	for _, c := range h.allCalls()[h.taken:] {
		h.t.Errorf("the origin has had a request that the test did not expect: %s", c)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, text := range h.panics {
		h.t.Error(text)
	}
}

func (h *Harness) leftovers() (found []string) {
	note := func(left bool, format string, args ...any) {
		if left {
			found = append(found, fmt.Sprintf(format, args...))
		}
	}
	for _, c := range h.allCalls() {
		note(!c.isClosed(), "the call for %s is open", c)
	}
	for _, c := range h.routing.Caches {
		audit := c.Audit()
		note(audit != cache.Audit{}, "a cache has %+v", audit)
	}
	for _, target := range h.routing.Targets {
		if b := target.Refreshes; b != nil {
			note(b.Used() != 0, "%d refreshes are charged", b.Used())
		}
	}
	note(h.routing.StreamCalls.Used() != 0, "%d calls of streams are charged", h.routing.StreamCalls.Used())
	note(h.jobs.Busy(), "a job is running")
	note(roomIn(h.codecs) != roomIn(transcode.NewPool(transcode.DefaultBudget)), "a codec's stream is open")
	return found
}

// roomIn returns how many more streams a pool would open.
func roomIn(p *transcode.Pool) (count int) {
	for {
		s := p.Encode(policy.Gzip, func() {})
		if s == nil {
			return count
		}
		defer s.Close()
		count++
	}
}

// Body returns a text of that size in which no stretch of a few bytes occurs twice.
func Body(size int) string {
	text := make([]byte, 0, size+32)
	for len(text) < size {
		text = fmt.Appendf(text, "this is byte %018d\n", len(text))
	}
	return string(text[:size])
}

// mismatch holds a head against wanted fields, and says what is wrong. "Name:" wants that field to be absent.
func mismatch(head string, fields []string) string {
	for _, want := range fields {
		if absent := strings.HasSuffix(want, ":"); absent && strings.Contains(head, "\r\n"+want) {
			return fmt.Sprintf("want no %s in\n%s", want, head)
		} else if !absent && !strings.Contains(head, "\r\n"+want+"\r\n") {
			return fmt.Sprintf("want %s in\n%s", want, head)
		}
	}
	return ""
}

func headOf(firstLine string, fields []string) []byte {
	return []byte(strings.Join(append([]string{firstLine}, fields...), "\r\n") + "\r\n\r\n")
}

// spoil overwrites bytes whose loan has ended, as a connection's next input would.
func spoil(p []byte) {
	for i := range p {
		p[i] = '#'
	}
}
