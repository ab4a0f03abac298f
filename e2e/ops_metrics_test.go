package e2e

import (
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// scrape returns the samples by name and labels, once Prometheus's parser and linter have passed them.
func (p *larder) scrape() map[string]float64 {
	p.t.Helper()
	text := p.get("/larder/metrics").wantStatus(200).body
	parser := expfmt.NewTextParser(model.LegacyValidation)
	_, err := parser.TextToMetricFamilies(strings.NewReader(text))
	noError(p.t, err)
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); len(problems) > 0 || err != nil {
		p.t.Errorf("promlint: %v, %v", problems, err)
	}
	samples := map[string]float64{}
	for line := range strings.Lines(text) {
		if space := strings.LastIndexByte(line, ' '); line[0] != '#' {
			samples[line[:space]], err = strconv.ParseFloat(strings.TrimSpace(line[space:]), 64)
			noError(p.t, err)
		}
	}
	return samples
}

func (p *larder) wantSamples(want map[string]float64) map[string]float64 {
	p.t.Helper()
	samples := p.scrape()
	for name, value := range want {
		if got, ok := samples["larder_"+name]; !ok || got != value {
			p.t.Errorf("larder_%s is %v (present: %t), want %v", name, got, ok, value)
		}
	}
	return samples
}

func TestMetricsCountRequestsThroughReloads(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, byTurns(reply("ok", lasting), replyStatus(404, "no")))
	p := start(t, managerOn, fmt.Sprintf("[zone.default]\nmemory = '8m'\ndisk = '64m'\ndir = %q", t.TempDir()), site(o.addr, "retries = 1"), autoRule)
	for range 4 {
		p.get("/from-a-request")
	}
	p.do("POST", "/other", "x").wantStatus(404)
	p.dial().send("nonsense\r\n\r\n").response().wantStatus(400)

	server := fmt.Sprintf(`server=%q,upstream="app"}`, o.addr)
	want := map[string]float64{
		`requests_total{cache="hit",route="site"}`: 3, `requests_total{cache="miss",route="site"}`: 1,
		`requests_total{cache="bypass",route="site"}`: 1, `requests_total{cache="collapsed",route="site"}`: 0,
		`responses_total{class="2xx",route="site"}`: 4, `responses_total{class="4xx",route="site"}`: 1,
		`responses_total{class="4xx",route=""}`: 1, `rule_hits_total{route="site",rule="all"}`: 3,
		`request_duration_seconds_count{hit="true",route="site"}`: 3, `request_duration_seconds_bucket{hit="false",route="site",le="60"}`: 2,
		`origin_duration_seconds_count{route="site"}`: 2, `coalesced_requests_total{route="site"}`: 0,
		`zone_capacity_bytes{tier="disk",zone="default"}`: 64 << 20, `zone_evictions_total{tier="memory",zone="default"}`: 0,
		`server_requests_total{` + server: 2, `server_health{health="up",` + server: 1, `last_reload_successful`: 1,
	}
	samples := p.wantSamples(want)
	for _, name := range []string{
		`larder_sent_bytes_total{hit="true",route="site"}`, `larder_origin_duration_seconds_sum{route="site"}`, "larder_connections",
		`larder_request_duration_seconds_sum{hit="false",route="site"}`, `larder_zone_used_bytes{tier="memory",zone="default"}`,
		"go_goroutines", "process_open_fds",
	} {
		if samples[name] <= 0 {
			t.Errorf("%s is %v", name, samples[name])
		}
	}
	if names := fmt.Sprint(samples); strings.Contains(names, "from-a-request") || !strings.Contains(names, "larder_build_info{") {
		t.Errorf("a label from a request, or no build_info: %s", names)
	}
	if strings.Contains(fmt.Sprint(samples), `,version=""`) {
		t.Error("build_info has no version")
	}
	p.reloadWith("retries = 1", "retries = 2").wantStatus(200)
	want[`reloads_total{result="success"}`] = 1
	p.wantSamples(want)
	p.reloadWith("retries", "retrys").wantStatus(400)
	want[`reloads_total{result="failure"}`], want["last_reload_successful"] = 1, 0
	want[`responses_total{class="4xx",route=""}`]++ // the refused reload
	p.wantSamples(want)
}

func TestMetricsCountSharedFetchesAndValues(t *testing.T) {
	t.Parallel()
	g := newGate(t)
	o, p := startManaged(t, g.between("a", "b", lasting), "[zone.values]\nmemory = '4m'\n[zone.default]\nmemory = '4m'",
		"[[route]]\nname = 'kv'\nkv = true\nzone = 'values'\nhosts = ['kv.test']", namedRule("values"))
	p.reloadWith(`name = "site"`, "name = \"site\"\nhosts = ['example.test']").wantStatus(200)
	first := p.ask("GET /shared").responseHead("GET")
	second := p.ask("GET /shared").responseHead("GET")
	g.open()
	first.finish()
	second.finish()
	o.wantCount(1)
	for _, method := range []string{"GET", "DELETE"} {
		p.do(method, "/k", "", "Host: kv.test")
	}
	p.put("/k", "v", "Host: kv.test")
	p.wantValue("/k", "v", "Host: kv.test")
	p.wantSamples(map[string]float64{
		`coalesced_requests_total{route="site"}`: 1, `requests_total{cache="collapsed",route="site"}`: 1,
		`requests_total{cache="miss",route="kv"}`: 1, `requests_total{cache="delete",route="kv"}`: 1,
		`requests_total{cache="write",route="kv"}`: 1, `requests_total{cache="hit",route="kv"}`: 1,
	})
}

func TestProfilesAreBehindTheGuard(t *testing.T) {
	t.Parallel()
	const token = "a-token-of-enough-length"
	_, p := startCache(t, reply("ok"), fmt.Sprintf("[manager]\ntoken = %q", token))
	for _, path := range []string{"/metrics", "/debug/pprof/", "/debug/pprof/heap", "/debug/pprof/profile?seconds=1"} {
		p.get("/larder" + path).wantStatus(401)
	}
	for path, status := range map[string]int{
		"/": 200, "/heap?gc=1": 200, "/goroutine?debug=1": 200, "/goroutine?debug=2": 400, "/heap?seconds=1": 400,
		"/profile?seconds=61": 400, "/profile?seconds=0": 400, "/profile?seconds=x": 400, "/cmdline": 404, "heap": 404,
	} {
		p.get("/larder/debug/pprof"+path, "Authorization: Bearer "+token).wantStatus(status)
	}
	pprof := exec.Command(needProgram(t, "go"), "tool", "pprof", "-top", "http://:"+token+"@"+p.addr+"/larder/debug/pprof/profile?seconds=1")
	pprof.Env = append(pprof.Environ(), "PPROF_TMPDIR="+t.TempDir())
	if out, err := pprof.CombinedOutput(); err != nil || !strings.Contains(string(out), "Type: cpu") {
		t.Errorf("go tool pprof: %v\n%s", err, out)
	}
}
