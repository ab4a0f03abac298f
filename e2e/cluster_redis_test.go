package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"larder/internal/config/certs/certtest"
)

// pairOn starts two nodes with these lines in [cluster], and returns a check that a purge gets from one to the other.
func pairOn(t *testing.T, lines ...string) (wantPurge func()) {
	t.Helper()
	config := strings.Join(append([]string{site(newOrigin(t, tagged()).addr), autoRule, managerOn, "[cluster]", patientCluster}, lines...), "\n")
	a, b := start(t, config), start(t, config)
	return func() {
		t.Helper()
		eventually(t, "a purge is sent", func() bool { return a.purge("tag: none").Header.Get("Cluster") == "sent" })
		cached := b.wantKept(true, "/a").body
		a.purge("prefix: /a")
		eventually(t, "the other node has purged", func() bool { return b.get("/a").body != cached })
		if shown := a.log.String() + a.get("/larder/stats").body; strings.Contains(shown, "sesame") {
			t.Errorf("the password is shown:\n%s", shown)
		}
	}
}

func TestRedisWithAPasswordOverTLSOrAUnixSocket(t *testing.T) {
	t.Parallel()
	ca, dir, secure := certtest.NewAuthority(t), t.TempDir(), reservedAddr(t)
	identity, socket := ca.For("127.0.0.1"), filepath.Join(dir, "s")
	r := newRedis(t, "--tls-port", portOf(secure), "--tls-auth-clients", "no", "--unixsocket", socket,
		"--tls-cert-file", writeFile(t, dir, "cert", identity.CertPEM), "--tls-key-file", writeFile(t, dir, "key", identity.KeyPEM))
	r.cli("ACL", "SETUSER", "larder", "on", ">open/sesame", "~{larder}:*", "+@all", "-@dangerous")
	r.cli("CONFIG", "SET", "requirepass", "sesame")
	pairOn(t, fmt.Sprintf("redis = 'rediss://larder:open%%2Fsesame@%s/2'\nca = %q", secure, ca.File()))()
	pairOn(t, fmt.Sprintf("redis = 'unix://:sesame@%s?db=1'", socket))()

	for url, complaint := range map[string]string{"rediss://:sesame@" + secure: "certificate", "redis://:not-sesame@" + r.addr: "WRONGPASS"} {
		p := start(t, site(r.addr), managerOn, fmt.Sprintf("[cluster]\nredis = %q", url), patientCluster)
		if shown := p.log.String() + p.get("/larder/stats").wantText(complaint).body; strings.Contains(shown, "sesame") {
			t.Errorf("the password is shown:\n%s", shown)
		}
	}
}

func TestNodesFollowASentinelToTheNextMaster(t *testing.T) {
	t.Parallel()
	master := newRedis(t, "--repl-diskless-sync-delay", "0")
	replica := newRedis(t, "--replicaof", "127.0.0.1", portOf(master.addr))
	eventually(t, "the replica is in step", func() bool { return strings.Contains(replica.cli("INFO", "replication"), "link_status:up") })
	sentinel := newSentinel(t, master)
	wantPurge := pairOn(t, fmt.Sprintf("redis = ['redis://%s', 'redis://%s']\nsentinel_master = 'main'", reservedAddr(t), sentinel.addr))
	wantPurge()
	eventually(t, "the failover begins", func() bool { return sentinel.cli("SENTINEL", "FAILOVER", "main") == "OK" })
	master.kill()
	wantPurge()
}

// newRedisCluster returns its two shards: the one that has Larder's keys, and the other.
func newRedisCluster(t *testing.T) (owner, other *redisServer) {
	bus := []string{reservedAddr(t), reservedAddr(t)}
	var shards []*redisServer
	for i, slots := range [][]string{{"0", "8191"}, {"8192", "16383"}} {
		r := newRedis(t, "--cluster-enabled", "yes", "--cluster-port", portOf(bus[i]))
		r.cli("CLUSTER", "ADDSLOTSRANGE", slots[0], slots[1])
		shards = append(shards, r)
	}
	shards[0].cli("CLUSTER", "MEET", "127.0.0.1", portOf(shards[1].addr), portOf(bus[1]))
	for _, r := range shards {
		eventually(t, "the shards agree", func() bool { return strings.Contains(r.cli("CLUSTER", "INFO"), "cluster_state:ok") })
	}
	if strings.HasPrefix(shards[0].cli("EXISTS", "{larder}:stream"), "MOVED") {
		return shards[1], shards[0]
	}
	return shards[0], shards[1]
}

func TestNodesFindTheirKeysInARedisCluster(t *testing.T) {
	t.Parallel()
	owner, other := newRedisCluster(t)
	pairOn(t, fmt.Sprintf("redis = ['redis://%s', 'redis://%s']", owner.addr, other.addr))()
	for _, r := range []*redisServer{owner, other} {
		pairOn(t, fmt.Sprintf("redis = 'redis://%s'\nredis_cluster = true", r.addr))()
	}
}
