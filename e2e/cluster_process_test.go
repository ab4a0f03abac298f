package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestANodeStaysInTheClusterThroughUpgrades(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	other := start(t, site(o.addr), autoRule, r.member("other"))
	l := startLineage(t, loopbackListener, onDisk(t, o), r.member("a"))
	all := urlsUnder("a", 3)
	other.putRule("extra", `{"route": "site", "path": "/ruled"}`).wantStatus(http.StatusCreated)
	l.wantGone("the start", all, all...)
	l.put("/kv/a", "value")
	l.upgrade()
	l.client.CloseIdleConnections()
	other.purge("tag: a0")
	wantGoneOn([]*larder{l.larder}, "an upgrade", all, all[0])

	// This successor cannot open the zones, which it finds out only once the old process has left the cluster.
	l.configure(t, loopbackListener, "[zone.default]\ndir = 'config.toml/cache'", site(o.addr), autoRule, r.member("a"))
	l.provoke(syscall.SIGUSR2, "not upgraded")
	l.client.CloseIdleConnections()
	if joins := strings.Count(l.log.String(), "joined the cluster"); joins != 3 {
		t.Errorf("the node has joined %d times, want 3", joins)
	}
	other.purge("tag: a1")
	wantGoneOn([]*larder{l.larder}, "an upgrade that failed", all, all[1])
	l.get("/larder/rules/extra").wantStatus(http.StatusOK)
	l.wantValue("/kv/a", "value")
}

func TestAStateDirHasTheAgreedRulesWhileRedisIsAway(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	alone := strings.Join([]string{fmt.Sprintf("[server]\nstate_dir = %q", t.TempDir()), site(o.addr), autoRule}, "\n")
	member := strings.Replace(r.member("a"), "5s", "3s", 1)
	p := start(t, alone, managerOn)
	p.putRule("earlier", "{}").wantStatus(http.StatusCreated)
	p.stop()
	p = start(t, alone, member)
	b := start(t, site(o.addr), autoRule, r.member("b"))
	b.get("/larder/rules/earlier").wantStatus(http.StatusOK)
	b.putRule("agreed", "{}").wantStatus(http.StatusCreated)
	eventually(t, "the rule has come", func() bool { return p.get("/larder/rules/agreed").StatusCode == http.StatusOK })
	b.kill()
	r.kill()
	p.putRule("queued", "{}").wantHeader("Cluster", "queued")
	p.stop()

	p = start(t, alone, member)
	rules := p.get("/larder/rules").wantText(`"earlier"`, `"agreed"`).body
	p.get("/larder/rules/queued").wantStatus(http.StatusNotFound)
	r.start(t)
	eventually(t, "Redis has the rules again", func() bool { return r.cli("HLEN", "{larder}:rules") == "1" })
	start(t, site(o.addr), autoRule, r.member("c")).get("/larder/rules").wantBody(rules)
}

func TestAPurgeThatTheDiskFailsIsTriedAgainAndHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	config := strings.Join([]string{"[zone.default]\nmemory = '8m'\ndir = 'cache'", site(o.addr), autoRule, r.member("a")}, "\n")
	p := startWithFault(t, config, "fdatasync", "error=EIO")
	defer p.kill()
	p.wantKept(true, "/a")
	p.do(http.MethodDelete, "/larder", "", "prefix: /a").wantStatus(http.StatusInternalServerError).wantText("tried again")
	p.putRule("later", "{}").wantStatus(http.StatusCreated).wantHeader("Cluster", "sent")
	p.awaitLog("the purges that had failed are complete")
}

func TestThePositionOfAZoneOfValuesIsSynced(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	config := strings.Join([]string{fmt.Sprintf("[zone.kv]\ndir = %q", dir), valueRoute, "disk = 'on'", newRedis(t).member("a")}, "\n")
	p := startWithFault(t, config, "fsync", "error=EIO", filepath.Join(dir, "cluster.json.new"))
	defer p.kill()
	p.purge("mode: nosql", "name: *")
	p.awaitLog("the zone's position cannot be saved")
}

func TestPurgesReachAZoneThatAReloadAdds(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	later := strings.Join([]string{fmt.Sprintf("[zone.later]\nmemory = '8m'\ndir = %q", t.TempDir()), site(o.addr), "zone = 'later'", autoRule}, "\n")
	p := start(t, later, managerOn)
	p.visit("x/a")
	p.stop()
	p = start(t, site(o.addr), autoRule, r.member("a"))
	p.reload(later, r.member("a")).wantStatus(http.StatusOK)
	p.visit("x/a").wantCache("fwd=stale")
	r.add("op", "purge", "path", "/a")
	wantGoneOn([]*larder{p}, "a reload", []string{"x/a"}, "x/a")
}

func TestAnEdgeThatStartsAheadOfItsShieldRepeatsWhatThatLacks(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	link := newLink(t, r.addr)
	shield := start(t, site(o.addr), autoRule, memberAt(link.addr, "shield"))
	shield.visit("x/a").wantBody("1")
	link.cut()
	r.add("op", "purge", "prefix", "/a")
	edge := start(t, site(shield.addr), autoRule, r.member("edge"), "edge = true")
	edge.visit("x/a").wantBody("1")
	link.mend()
	eventually(t, "the edge has the new object", func() bool { return edge.visit("x/a").body == "2" })
}

func TestAChangeThatIsQueuedDuringAnUpgradeIsNotLost(t *testing.T) {
	t.Parallel()
	const prepared, proceed = `read -r line <&3; echo '{"version":1,"type":"prepared"}' >&3`, `read -r line <&3`
	for name, script := range map[string]string{
		"while the successor prepares": "echo now >&2; until [ -e go ]; do sleep 0.02; done; " + prepared + "; " + proceed,
		"while the doors are shut":     prepared + "; sleep 0.1; echo now >&2; " + proceed,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			o, r := newOrigin(t, tagged()), newRedis(t)
			link, other := newLink(t, r.addr), start(t, site(o.addr), autoRule, r.member("other"))
			l := startLineage(t, loopbackListener, valueRoute, site(o.addr), autoRule, strings.Replace(memberAt(link.addr, "a"), "5s", "300ms", 1))
			other.visit("x/a").wantBody("1")
			link.cut()
			eventually(t, "the node misses Redis", func() bool { return !l.clusterStats().Reachable })
			purge := rawHead("DELETE /larder", "prefix: /a")
			c := l.dial().send(purge[:5])
			l.install(script)
			l.provoke(syscall.SIGUSR2, "now\n")
			answer := c.send(purge[5:]).response()
			writeFile(t, l.dir, "go", "")
			l.awaitLog("not upgraded")
			link.mend()
			if answer.StatusCode != http.StatusServiceUnavailable { // on a slow machine it comes too late, and is refused
				answer.wantHeader("Cluster", "queued")
				l.awaitLog("1 changes wait for Redis")
				eventually(t, "the purge has arrived", func() bool { return other.visit("x/a").body == "2" })
			}
		})
	}
}
