package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

const fromShared = "detail=shared"

// A fleet is nodes that share one origin, one Redis and a pool of two memcached servers.
type fleet struct {
	t      *testing.T
	origin *origin
	redis  *redisServer
	pool   [2]*memcachedServer
	lines  []string // added to the rule
	names  int
}

func newFleet(t *testing.T, handler http.HandlerFunc, lines ...string) *fleet {
	return &fleet{
		t: t, origin: newOrigin(t, handler), redis: newRedis(t), pool: [2]*memcachedServer{newMemcached(t), newMemcached(t)}, lines: lines,
	}
}

// join starts a node, with more lines for its zone.
func (f *fleet) join(zone ...string) *larder {
	f.t.Helper()
	return f.joinWith(larderPath, zone...)
}

func (f *fleet) joinWith(binary string, zone ...string) *larder {
	f.t.Helper()
	f.names++
	pool := fmt.Sprintf("[memcached.pool]\nservers = [%q, %q]\nketama_points = 100", f.pool[0].addr, f.pool[1].addr)
	p := startBinary(f.t, binary, slices.Concat([]string{site(f.origin.addr), autoRule}, f.lines, []string{pool, "timeout = '3s'"},
		[]string{"[zone.default]\nmemory = '32m'\nshared = 'pool'"}, zone, []string{f.redis.member(fmt.Sprint("node", f.names))})...)
	catchUp(p)
	return p
}

func (p *larder) sharedItems(result string) int {
	p.t.Helper()
	var stats struct {
		Zones map[string]struct{ Shared map[string]int }
	}
	noError(p.t, json.Unmarshal([]byte(p.get("/larder/stats").body), &stats))
	return stats.Zones["default"].Shared[result]
}

// lending waits until fetch has made the node write so many items.
func (p *larder) lending(items int, fetch func()) {
	p.t.Helper()
	before := p.sharedItems("written")
	fetch()
	eventually(p.t, "the items are written", func() bool { return p.sharedItems("written") >= before+items })
}

func TestAMissIsAnsweredFromWhatAnotherNodeFetched(t *testing.T) {
	t.Parallel()
	f := newFleet(t, numbered(hourFresh))
	a, b, c := f.join(), f.join(), f.join("dir = 'cache'")
	a.lending(1, func() { a.visit("one.test/page", replying("Age: 100")...).wantBody("1") })
	for _, p := range []*larder{b, c} {
		r := p.visit("one.test/page").wantBody("1").wantCache("hit", fromShared)
		if age := r.Header.Get("Age"); len(age) != 3 {
			t.Errorf("the age has become %s", age)
		}
		if p.visit("one.test/page").wantCache("hit").hasCache(fromShared) {
			t.Error("the object was not kept")
		}
	}
	b.visit("two.test/page").wantBody("2")
	if f.pool[0].stat("cmd_get")+f.pool[1].stat("cmd_get") != 4 {
		t.Error("the pool was not asked once for each miss")
	}
	b.get("/larder/metrics").wantText(`larder_shared_items_total{result="hit",zone="default"} 1`)
}

func TestOnlyWhatARequestMayHaveIsShared(t *testing.T) {
	t.Parallel()
	f := newFleet(t, numbered(), "set_cookie = 'strip'")
	a, b := f.join(), f.join()
	vary := replying(hourFresh, "Vary: X-Language")
	a.visit("x/private", replying("Cache-Control: private, max-age=60")...).wantBody("1")
	a.visit("x/stale", replying("Cache-Control: max-age=60", pastAge, firstTag)...).wantBody("2")
	a.lending(5, func() {
		a.visit("x/cookie", replying(hourFresh, "Set-Cookie: id=1")...).wantBody("3")
		a.visit("x/vary", append(vary, "X-Language: de")...).wantBody("4")
		a.visit("x/vary", append(vary, "X-Language: fr")...).wantBody("5")
	})
	b.visit("x/private").wantBody("6")
	b.visit("x/stale").wantBody("7")
	b.visit("x/cookie", basicAuth("a:b")).wantBody("8")
	b.visit("x/vary", "X-Language: fr").wantBody("5").wantCache(fromShared)
	b.visit("x/vary", append(vary, "X-Language: it")...).wantBody("9")
	b.visit("x/vary", "X-Language: de").wantBody("4").wantCache(fromShared)
	b.visit("x/vary", "X-Language: fr").wantBody("5").wantCache("hit")
	f.join().visit("x/cookie").wantBody("3").wantHeader("Set-Cookie")
}

func TestNodesShareThePartsThatEachHasFetched(t *testing.T) {
	t.Parallel()
	const part = 2 * mib // more than an item holds
	film := pattern{1, 3*part + 100}
	f := newFleet(t, film.film())
	a, b, c := f.join("part_size = '2m'"), f.join("part_size = '2m'"), f.join("part_size = '2m'")
	a.lending(5, func() { a.get("/film", "Host: x", "Range: bytes=10-19").wantStatus(http.StatusPartialContent) })
	b.lending(5, func() {
		b.get("/film", "Host: x", rangeField(span{2 * part, film.size})).wantBody(film.slice(2*part, film.size))
	})
	c.visit("x/film").wantPattern(film)
	f.origin.wantFetches(span{0, part}, span{2 * part, film.size}, span{part, film.size})
}

