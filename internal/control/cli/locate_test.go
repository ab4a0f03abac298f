package cli

import (
	"strings"
	"testing"
)

func TestLocate(t *testing.T) {
	inDirWith(t, "config.toml", site+`[memcached.pages]
servers = [{ address = "localhost:21213", weight = 25 }, { address = "127.0.0.1:21212", weight = 10, down = true }, { address = "unix:./mc.sock", weight = 40 }]
ketama_points = 150
weight_scale = 10
namespace = "prefix"`)
	for args, want := range map[string]outcome{
		"pages,/item/0.html":                {exitOK, "unix:./mc.sock\n", ""},
		"-f,config.toml,pages,/item/2.html": {exitOK, "localhost:21213\n", ""},
		"pages,/item/15.html":               {exitOK, "127.0.0.1:21212\n", "marked down"},
		"-h":                                {exitOK, "POOL KEY", ""},
		"pages":                             {exitUsage, "", "a pool and a key"},
		"page,/a":                           {exitFailure, "", `no memcached pool "page"; it has pages`},
		"-f,absent.toml,pages,/a":           {exitFailure, "", "cannot read the configuration"},
		"pages,/a b":                        {exitFailure, "", "/a%20b"},
		"pages," + strings.Repeat("k", 245): {exitFailure, "", "1 to 244"},
	} {
		run(Program{}, strings.Split("locate,"+args, ",")...).want(t, want.status, want.stdout, want.stderr)
	}
}
