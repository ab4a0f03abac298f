package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
)

func TestPagesWrittenByThePerlClientAreAllServed(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		weights [3]float64
		scale   float64
		perl    map[string]any
		pool    string
	}{
		"basic":                   {[3]float64{2, 1, 4}, 1, map[string]any{}, ""},
		"basic, rational weights": {[3]float64{2.5, 1, 4}, 1, map[string]any{"namespace": "ns:"}, `namespace = "ns:"`},
		"ketama, scaled weights": {[3]float64{2.5, 1, 4}, 10, map[string]any{"ketama_points": 150, "namespace": "ns:"},
			"ketama_points = 150\nweight_scale = 10\nnamespace = \"ns:\""},
		"ketama, hashed namespace": {[3]float64{1, 2, 1}, 1, map[string]any{"ketama_points": 150, "namespace": "ns:", "hash_namespace": 1},
			"ketama_points = 150\nnamespace = \"ns:\"\nhash_namespace = true"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			servers := []*memcachedServer{newMemcached(t), newMemcached(t), newUnixMemcached(t)}
			var forPerl []any
			var forLarder string
			for i, addr := range []string{servers[0].addr, strings.Replace(servers[1].addr, "127.0.0.1", "localhost", 1), servers[2].addr} {
				forPerl = append(forPerl, map[string]any{"address": strings.TrimPrefix(addr, "unix:"), "weight": c.weights[i]})
				forLarder += fmt.Sprintf("{ address = %q, weight = %g },", addr, c.weights[i]*c.scale)
			}
			// Every other page is long enough for the client to gzip it.
			page := func(i int) string { return strings.Repeat(fmt.Sprintf("page %d. ", i), 1+i%2*40) }
			pages := map[string]any{"/structure": []int{1, 2}}
			for i := range 150 {
				pages[fmt.Sprintf("/a%%20b/%d.html?v=1", i)] = page(i)
			}
			c.perl["servers"], c.perl["compress_threshold"] = forPerl, 200
			storeByPerl(t, c.perl, pages)

			p := start(t, memcachedSite(forLarder, c.pool, patientPool))
			for i := range 150 {
				p.get(fmt.Sprintf("/a%%20b/%d.html?v=1", i)).wantStatus(200).wantBody(page(i)).wantHeader("Content-Encoding")
			}
			p.get("/a%20b/1.html?v=1", "Accept-Encoding: gzip").wantHeader("Content-Encoding", "gzip")
			p.get("/structure").wantStatus(404)
			for _, m := range servers {
				if m.stat("get_hits") == 0 || m.stat("get_misses") != 0 {
					t.Errorf("%s had %d hits and %d misses", m.addr, m.stat("get_hits"), m.stat("get_misses"))
				}
			}
		})
	}
}

func TestMemcachedPagesHaveATypeAndALength(t *testing.T) {
	t.Parallel()
	m := newMemcached(t)
	m.set("/site.css?v=a.png", 0, "p {}")
	m.set("/about", 0, "about")
	m.set("/empty", 0, "")
	p := start(t, m.site(), `content_type = "text/x-page"`)
	p.get("/site.css?v=a.png").wantBody("p {}").wantHeader("Content-Type", "text/css").wantHeader("Content-Length", "4")
	p.do("HEAD", "/about", "").wantStatus(200).wantHeader("Content-Length", "5")
	p.get("/about").wantBody("about").wantHeader("Content-Type", "text/x-page")
	p.get("/empty").wantStatus(200).wantBody("")
	p.get("/absent").wantStatus(404)
	p.do("POST", "/about", "form").wantStatus(405).wantHeader("Allow", "GET, HEAD")
}

func gzipForMemcached(t *testing.T, text string) string {
	t.Helper()
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := io.WriteString(w, text)
	noError(t, err)
	noError(t, w.Close())
	return packed.String()
}

func TestAGzippedValueIsUnpackedOnlyForClientsThatNeedIt(t *testing.T) {
	t.Parallel()
	for name, rule := range map[string]string{"without a rule": "", "with a rule": autoRule + "\nttl = 60"} {
		t.Run(name, func(t *testing.T) {
			m := newMemcached(t)
			p := start(t, m.site(), rule)
			for target, text := range map[string]string{"/small": "a page", "/large": pattern{1, 300 * kib}.slice(0, 300*kib)} {
				packed := gzipForMemcached(t, text)
				m.set(target, 2, packed)
				p.get(target, "Accept-Encoding: gzip").wantBody(packed).wantHeader("Content-Encoding", "gzip").wantHeader("Vary", "Accept-Encoding")
				p.get(target).wantBody(text).wantHeader("Content-Encoding").wantHeader("Vary", "Accept-Encoding")
				p.get(target, "Accept-Encoding: gzip;q=0").wantBody(text)
			}
		})
	}
}

func TestARuleKeepsHotMemcachedPagesLocally(t *testing.T) {
	t.Parallel()
	m := newMemcached(t)
	m.set("/hot", 0, "hot")
	p := start(t, m.site(), autoRule, "ttl = 60")
	p.get("/hot").wantBody("hot").wantCache("stored")
	p.get("/hot").wantBody("hot").wantCache("hit")
	if n := m.stat("cmd_get"); n != 1 {
		t.Errorf("memcached was asked %d times", n)
	}
}

