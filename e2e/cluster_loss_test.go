package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
)

// snapshot returns a script that takes the stream and its epoch back to what they are now, as a failover to a replica
// that lags does, or a restart from a file.
func (r *redisServer) snapshot() (restore string) {
	r.atOnce("for i = 1, 2 do redis.call('COPY', KEYS[i], KEYS[i] .. ':old') end")
	return "for i = 1, 2 do redis.call('COPY', KEYS[i] .. ':old', KEYS[i], 'REPLACE') end"
}

// atOnce runs lines of Lua on the stream and the epoch, and ends the nodes' wait for an entry.
func (r *redisServer) atOnce(lines ...string) {
	r.t.Helper()
	if output := r.cli("EVAL", strings.Join(lines, "\n"), "2", "{larder}:stream", "{larder}:epoch"); output != "" {
		r.t.Fatal(output)
	}
	r.cli("CLIENT", "KILL", "TYPE", "normal")
}

func xadd(id string, fields ...string) string {
	return fmt.Sprintf("redis.call('XADD', KEYS[1], '%s', '%s')", id, strings.Join(fields, "', '"))
}

// idIn is the id that a Redis gives whose clock is ahead by d.
func idIn(d time.Duration) string { return fmt.Sprint(time.Now().Add(d).UnixMilli()) }

func TestAPurgeThatRedisConfirmsAndLosesIsSentAgain(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	a, b := start(t, site(o.addr), autoRule, r.member("a")), start(t, site(o.addr), autoRule, r.member("b"))
	cached, restore := b.wantKept(true, "/a").body, r.snapshot()
	r.cli("ACL", "SETUSER", "default", "-xrange")
	r.atOnce("return")
	eventually(t, "the node cannot read", func() bool { return !a.clusterStats().Reachable })
	a.purge("prefix: /a")
	eventually(t, "Redis has confirmed the purge", func() bool { return a.clusterStats().Queued == 0 })
	r.atOnce(restore)
	r.cli("ACL", "SETUSER", "default", "+xrange")
	eventually(t, "the other node has purged", func() bool { return b.get("/a").body != cached })
}

func TestANodeNoticesAnEntryThatWasDeletedBeforeItCouldReadIt(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	p := start(t, site(o.addr), autoRule, r.member("a"))
	for i, later := range []string{"", xadd("*", "op", "purge", "tag", "none")} {
		p.visit("x/a")
		r.atOnce("local id = "+xadd("*", "op", "purge", "prefix", "/a"), later, "redis.call('XDEL', KEYS[1], id)")
		eventually(t, "the node has lost its place", func() bool { return p.clusterStats().Gaps == i+1 })
		catchUp(p)
		p.visit("x/a").wantCache("fwd=stale")
	}
}

func TestAnIDThatRedisGivesTwiceHidesNoPurge(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	p := start(t, site(o.addr), autoRule, r.member("a"))
	r.atOnce(xadd(idIn(time.Hour), "op", "purge", "tag", "none")) // from here on Redis counts up from this id
	cached, restore := p.wantKept(true, "/a").body, r.snapshot()
	catchUp(p)
	r.atOnce(restore, xadd("*", "op", "purge", "prefix", "/a"))
	eventually(t, "the node has purged", func() bool { return p.get("/a").body != cached })
}

func TestChangesWithLowerIDsInANewRedisAreApplied(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	p := start(t, valueRoute, site(o.addr), autoRule, r.member("a"))
	r.atOnce(xadd(idIn(time.Hour), "op", "adjust", "name", "all", "ttl", "66m"))
	catchUp(p)
	p.put("/kv/a", "value")
	r.atOnce("redis.call('DEL', KEYS[1], KEYS[2])",
		xadd(idIn(time.Minute), "op", "adjust", "name", "all", "ttl", "77m"), xadd("*", "op", "purge", "mode", "nosql", "name", "*"))
	eventually(t, "the node has lost its place", func() bool { return p.clusterStats().Gaps == 1 })
	catchUp(p)
	p.get("/larder/rules").wantText(`"77m"`)
	p.get("/kv/a").wantStatus(http.StatusNotFound)
}

// Otherwise the shared tier's items of that epoch, and the disks that were last used in it, would pass for up to date.
func TestAnEpochThatASnapshotBringsBackIsEndedAgain(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	config := onDisk(t, o) + "\n" + r.member("b")
	a, b := start(t, site(o.addr), autoRule, r.member("a")), start(t, config)
	b.visit("x/a")
	catchUp(b)
	b.stop()
	restore := r.snapshot()
	for crashes := 1; crashes <= 2; crashes++ {
		catchUp(a)
		a.purge("prefix: /a")
		r.atOnce(restore)
		eventually(t, "the node has lost its place", func() bool { return a.clusterStats().Gaps == crashes })
	}
	b.restart(config).visit("x/a").wantCache("fwd=stale")
}

func TestAReplicaWithoutAMasterDoesNotPassForAQuietStream(t *testing.T) {
	t.Parallel()
	r := newRedis(t)
	p := start(t, site(r.addr), r.member("a"))
	r.cli("REPLICAOF", "127.0.0.1", portOf(reservedAddr(t)))
	eventually(t, "the node says what is wrong", func() bool { return strings.Contains(p.get("/larder/stats").body, "READONLY") })
	r.cli("REPLICAOF", "NO", "ONE")
	catchUp(p)
}
