package load

import (
	"strings"
	"testing"
	"time"

	"larder/internal/config"
)

// pooled ends inside a memcached route on line 4.
const pooled = "[memcached.pages]\nservers = 'a:1'\n[[route]]\nmemcached = 'pages'\n"

func TestMemcachedKeys(t *testing.T) {
	t.Setenv("LARDER_TEST", "Env")
	cfg := mustParse(t, pooled+site+`memcached = "m"
content_type = "application/json"
[memcached.m]
servers = ["${LARDER_TEST}:1", { address = "unix:./mc.sock", weight = 2.5, down = true, max_fails = 0, fail_timeout = 1 }]
ketama_points = 150
weight_scale = 10
namespace = "site:"
hash_namespace = true
connect_timeout = 2
timeout = 3`)
	wantEqual(t, "pool", cfg.Memcached[1], &config.Memcached{
		Index: 1, Name: "m", KetamaPoints: 150, WeightScale: 10, Namespace: "site:", HashNamespace: true,
		ConnectTimeout: 2 * time.Second, Timeout: 3 * time.Second,
		Servers: []config.MemcachedServer{
			{Address: tcp("Env:1"), Dial: tcp("env:1"), Weight: 1, MaxFails: 3, FailTimeout: 10 * time.Second},
			{Address: unix("./mc.sock"), Dial: unix("/etc/larder/mc.sock"), Weight: 2.5, Down: true, FailTimeout: time.Second},
		},
	})
	for i, want := range [][]any{
		{cfg.Memcached[0], (*config.Upstream)(nil), "text/html; charset=utf-8"},
		{cfg.Memcached[1], cfg.Upstreams[0], "application/json"},
	} {
		route := cfg.Routes[i]
		wantEqual(t, route.Name, []any{route.Memcached, route.Upstream, route.ContentType}, want)
	}
}

func TestMistakesInPools(t *testing.T) {
	wantMistakes(t, site+"[memcached.m]\n", map[string]string{
		"":                          `5: memcached.m.servers: is missing`,
		"servers = 'a'":             `6: memcached.m.servers: "a" has no port`,
		"servers = 'http://a:1'":    `6: memcached.m.servers: "http://a:1" is not a memcached address`,
		"servers = '/run/mc.sock'":  `6: memcached.m.servers: "/run/mc.sock" is not a memcached address`,
		"servers = 'tcp://u:p@a:1'": `6: memcached.m.servers: an address cannot hold a user name`,
	})
	wantMistakes(t, site+"[[memcached.m.servers]]\naddress = 'a:1'\n", map[string]string{
		"weight = 0":   `7: memcached.m.servers.weight: must be a number from 0.001 to 1000000, not 0`,
		"weight = nan": `7: memcached.m.servers.weight: must be a number`,
		"weight = 0.4": `5: memcached.m.servers: have weights that add up to 0.4`,

		"weight = 0.1\n[memcached.m]\nketama_points = 4":     `5: memcached.m.servers: gets no point on the ring`,
		"weight = 200\n[memcached.m]\nketama_points = 10000": `5: memcached.m.servers: have 2000000 points on the ring`,
	})
	wantMistakes(t, openTable["memcached"], map[string]string{
		"ketama_points = 10001": `7: memcached.m.ketama_points: must be a whole number from 0 to 10000`,
		"weight_scale = inf":    `7: memcached.m.weight_scale: must be a number`,
		"namespace = 'a b'":     `7: memcached.m.namespace: must be up to 200 bytes`,
		`namespace = "a\r\nb"`:  `7: memcached.m.namespace: must be up to 200 bytes`,

		"namespace = '" + strings.Repeat("n", 201) + "'": `7: memcached.m.namespace: must be up to 200 bytes`,
	})
}

func TestMistakesInMemcachedRoutes(t *testing.T) {
	wantMistakes(t, pooled, map[string]string{
		"[[route]]\nmemcached = 'page'": `6: route.memcached: no memcached pool is named "page"; did you mean "pages"?`,
		"content_type = 'html'":         `5: route.content_type: "html" is not a media type`,
		`content_type = "a/b;\r\nc=d"`:  `5: route.content_type: must be one line`,
		"kv = true\nrule = [{}]":        `4: route.memcached: has no meaning on a key-value route`,
		site + "content_type = 'a/b'":   `9: route.content_type: is for pages from memcached`,
		site + "memcached_key = 'a'":    `9: route.memcached_key: is for pages from memcached`,
	})
}
