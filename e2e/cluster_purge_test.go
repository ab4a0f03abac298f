package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
)

// tagged answers with a fresh number, and with the last segment of the path as a tag.
func tagged() http.HandlerFunc {
	next := numbered("Cache-Control: max-age=3600")
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Surrogate-Key", r.URL.Path[strings.LastIndexByte(r.URL.Path, '/')+1:])
		next(w, r)
	}
}

// wantGoneOn is wantGone on each node, once it has caught up.
func wantGoneOn(nodes []*larder, why string, all []string, gone ...string) {
	nodes[0].t.Helper()
	catchUp(nodes...)
	for _, p := range nodes {
		p.wantGone(why+" on "+p.addr, all, gone...)
	}
}

func TestEveryKindOfPurgeReachesEveryNode(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	a, b, c := r.nodes(site(o.addr), autoRule)
	nodes, all := []*larder{a, b, c}, []string{"one.test/img/a.png", "one.test/news?page=1", "two.test/img/b.png"}
	wantGoneOn(nodes, "the start", all, all...)
	for i, purge := range []struct{ fields, gone []string }{
		{[]string{"tag: a.png"}, all[:1]},
		{[]string{"prefix: /news?page"}, all[1:2]},
		{[]string{"glob: /img/*", "nuster-host: two.test"}, all[2:]},
		{[]string{"path: /news", "Host: one.test"}, all[1:2]},
		{[]string{"regex: ^/img", "Host: one.test", "soft: true"}, all[:1]},
		{[]string{"nuster-host: one.test"}, all[:2]},
		{[]string{"name: all"}, all},
	} {
		nodes[i%3].purge(purge.fields...).wantHeader("Purged", fmt.Sprint(len(purge.gone))).wantHeader("Cluster", "sent")
		wantGoneOn(nodes, fmt.Sprint(purge.fields), all, purge.gone...)
	}
	a.do("PURGE", "/news?page=1", "", "Host: one.test").wantStatus(http.StatusOK).wantHeader("Cluster", "sent")
	b.do("PURGE", "/img/b.png", "", "Host: two.test", "soft: true").wantStatus(http.StatusOK)
	c.do("PURGE", "/absent", "").wantStatus(http.StatusNotFound)
	wantGoneOn(nodes, "the purge method", all, all[1:]...)

	length := r.cli("XLEN", "{larder}:stream")
	a.do(http.MethodDelete, "/larder", "", "name: unknown").wantStatus(http.StatusNotFound)
	a.do(http.MethodDelete, "/larder", "", "regex: (").wantStatus(http.StatusBadRequest)
	a.putRule("bad", `{"tll": 1}`).wantStatus(http.StatusBadRequest)
	if now := r.cli("XLEN", "{larder}:stream"); now != length {
		t.Errorf("refused calls have made the stream grow from %s to %s", length, now)
	}
}

func TestEachNodeWorksOutItsOwnKeysAndNoTokenTravels(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	a := start(t, site(o.addr), autoRule, strings.Replace(r.member("a"), managerOn, managerOn+"\ntoken = 'hush'", 1))
	b := start(t, site(o.addr), autoRule, `key = "method.path.cookie_lang"`, r.member("b"))
	b.wantKept(true, "/a", "Cookie: lang=de")
	b.wantKept(true, "/a", "Cookie: lang=fr")
	a.do("PURGE", "/a", "", "Cookie: lang=de", "Authorization: Bearer hush").wantStatus(http.StatusNotFound)
	catchUp(b)
	b.get("/a", "Cookie: lang=de").wantCache("fwd=uri-miss")
	b.get("/a", "Cookie: lang=fr").wantCache("hit")
	if stream := r.cli("XRANGE", "{larder}:stream", "-", "+"); strings.Contains(stream, "hush") {
		t.Errorf("the stream has the token:\n%s", stream)
	}
}

func TestRulesChangeInOneOrderAndANewNodeHasThem(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	a, b, c := r.nodes(site(o.addr), autoRule)
	nodes := []*larder{a, b, c}
	a.putRule("img", `{"path": "/img/**", "ttl": "1h"}`).wantStatus(http.StatusCreated)
	wantGoneOn(nodes, "the start", []string{"x/img/a", "x/b"}, "x/img/a", "x/b")
	b.putRule("img", `{"path": "/img/**", "ttl": "2h"}`).wantStatus(http.StatusOK)
	wantGoneOn(nodes, "a replacement", []string{"x/img/a", "x/b"}, "x/img/a")

	var writers sync.WaitGroup
	for i, p := range nodes {
		writers.Go(func() {
			for j := range 10 {
				p.putRule(fmt.Sprint("r", j%4+i), fmt.Sprintf(`{"path": "/%d/%d"}`, i, j))
				p.adjust("name: site", fmt.Sprint("ttl: ", 100+10*i+j)).wantStatus(http.StatusOK)
			}
		})
	}
	writers.Wait()
	c.do(http.MethodDelete, "/larder/rules/r1", "").wantStatus(http.StatusOK)
	catchUp(nodes...)
	r.cli("XTRIM", "{larder}:stream", "MAXLEN", "3")
	rules := a.get("/larder/rules").wantText(`"img"`).body
	for _, p := range []*larder{b, c, start(t, site(o.addr), autoRule, r.member("d"))} {
		p.get("/larder/rules").wantBody(rules)
	}
	a.reload(site(o.addr), autoRule, r.member("a")).wantStatus(http.StatusOK)
	a.get("/larder/rules").wantBody(rules)
	a.reload(site(o.addr), autoRule, r.member("z")).wantStatus(http.StatusBadRequest).wantText("[cluster] needs a restart")
}