func TestAnObjectWithoutAValidatorIsSharedWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	file := pattern{2, 20*mediaPart + 1}
	f := newFleet(t, file.serve(hourFresh))
	a, b, c := f.join("part_size = '64k'"), f.join("part_size = '64k'"), f.join("part_size = '64k'")
	a.lending(22, func() { a.visit("x/file").wantPattern(file) })
	b.visit("x/file").wantCache(fromShared).wantPattern(file)
	f.origin.wantCount(1)

	m, key := f.itemOfSize(mediaPart)
	m.set(key, 0, "\x01"+strings.Repeat("damage", 100))
	c.visit("x/file").wantCache("fwd=uri-miss").wantPattern(file)
	if c.sharedItems("damaged") != 1 {
		t.Error("the damage was not counted")
	}
}

// itemOfSize finds an item that has at least so many bytes.
func (f *fleet) itemOfSize(size int) (holder *memcachedServer, key string) {
	for _, m := range f.pool {
		for _, line := range m.ask("stats items", "END") {
			var class, length int
			if _, err := fmt.Sscanf(line, "STAT items:%d:number", &class); err != nil {
				continue
			}
			eventually(f.t, "the class has a cold item", func() bool {
				items := m.ask(fmt.Sprintf("stats cachedump %d 1", class), "END")
				_, err := fmt.Sscanf(strings.Join(items, ""), "ITEM %s [%d b", &key, &length)
				return err == nil
			})
			if length >= size {
				return m, key
			}
		}
	}
	f.t.Fatal("no item is that large")
	return nil, ""
}

func TestEveryKindOfPurgeHoldsForTheSharedTierAlsoOnALaterNode(t *testing.T) {
	t.Parallel()
	f := newFleet(t, tagged(), "[[route.rule]]\nname = 'unused'")
	a, b := f.join(), f.join()
	a.putRule("replaced", `{"path": "/replaced"}`).wantStatus(http.StatusCreated)
	a.putRule("named", `{"path": "/named"}`).wantStatus(http.StatusCreated)
	gone := []string{"x/tag", "x/prefix/1", "x/glob.png", "x/path", "x/regex", "other/host", "x/soft", "x/method", "x/named", "x/replaced"}
	all := append([]string{"x/spared"}, gone...)
	a.lending(len(all), func() { a.wantGone("the start", all, all...) })
	for _, fields := range [][]string{
		{"tag: tag"}, {"prefix: /prefix/"}, {"glob: /*.png"}, {"path: /path", "Host: x"}, {"regex: ex$", "Host: x"},
		{"nuster-host: other"}, {"prefix: /soft", "soft: true"}, {"name: named"},
	} {
		b.purge(fields...).wantHeader("Purged", "0")
	}
	b.do("PURGE", "/method", "", "Host: x").wantStatus(http.StatusNotFound)
	b.putRule("replaced", `{"path": "/replaced", "ttl": "1h"}`).wantStatus(http.StatusOK)

	// A node that fetches would put new items in the place of the old ones, so each of the two tries half.
	later := f.join()
	b.lending(5, func() { b.wantGone("the purges", all[:6], gone...) })
	later.lending(5, func() { later.wantGone("the purges", slices.Concat(all[:1], all[6:]), gone...) })
	f.join().wantGone("new fetches", all)
}

func TestAPurgeHoldsForSharedParts(t *testing.T) {
	t.Parallel()
	var current atomic.Uint64
	f := newFleet(t, func(w http.ResponseWriter, r *http.Request) {
		pattern{current.Load(), 4 * mediaPart}.serve(hourFresh, firstTag)(w, r) // the origin's fault, and the reason to purge
	})
	a, b := f.join("part_size = '64k'"), f.join("part_size = '64k'")
	a.lending(5, func() { a.visit("x/film").wantPattern(pattern{0, 4 * mediaPart}) })
	current.Store(1)
	b.purge("path: /film", "Host: x")
	b.visit("x/film", "Range: bytes=0-0").wantStatus(http.StatusPartialContent)
	b.visit("x/film").wantPattern(pattern{1, 4 * mediaPart})
}

func TestAWriteThroughANodeOutdatesTheSharedCopy(t *testing.T) {
	t.Parallel()
	f := newFleet(t, numbered(hourFresh))
	a, b := f.join(), f.join()
	a.lending(1, func() { a.visit("x/page").wantBody("1") })
	b.do(http.MethodPost, "/page", "", "Host: x").wantBody("2")
	b.visit("x/page").wantBody("3")
}

