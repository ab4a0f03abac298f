package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/common/expfmt"
)

// allocations is how many the server has made. Asking takes a scrape.
func (p *larder) allocations() int {
	p.t.Helper()
	_, rest, _ := strings.Cut(p.get("/larder/metrics").body, "\ngo_memstats_mallocs_total ")
	var count float64
	_, err := fmt.Sscan(rest, &count)
	noError(p.t, err)
	return int(count)
}

func TestReportsOnManyRoutesTakeFewAllocations(t *testing.T) {
	t.Parallel()
	const routes = 1000
	lines := []string{managerOn, fmt.Sprintf("[upstream.app]\nservers = [%q]", newOrigin(t, numbered(hourFresh)).addr)}
	for n := range routes {
		lines = append(lines, fmt.Sprintf("[[route]]\nname = 'site%d'\nhosts = ['h%[1]d.test']\nupstream = 'app'", n), namedRule(fmt.Sprint("rule", n)))
	}
	p := start(t, lines...)
	p.wantKept(true, "/", "Host: h777.test")
	metrics := p.get("/larder/metrics").wantText(
		`requests_total{cache="hit",route="site777"} 1`, `requests_total{cache="hit",route="site999"} 0`,
		`rule_hits_total{route="site777",rule="rule777"} 1`, `origin_duration_seconds_bucket{route="site777",le="+Inf"} 1`,
	).body
	p.get("/larder/metrics", "Accept-Encoding: gzip").wantHeader("Content-Encoding", "gzip")
	p.get("/larder/metrics", "Accept: "+string(expfmt.NewFormat(expfmt.TypeProtoDelim))).wantText("larder_rule_hits_total\x12")
	var stats struct {
		Routes map[string]struct {
			Requests, Fetches int
			Rules             map[string]struct{ Hits int }
		}
	}
	noError(t, json.Unmarshal([]byte(p.get("/larder/stats").body), &stats))
	if r := stats.Routes["site777"]; len(stats.Routes) != routes || r.Requests != 2 || r.Fetches != 1 || r.Rules["rule777"].Hits != 1 {
		t.Errorf("of %d routes, one is %+v", len(stats.Routes), r)
	}

	first := p.allocations()
	second := p.allocations()
	p.get("/larder/stats")
	forMetrics := second - first
	forStats := p.allocations() - second - forMetrics
	if lines := strings.Count(metrics, "\n"); !raceEnabled && (forMetrics > 4*lines || forStats > 25*routes) {
		t.Errorf("%d allocations for %d lines of metrics, and %d for the statistics", forMetrics, lines, forStats)
	}
}

func TestLongListsOfPatternsGiveTheRightAnswers(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	list := func(name string, count int, format string) string {
		var lines strings.Builder
		for n := range count {
			fmt.Fprintf(&lines, format+"\n", 100+2*n)
		}
		return writeFile(t, dir, name, lines.String())
	}
	p := start(t, site(newOrigin(t, reply("ok")).addr), fmt.Sprintf(`request = [
		"return status 201 if { path_sub -f %s }",
		"return status 202 if { hdr_sub(x-agent) -i -f %s }",
		"return status 203 if { path_reg -f %s }",
		"return status 206 if { urlp_val(id) -f %s }",
	]`, list("sub", 200_000, "bad%d."), list("agents", 1000, "Bot/%d;"), list("reg", 2000, `^/shop/[a-z]+/item-%d$`), list("ids", 50_000, "%d")))
	for target, status := range map[string]int{
		"/a/bad400098.php": 201, "/bad100.": 201, "/badbad102.x": 201, "/a/bad400099.php": 200, "/bad100": 200, "/BAD100.": 200,
		"/shop/hats/item-4098": 203, "/shop/hats/item-40980": 200, "/shop/7/item-4098": 200,
		"/?id=100098": 206, "/?id=100097": 200, "/?id=98": 200,
	} {
		p.get(target).wantStatus(status)
	}
	p.get("/", "X-Agent: a BOT/2098; b").wantStatus(202)
	p.get("/", "X-Agent: a BOT/2099; b").wantStatus(200)
}

// purgeAtOnce purges each prefix, and returns the counts.
func (p *larder) purgeAtOnce(prefixes []string) []string {
	counts := make([]string, len(prefixes))
	var calls sync.WaitGroup
	for i, prefix := range prefixes {
		calls.Go(func() {
			if r, err := p.try(http.MethodDelete, "/larder", "", "prefix: "+prefix); wantOK(r, err) != nil {
				p.t.Errorf("the purge of %s: %v", prefix, wantOK(r, err))
			} else {
				counts[i] = r.Header.Get("Purged")
			}
		})
	}
	calls.Wait()
	return counts
}

func TestPurgesAtOnceEachCountTheirOwnObjects(t *testing.T) {
	t.Parallel()
	for name, table := range map[string]string{
		"alone": managerOn, "in a cluster": newRedis(t).member("a"), "with Redis away": memberAt(reservedAddr(t), "a"),
	} {
		p := start(t, site(newOrigin(t, numbered(hourFresh)).addr), autoRule, table)
		var all, gone, prefixes, want []string
		for section := range 21 {
			for page := range 1 + section%4 {
				all = append(all, fmt.Sprintf("x/%d/%d", section, page))
			}
			if section < 20 {
				prefixes, want, gone = append(prefixes, fmt.Sprintf("/%d/", section)), append(want, fmt.Sprint(1+section%4)), all
			}
		}
		p.wantGone("at first", all, all...)
		if got := p.purgeAtOnce(prefixes); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s, the counts are %v, want %v", name, got, want)
		}
		p.wantGone(name, all, gone...)
	}
}
