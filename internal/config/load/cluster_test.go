package load

import (
	"fmt"
	"strings"
	"testing"
)

func TestClusterTables(t *testing.T) {
	t.Setenv("SECRET", "sesame")
	for table, want := range map[string]string{
		`redis = "redis://h"`:                                       "[h:6379] {  0 false} false",
		`redis = "rediss://u:${SECRET}@[::1]:1/2"`:                  "[[::1]:1] {u sesame 2 true} false",
		`redis = "unix:r.sock?db=3"`:                                "[unix:/etc/r.sock] {  3 false} false",
		`redis = ["redis://:p@a", "redis://b"]`:                     "[a:6379 b:6379] { p 0 false} true",
		"redis = ['redis://a', 'redis://b']\nsentinel_master = 'm'": "[a:6379 b:6379] {  0 false} false",

		``:                              "cluster.redis: is missing",
		`redis = "redis://:sesame/x@h"`: "is not a URL",
		`redis = "h:6379"`:              "is not a URL",
		`redis = "redis://:sesame@h:0"`: "has a port",
		`redis = ["redis://a", "redis://:sesame@b"]`:                      "differs from the first",
		`redis = ["redis://a/1", "redis://b"]`:                            "has only 0",
		`redis = ["unix:/a", "unix:/b"]`:                                  "Unix socket",
		"redis = 'redis://a'\nsentinel_password = 'sesame'":               "is for Sentinels",
		"redis = 'redis://a'\nsentinel_user = 'u'":                        "is for Sentinels",
		"redis = 'redis://a'\nsentinel_master = 'm'\nsentinel_user = 'u'": "needs sentinel_password",
		"redis = 'redis://a'\ncert = 'a.pem'":                             "is for a Redis with TLS",
		"redis = 'rediss://a'\nkey = 'a.key'":                             "add cert",
		"redis = 'rediss://a'\ncert = 'absent.pem'":                       "cluster.cert: cannot read",
		"redis = 'redis://a'\nnamespace = '{a}'":                          "is not a name",
	} {
		cfg, err := Parse("/etc/c.toml", []byte("[[route]]\nkv = true\n[[route.rule]]\n[cluster]\n"+table))
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(cfg.Cluster.Redis.Addresses, cfg.Cluster.Redis.RedisLogin, cfg.Cluster.Redis.Sharded)
		}
		if !strings.Contains(got, want) || err != nil && strings.Contains(got, "sesame") {
			t.Errorf("%s: got %s, want %s", table, got, want)
		}
	}
}
