package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

// clusterManual returns the configurations in docs/cluster.md, and its commands.
func clusterManual(t *testing.T) (configs, commands []string) {
	manual, err := os.ReadFile("../docs/cluster.md")
	noError(t, err)
	for _, block := range regexp.MustCompile("(?s)```toml\n(\\[\\[listener.*?)```").FindAllSubmatch(manual, -1) {
		configs = append(configs, string(block[1]))
	}
	for _, line := range regexp.MustCompile(`(?m)^\$ redis-cli (XADD .*)`).FindAllSubmatch(manual, -1) {
		commands = append(commands, string(line[1]))
	}
	return configs, commands
}

func TestTheClusterManualsLayoutsAreValid(t *testing.T) {
	t.Parallel()
	configs, _ := clusterManual(t)
	if len(configs) < 4 {
		t.Fatalf("the manual has %d configurations", len(configs))
	}
	for _, config := range configs {
		check := exec.Command(larderPath, "-c", "-f", writeFile(t, t.TempDir(), "config.toml", config))
		check.Env = append(check.Environ(), "REDIS_PASSWORD=secret")
		if output, err := check.CombinedOutput(); err != nil {
			t.Errorf("%v: %s\n%s", err, output, config)
		}
	}
}

func TestTheClusterManualsCommandsDoWhatItSays(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	p := start(t, site(o.addr), autoRule, r.member("a"))
	const news, image, sport = "example.com/news", "example.com/img/a", "x/sport"
	const one, two, product = "x/brand/a.htm?utm=1&brandId=1", "x/brand/a.htm?brandId=2", "x/product/7/detail.htm"
	all := []string{news, image, sport, one, two, product, "x/img/a"}
	p.wantGone("the start", all, all...)
	effects := []struct {
		gone []string
		rule string // in the first rule afterwards
	}{
		{[]string{news}, `"all"`}, {[]string{image}, `"all"`}, {[]string{sport}, `"all"`},
		{nil, `"30s"`}, {nil, `"2m"`}, {nil, `"all"`},
		{[]string{one, two}, "path.param_brandId"}, {[]string{one, product}, `"10m"`},
		{[]string{one}, `"all"`}, // expireCache has taken it from the file's rule too
		{all, `"all"`},
	}
	_, commands := clusterManual(t)
	if len(commands) != len(effects) {
		t.Fatalf("the manual has %d commands, want %d", len(commands), len(effects))
	}
	for i, command := range commands {
		if strings.Contains(command, "reloadAll") {
			p.putRule("live", "{\"path\": \"/live\"}").wantStatus(http.StatusCreated)
		}
		noError(t, exec.Command("/bin/sh", "-c", "redis-cli -p "+portOf(r.addr)+" "+command).Run())
		wantGoneOn([]*larder{p}, command, all, effects[i].gone...)
		if first, _, _ := strings.Cut(p.get("/larder/rules").body, "}"); !strings.Contains(first, effects[i].rule) {
			t.Errorf("after %s the first rule lacks %s: %s", command, effects[i].rule, first)
		}
	}
	p.awaitLog("msg=reloaded")
	p.wantSamples(map[string]float64{`cluster_entries_total{result="refused"}`: 0})
}
