package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// A stateSite has a cache whose rule "all" is switched off, and values under a rule of the file and one that was added.
type stateSite struct {
	t                 *testing.T
	dir, zone, config string
}

func newStateSite(t *testing.T, lines ...string) *stateSite {
	s := &stateSite{t: t, dir: t.TempDir(), zone: t.TempDir()}
	s.config = strings.Join(append([]string{
		fmt.Sprintf("[server]\nstate_dir = %q\n[zone.kv]\ndir = %q", s.dir, s.zone),
		"[[route]]\nname = 'store'\nkv = true\nif = '{ path_beg /kv/ }'", anyPort, namedRule("values"), "path = '/kv/file'",
		site(newOrigin(t, numbered(hourFresh)).addr), namedRule("open"), "path = '/open'", autoRule,
	}, lines...), "\n")
	p := start(t, s.config)
	p.adjust("name: all", "state: disable").wantStatus(http.StatusOK)
	p.addValueRule()
	p.put("/kv/file", "one")
	p.put("/kv/added", "two")
	p.stop()
	return s
}

func (p *larder) addValueRule() {
	p.t.Helper()
	p.putRule("added", `{"route": "store", "path": "/kv/added"}`).wantStatus(http.StatusCreated)
}

func (s *stateSite) path(name string) string { return filepath.Join(s.dir, name) }

func (s *stateSite) flip(name, text string) {
	flipBit(s.t, s.path(name), strings.Index(sourceText(s.t, s.path(name)), text))
}

func (p *larder) wantSavedRules() *larder {
	p.t.Helper()
	p.get("/page").wantCache("fwd=bypass")
	p.wantKept(true, "/open")
	p.wantValue("/kv/file", "one")
	p.wantValue("/kv/added", "two")
	return p
}

func TestDamagedRulesAreRepairedFromTheirCopy(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(*stateSite){
		"no longer JSON": func(s *stateSite) { s.flip("rules.json", "{") },
		"still JSON":     func(s *stateSite) { s.flip("rules.json", "enabled") },
		"empty":          func(s *stateSite) { writeFile(s.t, s.dir, "rules.json", "") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStateSite(t, managerOn)
			sound := sourceText(t, s.path("rules.json"))
			damage(s)
			damaged := sourceText(t, s.path("rules.json"))
			file := writeFile(t, t.TempDir(), "config.toml", completed([]string{s.config}))
			if out, err := exec.Command(larderPath, "-c", "-f", file).CombinedOutput(); err != nil || !strings.Contains(string(out), "warning: rules.json is damaged") {
				t.Errorf("the check says %s%v", out, err)
			}
			start(t, s.config).wantSavedRules().awaitLog("its copy takes its place")
			if sourceText(t, s.path("rules.json")) != sound || sourceText(t, s.path("rules.json.damaged")) != damaged {
				t.Error("the file has not been repaired, or the damaged one has not been kept")
			}
		})
	}
}

func TestRulesThatCannotBeReadOrHaveADamagedCopyStillHold(t *testing.T) {
	t.Parallel()
	s := newStateSite(t, managerOn)
	s.flip("rules.copy", "enabled")
	p := start(t, s.config).wantSavedRules()
	p.awaitLog("the copy of the saved rules is damaged")
	p.stop()
	p = startWithFault(t, s.config, "read", "error=EIO", s.path("rules.json"))
	defer p.kill()
	p.wantSavedRules().awaitLog("input/output error")
}

func TestWithoutItsSavedRulesAServerCachesNothingAndLosesNoValue(t *testing.T) {
	t.Parallel()
	s := newStateSite(t, managerOn)
	s.flip("rules.json", "{")
	s.flip("rules.copy", "{")
	p := start(t, s.config)
	p.awaitLog("all rules that cache are switched off")
	p.stop()
	p = start(t, s.config)
	p.get("/page").wantCache("fwd=bypass")
	p.get("/open").wantCache("fwd=bypass")
	p.adjust("name: open", "state: enable").wantStatus(http.StatusOK)
	p.addValueRule()
	p.wantSavedRules()
}

func TestRemovingTheSavedRulesLeavesTheFileAlone(t *testing.T) {
	t.Parallel()
	s := newStateSite(t, managerOn)
	noError(t, os.Remove(s.path("rules.json")))
	p := start(t, s.config)
	p.wantRules("store/values site/open site/all")
	p.wantKept(true, "/page")
}

func TestANodeWithDamagedFilesTakesItsRulesFromRedis(t *testing.T) {
	t.Parallel()
	s := newStateSite(t, newRedis(t).member("a"))
	s.flip("rules.json", "{")
	s.flip("rules.copy", "{")
	position := filepath.Join(s.zone, "cluster.json")
	flipBit(t, position, strings.Index(sourceText(t, position), "-")-1)
	p := start(t, s.config).wantSavedRules()
	p.awaitLog("the node takes the rules from Redis")
	p.awaitLog("the zone's position is damaged")
	p.wantSamples(map[string]float64{"cluster_gaps_total": 0})
}

func TestAnUpgradeLosesNoChangeToDamagedRules(t *testing.T) {
	t.Parallel()
	l := startLineage(t, "state_dir = 'state'", loopbackListener, managerOn, site(newOrigin(t, numbered(hourFresh)).addr), autoRule)
	l.adjust("name: all", "ttl: 77").wantStatus(http.StatusOK)
	noError(t, os.Remove(l.path("state/rules.copy"))) // as under an earlier release
	flipBit(t, l.path("state/rules.json"), 0)
	l.wantRefusal("reload first")
	l.provoke(syscall.SIGHUP, "reloaded")
	l.upgrade()
	l.get("/larder/rules/all").wantText("77")
	l.finish()
}