func TestWhatMemcachedCannotAnswerGoesToTheUpstream(t *testing.T) {
	t.Parallel()
	m, o := newMemcached(t), newOrigin(t, reply("origin"))
	longest := "/" + strings.Repeat("k", 246)
	m.set("ns:"+longest, 0, "stored")
	p := start(t, m.site(`namespace = "ns:"`), fallbackTo(o))
	p.get(longest).wantBody("stored")
	p.get("/absent").wantBody("origin")
	p.get(longest + "k").wantBody("origin")
	p.do("POST", longest, "form").wantBody("origin")
	if n := m.stat("cmd_get"); n != 2 {
		t.Errorf("memcached was asked %d times, want 2", n)
	}
	m.kill()
	p.get(longest).wantBody("origin")
}

func TestARequestIsNeverMoreThanOneMemcachedKey(t *testing.T) {
	t.Parallel()
	m := newMemcached(t)
	m.set("/a", 0, "plain")
	m.set("/a%0d%0aflush_all%0d%0a", 0, "escaped")
	m.set("user:a%20/a%09b", 0, "sampled")
	p := start(t, m.site())
	p.get("/a%0D%0Aflush_all%0D%0A").wantBody("escaped")
	p.get("/b%20/a").wantStatus(404)
	p = start(t, m.site(), `memcached_key = "user:%[req.hdr(X-User)]"`)
	p.get("/", "X-User: a /a\tb").wantBody("sampled")
	p = start(t, m.site(), `memcached_key = "%[path]"`)
	p.get("/a?ignored").wantBody("plain")
	p.get("/a%0D%0Aflush_all%0D%0A").wantBody("escaped")
	if gets, flushes := m.stat("cmd_get"), m.stat("cmd_flush"); gets != 5 || flushes != 0 {
		t.Errorf("memcached saw %d gets and %d flushes, want 5 and 0", gets, flushes)
	}
}

func TestAMemcachedServerThatIsDownKeepsItsPlace(t *testing.T) {
	t.Parallel()
	first, second := newMemcached(t), newMemcached(t)
	for i := range 20 {
		first.set(fmt.Sprint("/", i), 0, "first")
		second.set(fmt.Sprint("/", i), 0, "second")
	}
	whole := start(t, memcachedSite(fmt.Sprintf("%q, %q", first.addr, second.addr), patientPool))
	half := start(t, memcachedSite(fmt.Sprintf("{ address = %q, down = true }, %q", first.addr, second.addr), patientPool))
	held := map[string]string{} // a key of each server
	for i := range 20 {
		if target := fmt.Sprint("/", i); whole.get(target).body == "first" {
			held[first.addr] = target
			half.get(target).wantStatus(404)
		} else {
			held[second.addr] = target
			half.get(target).wantBody("second")
		}
	}
	for _, addr := range []string{first.addr, second.addr} {
		if got := runPeer(t, larderPath, "locate", "-f", whole.cmd.Args[2], "pages", held[addr]); got != addr+"\n" {
			t.Errorf("locate puts %s on %q, want %s", held[addr], got, addr)
		}
	}
}

func TestAFailingMemcachedServerIsLeftAloneForAWhile(t *testing.T) {
	t.Parallel()
	addr := reservedAddr(t)
	p := start(t, memcachedSite(fmt.Sprintf(`{ address = %q, max_fails = 2, fail_timeout = "1h" }`, addr), patientPool))
	p.get("/a").wantStatus(502)
	p.get("/a").wantStatus(502)
	brief := start(t, memcachedSite(fmt.Sprintf(`{ address = %q, max_fails = 1, fail_timeout = "100ms" }`, addr), patientPool))
	brief.get("/a").wantStatus(502)

	newMemcachedAt(t, addr).set("/a", 0, "back")
	p.get("/a").wantStatus(404)
	eventually(t, "the server is asked again", func() bool { return brief.get("/a").body == "back" })
}

func TestASilentMemcachedServerTimesOut(t *testing.T) {
	t.Parallel()
	silent := newRawOrigin(t, (*wire).stall)
	pool := memcachedSite(fmt.Sprintf("%q", silent.addr), `timeout = "50ms"`)
	start(t, pool).get("/a").wantStatus(504)
	start(t, pool, fallbackTo(newOrigin(t, reply("origin")))).get("/a").wantBody("origin")
}

func TestARestartOfMemcachedCostsNoRequest(t *testing.T) {
	t.Parallel()
	m := newMemcached(t)
	p := start(t, m.site())
	p.get("/a").wantStatus(404)
	m.kill()
	newMemcachedAt(t, m.addr).set("/a", 0, "new")
	p.get("/a").wantBody("new")
}

func TestASlowClientOfMemcachedHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	m, large := newMemcached(t), pattern{1, 24 * mib}
	m.set("/large", 0, large.slice(0, large.size))
	sizes := []int64{10, kib, 64 * kib, 100 * kib}
	for i, size := range sizes {
		m.set(fmt.Sprint("/", i), 0, pattern{2, size}.slice(0, size))
	}
	p := start(t, "[server]\nloops = 1", defaultZone(16*mib), m.site())
	var slow []*response
	for range 4 {
		slow = append(slow, p.open("GET", "/large", nil))
	}
	var clients sync.WaitGroup
	for client := range 12 {
		clients.Go(func() {
			for round := range 12 {
				i := (client + round) % len(sizes)
				if r, err := p.try("GET", fmt.Sprint("/", i), ""); err != nil {
					t.Error(err)
				} else {
					r.wantBody(pattern{2, sizes[i]}.slice(0, sizes[i]))
				}
			}
		})
	}
	clients.Wait()
	p.wantMemoryWithin(0)
	slow[0].wantPattern(large)
	m.kill()
	slow[1].wantCut()
}
