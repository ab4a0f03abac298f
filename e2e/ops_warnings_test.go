package e2e

import (
	"os/exec"
	"strings"
	"testing"
)

func TestACatchAllRuleThatGivesLifetimesAndIgnoresCookiesIsWarnedOf(t *testing.T) {
	t.Parallel()
	const warning, lifetime = "whatever cookies", `default_ttl = "1m"`
	app, passing := site("127.0.0.1:1"), namedRule("first")+"\nmemory = false"
	for name, c := range map[string]struct {
		warned bool
		lines  []string
	}{
		"default_ttl":            {true, []string{app, autoRule, lifetime}},
		"a fixed ttl":            {true, []string{app, autoRule, "ttl = 60", `path = "/**"`}},
		"after a rule on paths":  {true, []string{app, passing, `if = "{ path_beg /admin }"`, autoRule, lifetime}},
		"after one that is off":  {true, []string{app, passing, "enabled = false", `if = "{ req.cook(id) -m found }"`, autoRule, lifetime}},
		"only cookies set go":    {true, []string{app, actions("response", "del-header Set-Cookie"), autoRule, lifetime}},
		"the origin's lifetimes": {false, []string{app, autoRule}},
		"some paths":             {false, []string{app, autoRule, lifetime, `path = "/img/**"`}},
		"nothing stored":         {false, []string{app, autoRule, lifetime, "memory = false"}},
		"never reached":          {false, []string{app, namedRule("first"), autoRule, lifetime}},
		"a condition":            {false, []string{app, autoRule, lifetime, `unless = "{ req.hdr(Cookie) -m found }"`}},
		"a cookie in the key":    {false, []string{app, autoRule, lifetime, `key = "uri.cookie_id"`}},
		"cookies removed":        {false, []string{app, actions("request", "del-header Cookie"), autoRule, lifetime}},
		"cookies passed":         {false, []string{"[acl]\nknown = 'req.cook(id) -m found'", app, passing, `if = "known"`, autoRule, lifetime}},
		"cookies routed":         {false, []string{"[[route]]\nupstream = 'app'\nif = '{ hdr_sub(cookie) id }'", app, autoRule, lifetime}},
		"values":                 {false, []string{"[[route]]\nkv = true", autoRule, "ttl = 60"}},
	} {
		file := writeFile(t, t.TempDir(), "config.toml", strings.Join(c.lines, "\n"))
		output, err := exec.CommandContext(t.Context(), larderPath, "-c", "-f", file).CombinedOutput()
		if err != nil || strings.Contains(string(output), warning) != c.warned {
			t.Errorf("%s: -c prints %q (%v); want a warning: %v", name, output, err, c.warned)
		}
	}
	start(t, app, autoRule, lifetime).awaitLog(warning)
}
