package e2e

import (
	"fmt"
	"net/http"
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
	member := strings.Replace(r.member("a"), "5s", "500ms", 1)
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