func TestEntriesThatCannotBeAppliedStopNothing(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	p := start(t, site(o.addr), autoRule, r.member("a"))
	all := []string{"x/a", "x/b"}
	p.wantGone("the start", all, all...)
	bad := [][]string{
		{"v", "2", "op", "purge", "name", "*"}, {"op", "purge", "prefix", "/", "hots", "y"}, {"what", "ever"},
		{"op", "purge", "regex", "("}, {"op", "put_rule", "name", "all", "rule", `{"route": "other"}`},
	}
	for _, fields := range bad {
		r.add(fields...)
	}
	r.add("op", "purge", "path", "/a")
	wantGoneOn([]*larder{p}, "bad entries", all, "x/a")
	p.wantSamples(map[string]float64{`cluster_entries_total{result="refused"}`: float64(len(bad)), "cluster_redis_reachable": 1})
	p.awaitLog("reads version 1")
}

func TestAnEdgeRepeatsAPurgeThatItsShieldAppliesLate(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	link := newLink(t, r.addr)
	shield := start(t, site(o.addr), autoRule, memberAt(link.addr, "shield"))
	edge := start(t, site(shield.addr), autoRule, r.member("edge"), "edge = true")
	edge.get("/a").wantBody("1")
	link.cut()
	edge.purge("prefix: /a").wantHeader("Purged", "1")
	edge.wantKept(true, "/a").wantBody("1")
	eventually(t, "the edge shows the shield's lag", func() bool {
		nodes := edge.clusterStats().Nodes
		return len(nodes) == 2 && nodes[0].Entries == 0 && nodes[1].Entries == 1 && nodes[1].Seconds > 0
	})
	edge.wantSamples(map[string]float64{`cluster_lag_entries{node="shield"}`: 1, `cluster_lag_seconds{node="edge"}`: 0})
	link.mend()
	eventually(t, "the edge has the new object", func() bool { return edge.get("/a").body == "2" })
	shield.purge("tag: a")
	eventually(t, "a tag has reached the edge", func() bool { return edge.get("/a").body == "3" })
	shield.stop()
	eventually(t, "the shield has left the list", func() bool { return len(edge.clusterStats().Nodes) == 1 })
}

func TestTheStatusPageShowsEachNodesLag(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	start(t, site(o.addr), autoRule, r.member("dead")).kill()
	p := start(t, site(o.addr), autoRule, r.member("a"))
	catchUp(p)
	b := newBrowser(t)
	b.open(p.url("/larder/status"))
	b.awaitText(`#nodes [data-key="dead"] .entries`, "1")
	r.kill()
	b.awaitText("#redis", "Redis is away")
}

// urlsUnder returns n URLs for visit.
func urlsUnder(dir string, n int) (urls []string) {
	for i := range n {
		urls = append(urls, fmt.Sprintf("x/%s/%s%d", dir, dir, i))
	}
	return urls
}

func TestThePurgeMethodFindsARouteThatGoesByListenerAndLoad(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	port := portOf(reservedAddr(t))
	p := start(t, "[[listener]]\nname = 'web'\nbind = 'localhost:"+port+"'", site(o.addr),
		`if = "{ so_name web } { dst_port `+port+` } { nbsrv(app) ge 1 } { fe_sess_rate lt 9999 }"`, autoRule, r.member("a"))
	p.wantKept(true, "/page")
	p.do("PURGE", "/page", "").wantStatus(http.StatusOK)
	p.get("/page").wantCache("fwd=uri-miss")
}

func TestValuesAreShardedByURIAndPurgedOnEveryShard(t *testing.T) {
	t.Parallel()
	a, b, c := newRedis(t).nodes("[[route]]\nkv = true\n[[route.rule]]")
	shards, servers := []*larder{a, b, c}, ""
	for i, p := range shards {
		servers += serverEntry(fmt.Sprint(i), p.addr, "max_fails = 0")
	}
	front, held := start(t, siteOf(servers, "balance = 'uri'", "retries = 0")), map[*larder]int{}
	const values = 30
	for i := range values {
		target := fmt.Sprint("/", i)
		front.put(target, target, "Host: kv.test")
		front.wantValue(target, target, "Host: kv.test")
		for _, p := range shards {
			if p.visit("kv.test"+target).StatusCode == http.StatusOK {
				held[p]++
			}
		}
	}
	if len(held) != len(shards) || held[a]+held[b]+held[c] != values {
		t.Errorf("the shards hold %d, %d and %d of %d values", held[a], held[b], held[c], values)
	}
	a.purge("mode: nosql", "name: *")
	catchUp(shards...)
	for i := range values {
		front.visit(fmt.Sprint("kv.test/", i)).wantStatus(http.StatusNotFound)
	}
}
