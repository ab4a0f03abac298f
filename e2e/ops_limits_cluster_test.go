package e2e

import (
	"net/http"
	"strings"
	"testing"
)

func TestANodeThatMissesMoreThanTheHistoryCountsAsStale(t *testing.T) {
	t.Parallel()
	o, r := newOrigin(t, tagged()), newRedis(t)
	config := onDisk(t, o) + "\n" + r.member("a") + "\nhistory = 10"
	a, b := start(t, config), start(t, site(o.addr), autoRule, r.member("b"), "history = 10")
	a.visit("x/a")
	for _, c := range []struct {
		missed int
		cache  string
	}{{9, "hit"}, {11, "fwd=stale"}} {
		catchUp(a, b)
		a.stop()
		for range c.missed {
			b.purge("tag: none")
		}
		a = a.restart(config)
		a.visit("x/a").wantCache(c.cache)
	}
}

func TestAChangePastTheSizeOfAnEntryIsRefused(t *testing.T) {
	t.Parallel()
	r := newRedis(t)
	p := start(t, "[server]", `max_header_size = "1m"`, site(newOrigin(t, tagged()).addr), autoRule, r.member("a"))
	prefix := func(size int) string { return "prefix: /" + strings.Repeat("p", size) }
	p.purge(prefix(254*kib)).wantHeader("Cluster", "sent")
	p.do(http.MethodDelete, "/larder", "", prefix(255*kib)).wantStatus(http.StatusRequestEntityTooLarge)

	r.cli("EVAL", "redis.call('XADD', KEYS[1], '*', 'op', 'purge', 'prefix', string.rep('/', 256 * 1024))", "1", "{larder}:stream")
	p.awaitLog("larger than 262144 bytes")
}

func TestSentinelsMayHaveAPasswordOfTheirOwn(t *testing.T) {
	t.Parallel()
	master := newRedis(t, "--requirepass", "sesame")
	file := "requirepass sesame-too\nsentinel monitor main 127.0.0.1 " + portOf(master.addr) + " 1\nsentinel auth-pass main sesame\n"
	sentinel := newRedis(t, writeFile(t, t.TempDir(), "sentinel.conf", file), "--sentinel")
	pairOn(t, "redis = 'redis://:sesame@"+sentinel.addr+"'", "sentinel_master = 'main'", "sentinel_password = 'sesame-too'")()
}
