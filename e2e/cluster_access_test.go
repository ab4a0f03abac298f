package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"larder/internal/config/certs/certtest"
)

// wantRemedy starts a node with these lines in [cluster]. Its log and its statistics must say why it cannot use Redis.
func wantRemedy(t *testing.T, table string, words ...string) *larder {
	t.Helper()
	p := start(t, site(reservedAddr(t)), managerOn, "[cluster]", patientCluster, table)
	var stats struct{ Cluster struct{ Error string } }
	noError(t, json.Unmarshal([]byte(p.get("/larder/stats").body), &stats))
	p.awaitLog("Redis is away")
	for _, word := range words {
		if !strings.Contains(stats.Cluster.Error, word) || !strings.Contains(p.log.String(), word) {
			t.Errorf("with %s, the error %q or the log does not say %q", table, stats.Cluster.Error, word)
		}
	}
	if strings.Contains(stats.Cluster.Error+p.log.String(), "sesame") {
		t.Errorf("with %s, the password is shown", table)
	}
	return p
}

// manualACL returns the command in docs/cluster.md that makes this user, with the password "sesame".
func manualACL(t *testing.T, user string) []string {
	t.Helper()
	line := regexp.MustCompile(`(?m)^ACL SETUSER ` + user + ` .*`).FindString(sourceText(t, "../docs/cluster.md"))
	if line == "" {
		t.Fatalf("the manual has no ACL line for %s", user)
	}
	return strings.Fields(strings.Replace(line, "PASSWORD", "sesame", 1))
}

// newSentinel watches a master under the name "main". The lines are added to its file.
func newSentinel(t *testing.T, master *redisServer, lines ...string) *redisServer {
	file := strings.Join(append([]string{"sentinel monitor main 127.0.0.1 " + portOf(master.addr) + " 1"}, lines...), "\n")
	return newRedis(t, writeFile(t, t.TempDir(), "sentinel.conf", file+"\n"), "--sentinel")
}

func TestRedisThatWantsAClientCertificate(t *testing.T) {
	t.Parallel()
	ca, dir, secure := certtest.NewAuthority(t), t.TempDir(), reservedAddr(t)
	server, client := ca.For("127.0.0.1").File(), ca.For("node.test")
	newRedis(t, "--tls-port", portOf(secure), "--tls-ca-cert-file", writeFile(t, dir, "ca", ca.CertPEM), "--tls-cert-file", server, "--tls-key-file", server)
	table := fmt.Sprintf("redis = 'rediss://%s'\nca = %q\n", secure, ca.File())
	pairOn(t, table, fmt.Sprintf("cert = %q\nkey = %q", writeFile(t, dir, "cert", client.CertPEM), writeFile(t, dir, "key", client.KeyPEM)))()

	wantRemedy(t, table, "set cert and key")
	wantRemedy(t, fmt.Sprintf("redis = 'rediss://%s'", secure), "set ca")
	wantRemedy(t, fmt.Sprintf("redis = 'redis://%s'", secure), "rediss://")

	file := certtest.NewAuthority(t).For("node.test").File()
	p := wantRemedy(t, table+fmt.Sprintf("cert = %q", file), "tls-ca-cert-file")
	noError(t, client.Save(file))
	p.do(http.MethodPost, "/larder/reload", "").wantStatus(http.StatusOK)
	catchUp(p)
}

func TestTheManualsRedisUserCanDoAllThatANodeNeeds(t *testing.T) {
	t.Parallel()
	r := newRedis(t)
	acl := manualACL(t, "larder")
	r.cli(acl...)
	table := fmt.Sprintf("redis = 'redis://larder:sesame@%s/3'", r.addr)
	pairOn(t, table)()
	lines := strings.Join([]string{site(reservedAddr(t)), managerOn, "[cluster]", patientCluster, table}, "\n")
	a := start(t, lines)
	a.putRule("added", `{"route": "site", "path": "/added"}`).wantHeader("Cluster", "sent")
	eventually(t, "Redis has the rules", func() bool { return r.cli("-n", "3", "HLEN", "{larder}:rules") != "0" })
	start(t, lines).get("/larder/rules/added").wantStatus(http.StatusOK)
	a.stop()
	if denied := r.cli("ACL", "LOG"); denied != "" {
		t.Errorf("Redis has denied:\n%s", denied)
	}

	for n, c := range [][2]string{
		{"-time", "lacks +time;"}, {"-xread -expire", "lacks +xread +expire;"}, {"-@scripting", "evalsha"}, {"resetkeys", "keys"},
	} {
		r.cli(strings.Fields(strings.Replace(strings.Join(acl, " "), "larder", fmt.Sprint("user", n), 1) + " " + c[0])...)
		wantRemedy(t, fmt.Sprintf("redis = 'redis://user%d:sesame@%s'", n, r.addr), c[1], strings.Join(acl[5:], " "))
	}
}

func TestMistakesAboutRedisAreNamedWithTheirRemedies(t *testing.T) {
	t.Parallel()
	plain, locked := newRedis(t), newRedis(t, "--requirepass", "sesame")
	replica, sentinel := newRedis(t, "--replicaof", "127.0.0.1", portOf(plain.addr)), newSentinel(t, plain)
	for table, remedy := range map[string]string{
		fmt.Sprintf("redis = 'redis://%s'", locked.addr):                                  "password in the redis URL",
		fmt.Sprintf("redis = 'redis://:not-sesame@%s'", locked.addr):                      "password in the redis URL",
		fmt.Sprintf("redis = 'redis://%s/99'", plain.addr):                                "database",
		fmt.Sprintf("redis = 'redis://%s'", replica.addr):                                 "name the master",
		fmt.Sprintf("redis = 'redis://%s'", sentinel.addr):                                "set sentinel_master",
		fmt.Sprintf("redis = ['redis://%s', 'redis://%[1]s']", sentinel.addr):             "set sentinel_master",
		fmt.Sprintf("redis = ['redis://%s', 'redis://%s']", plain.addr, replica.addr):     "not a Redis Cluster",
		fmt.Sprintf("redis = 'redis://%s'\nsentinel_master = 'main'", plain.addr):         "remove sentinel_master",
		fmt.Sprintf("redis = 'redis://%s'\nsentinel_master = 'something'", sentinel.addr): "know no master",
	} {
		wantRemedy(t, table, remedy)
	}
}