func TestARenewalIsShared(t *testing.T) {
	t.Parallel()
	f := newFleet(t, byTurns(staleReply("body", "max-age=60"), replyStatus(http.StatusNotModified, "", hourFresh, firstTag, "Age: 0")))
	a, b := f.join(), f.join()
	a.visit("x/page").wantCache("stored")
	a.lending(1, func() { a.visit("x/page").wantCache("fwd=stale") })
	b.visit("x/page").wantBody("body").wantCache(fromShared)
}

func TestNothingIsBorrowedFromBeforeRedisLostItsData(t *testing.T) {
	t.Parallel()
	f := newFleet(t, numbered(hourFresh))
	a := f.join()
	a.lending(1, func() { a.visit("x/page").wantBody("1") })
	a.stop()
	f.redis.cli("FLUSHALL")
	f.join().visit("x/page").wantBody("2")
}

func TestAFrozenMemcachedCostsABoundedWait(t *testing.T) {
	t.Parallel()
	film := pattern{3, 8 * mediaPart}
	f := newFleet(t, film.film())
	p := start(t, site(f.origin.addr), autoRule, mediaZone(32*mib), "shared = 'pool'",
		fmt.Sprintf("[memcached.pool]\nservers = [{ address = %q, max_fails = 0 }]\ntimeout = '100ms'", f.pool[0].addr), f.redis.member("a"))
	catchUp(p)
	noError(t, f.pool[0].cmd.Process.Signal(syscall.SIGSTOP))
	p.get("/film", "Range: bytes=0-0").wantStatus(http.StatusPartialContent)
	p.get("/film").wantPattern(film)
	eventually(t, "the failures are counted", func() bool { return p.sharedItems("failed") >= 2 })
}

func TestKillingMemcachedUnderLoadGivesNoError(t *testing.T) {
	t.Parallel()
	file := func(path string) pattern {
		var n uint64
		_, _ = fmt.Sscanf(path, "/%d", &n) // the scenario makes the paths
		return pattern{n, int64(1 + n%5*mediaPart)}
	}
	f := newFleet(t, func(w http.ResponseWriter, r *http.Request) {
		if b := file(r.URL.Path); b.seed%2 == 0 {
			b.film()(w, r)
		} else {
			b.serve(hourFresh)(w, r)
		}
	})
	nodes := []*larder{f.join("part_size = '64k'"), f.join("part_size = '64k'"), f.join("part_size = '64k'")}
	var next atomic.Int64
	var over atomic.Bool
	var clients sync.WaitGroup
	for range 4 {
		clients.Go(func() {
			for !over.Load() {
				target := fmt.Sprint("/", next.Add(1))
				for _, p := range nodes {
					if r, err := p.try(http.MethodGet, target, "", "Host: x"); err != nil || r.body != file(target).text() {
						t.Errorf("%s is wrong: %v", target, err)
						return
					}
				}
			}
		})
	}
	defer clients.Wait()
	defer over.Store(true)
	eventually(t, "the tier is in use", func() bool { return nodes[2].sharedItems("hit") > 20 })
	for _, m := range f.pool {
		m.kill()
		until := next.Load() + 30
		eventually(t, "requests go on", func() bool { return next.Load() > until || t.Failed() })
	}
}

func TestASharedVariantAnswersOnlyForTheFieldsThatItVariesOn(t *testing.T) {
	t.Parallel()
	f := newFleet(t, numbered())
	a, b := f.join(), f.join()
	a.lending(2, func() {
		a.visit("x/page", append(replying(hourFresh, "Vary: X-Language"), "X-User: ann")...).wantBody("1")
	})
	a.lending(2, func() {
		a.visit("x/page", append(replying(hourFresh, "Vary: X-User"), "X-User: ann", "X-Language: de")...).wantBody("2")
	})
	b.visit("x/page", "X-Language: fr").wantBody("3")
}

func TestAnEdgeDoesNotShareWhatALateShieldHasYetToPurge(t *testing.T) {
	t.Parallel()
	f := newFleet(t, tagged())
	link := newLink(t, f.redis.addr)
	shield := start(t, site(f.origin.addr), autoRule, memberAt(link.addr, "shield"))
	edge := func(name string) *larder {
		pool := fmt.Sprintf("[memcached.pool]\nservers = [%q]\ntimeout = '3s'\n[zone.default]\nshared = 'pool'", f.pool[0].addr)
		return start(t, site(shield.addr), autoRule, pool, f.redis.member(name), "edge = true")
	}
	first := edge("first")
	first.lending(1, func() { first.visit("x/a").wantBody("1") })
	link.cut()
	first.purge("prefix: /a")
	first.visit("x/a").wantBody("1")
	first.lending(1, func() { first.visit("x/b").wantBody("2") })
	link.mend()
	eventually(t, "the edge has the new object", func() bool { return first.visit("x/a", "Cache-Control: only-if-cached").body != "1" })
	second := edge("second")
	second.visit("x/a").wantBody("3")
	second.visit("x/b").wantBody("2").wantCache(fromShared)
}