func TestSentinelsWithAUserOfTheirOwn(t *testing.T) {
	t.Parallel()
	user := "user " + strings.Join(manualACL(t, "larder-sentinel")[2:], " ")
	sentinel := newSentinel(t, newRedis(t), "user default off", "user admin on >admin +@all", user)
	table := fmt.Sprintf("redis = 'redis://%s'\nsentinel_master = 'main'\nsentinel_password = 'sesame'", sentinel.addr)
	pairOn(t, table, "sentinel_user = 'larder-sentinel'")()
	asAdmin := func(args ...string) string {
		return sentinel.cli(append([]string{"--user", "admin", "--pass", "admin", "--no-auth-warning"}, args...)...)
	}
	eventually(t, "a node listens for failovers", func() bool { return strings.Contains(asAdmin("CLIENT", "LIST"), " sub=2 ") })
	if denied := asAdmin("ACL", "LOG"); denied != "" {
		t.Errorf("the Sentinel has denied:\n%s", denied)
	}
	wantRemedy(t, table, "WRONGPASS", "sentinel_user")
	both := fmt.Sprintf("redis = ['redis://larder:sesame@%s', 'redis://%s']\n", sentinel.addr, newSentinel(t, newRedis(t), "user default off", user).addr)
	wantRemedy(t, both, "WRONGPASS", "set sentinel_master")
	wantRemedy(t, both+"sentinel_master = 'main'", "unreachable: NOAUTH Authentication required; check sentinel_user")
}

func TestOnlyANodeThatHasCachedSomethingWarnsThatItIsStale(t *testing.T) {
	t.Parallel()
	s := newDiskSite(t, newOrigin(t, numbered(hourFresh)))
	s.rule = newRedis(t).member("a")
	p := s.start()
	p.get("/page")
	if p.stop(); strings.Contains(p.log.String(), "WARN") {
		t.Errorf("a new node warns:\n%s", p.log.String())
	}
	s.rule = newRedis(t).member("a")
	s.start().awaitLog("whatever it has cached counts as stale")
}

// wantRestartToKeepTheCache freezes a server while a node that has these lines in [cluster] is down.
func wantRestartToKeepTheCache(t *testing.T, frozen *redisServer, table string) {
	t.Helper()
	s := newDiskSite(t, newOrigin(t, numbered(hourFresh)))
	s.rule = strings.Join([]string{"disk = 'on'", managerOn, "[cluster]", patientCluster, table}, "\n")
	p := s.start()
	catchUp(p)
	p.get("/page").wantBody("1")
	noError(t, frozen.cmd.Process.Signal(syscall.SIGSTOP))
	defer func() { noError(t, frozen.cmd.Process.Signal(syscall.SIGCONT)) }()
	p = s.restart(p)
	p.get("/page").wantBody("1").wantCache("hit")
	p.purge("prefix: /page").wantHeader("Purged", "1").wantHeader("Cluster", "sent")
}

func TestANodeRestartsWithItsCacheWhileASentinelIsFrozen(t *testing.T) {
	t.Parallel()
	master := newRedis(t)
	a, b, c := newSentinel(t, master), newSentinel(t, master), newSentinel(t, master)
	wantRestartToKeepTheCache(t, a, fmt.Sprintf("redis = ['redis://%s', 'redis://%s', 'redis://%s']\nsentinel_master = 'main'", a.addr, b.addr, c.addr))
}

func TestANodeRestartsWithItsCacheWhileAnotherShardIsFrozen(t *testing.T) {
	t.Parallel()
	owner, other := newRedisCluster(t)
	for _, r := range []*redisServer{owner, other} {
		r.cli(manualACL(t, "larder")...)
	}
	wantRemedy(t, fmt.Sprintf("redis = 'redis://%s'", other.addr), "MOVED", "set redis_cluster = true")
	wantRestartToKeepTheCache(t, other, fmt.Sprintf("redis = ['redis://larder:sesame@%s', 'redis://%s']", other.addr, owner.addr))
	if denied := owner.cli("ACL", "LOG"); denied != "" {
		t.Errorf("Redis has denied:\n%s", denied)
	}
}

func TestAPermissionThatIsTakenAwayIsLoggedOnce(t *testing.T) {
	t.Parallel()
	r := newRedis(t)
	p := start(t, site(reservedAddr(t)), r.member("a"))
	r.cli("ACL", "SETUSER", "default", "-xread")
	eventually(t, "the node has tried a few times", func() bool {
		_, refusals, _ := strings.Cut(r.cli("INFO", "errorstats"), "NOPERM:count=")
		var count int
		_, err := fmt.Sscan(refusals, &count)
		return err == nil && count >= 4
	})
	r.cli("ACL", "SETUSER", "default", "+xread")
	catchUp(p)
	p.awaitLog("Redis is back")
	if log := p.log.String(); strings.Count(log, "allow the user") != 1 {
		t.Errorf("the log does not have the remedy once:\n%s", log)
	}
}
