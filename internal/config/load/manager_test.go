package load

import (
	"encoding/json"
	"net/netip"
	"strings"
	"testing"

	"larder/internal/config"
)

const valueRoute = "[[route]]\nkv = true\n[[route.rule]]\n"

func TestManagerTable(t *testing.T) {
	t.Setenv("SECRET", "s3cret\n")
	wantEqual(t, "without the table", mustParse(t, site).Manager, (*config.Manager)(nil))
	cfg := mustParse(t, site+"[manager]\nuri = '/_/nuster/'\npurge_method = 'BAN'\nallow = '10.0.0.1'\ntoken = '${SECRET}'\nbind = ':9'")
	wantEqual(t, "manager", cfg.Manager, &config.Manager{
		URI: "/_/nuster", PurgeMethod: "BAN", Allow: []netip.Prefix{netip.MustParsePrefix("10.0.0.1/32")}, Token: "s3cret",
		Listener: &config.Listener{Index: 1, Bind: tcp(":9")},
	})
	wantEqual(t, "listeners", cfg.Listeners, []*config.Listener{{Bind: tcp(defaultBind)}, cfg.Manager.Listener})
}

func TestMistakesInTheManager(t *testing.T) {
	t.Setenv("BLANK", " ")
	wantMistakes(t, site+"[manager]\n", map[string]string{
		"uri = '/'":               `6: manager.uri: "/" is not a plain path`,
		"uri = 'larder'":          `6: manager.uri: "larder" is not a plain path`,
		"uri = '/a/../b'":         `6: manager.uri: "/a/../b" is not a plain path`,
		"uri = '/%61'":            `6: manager.uri: "/%61" is not a plain path`,
		"purge_method = 'delete'": `6: manager.purge_method: delete already has a meaning`,
		"purge_method = 'A B'":    `6: manager.purge_method: "A B" is not a method`,
		"allow = []":              `6: manager.allow: is an empty list`,
		"token = '${BLANK}'":      `6: manager.token: is empty`,
		"token = 1234":            `6: manager.token: must be a string in quotes`,
		"bind = '127.0.0.1:8080'": `6: manager.bind: 127.0.0.1:8080 is a listener's address too`,
	})
}

func TestKeyValueRoute(t *testing.T) {
	route := mustParse(t, valueRoute+"key = 'GET.scheme.host.uri'").Routes[0]
	wantEqual(t, "zone", route.Zone, &config.Zone{Name: "kv", Memory: defaultMemory, PartSize: defaultPartSize, KV: true})
	wantEqual(t, "upstream", route.Upstream, (*config.Upstream)(nil))
	wantEqual(t, "the default key", route.Rules, mustParse(t, valueRoute).Routes[0].Rules)
}

func TestMistakesInKeyValueRoutes(t *testing.T) {
	wantMistakes(t, valueRoute, map[string]string{
		"use_stale = true":              `4: route.rule.use_stale: has no meaning on a key-value route`,
		"key = 'GET.uri.body'":          `4: route.rule.key: has body`,
		"if = '{ status 200 }'":         `4: route.rule.if: tests the body, the response or the load`,
		"unless = '{ req.body x }'":     `4: route.rule.unless: tests the body`,
		"if = '{ src_conn_cur gt 1 }'":  `4: route.rule.if: tests the body`,
		"memory = false":                `4: route.rule.memory: is off and so is disk`,
		site + "zone = 'kv'":            `8: route.zone: the route "route1" uses the zone "kv" too`,
		"[[route]]\nkv = true":          `4: route.rule: a key-value route without a rule`,
		valueRoute + "[route.compress]": `7: route.compress: has no meaning`,
	})
	wantMistakes(t, siteWithRule, map[string]string{"key = 'GET.uri'": `6: route.rule.key: GET belongs in the key of a key-value route`})
}

func TestDocumentReadsBackAsTheSameRule(t *testing.T) {
	for _, text := range []string{
		siteWithRule,
		siteWithRule + "ttl = 0\ncodes = 'all'\nwait = false\nheuristic = false\nmethods = 'HEAD'\nenabled = false\nmemory = false",
		siteWithRule + "ttl = '1.5ms'\ncodes = [404, 200]\nwait = '90s'\nuse_stale = true\nextend = true\nset_cookie = 'strip'\nforce = true",
		siteWithRule + "default_ttl = '36h'\nuse_stale = '1d'\nstale_if_error = '2d'\ninactive = 60\netag = true\nlast_modified = true\nclient_refresh = true",
		siteWithRule + "methods = ['GET', 'POST']\nkey = 'host.body.header_A.cookie_b.param_c'\ncache_control = 'public'\ndisk = 'on'",
		siteWithRule + "path = '/a/**'\nparam_in = { a = [1, 'x'] }\nparam_not_in = { b = true }\nstart = 2026-01-01T00:00:00.5+01:00\nend = 2027-01-01T00:00:00Z",
		valueRoute + "ttl = '1h'",
	} {
		cfg := mustParse(t, "manager = {}\nzone.default.dir = 'c'\n"+text)
		route, want := cfg.Routes[0], cfg.Routes[0].Rules[0]
		var document map[string]any
		encoded, err := json.Marshal(Document(route, want))
		if err != nil || json.Unmarshal(encoded, &document) != nil {
			t.Fatal(err)
		}
		got, err := ParseRule(cfg, route, want.Name, document)
		if err != nil {
			t.Fatalf("%s: %v", encoded, err)
		}
		wantEqual(t, text, got, want)
	}
}

func TestParseRuleCannotReadTheMachine(t *testing.T) {
	t.Setenv("SECRET", "s3cret")
	cfg := mustParse(t, "manager = {}\nacl.staged = 'env(SECRET) -m found'\n"+site)
	if _, err := ParseRule(cfg, cfg.Routes[0], "r", map[string]any{"if": "staged"}); err != nil {
		t.Errorf("a test of the file is refused: %v", err)
	}
	for _, condition := range []string{
		"{ src -f manager_test.go }", "{ src -f absent }", "{ env(SECRET) -m beg s }", `{ src "${SECRET}" }`, `{ src "$SECRET" }`,
	} {
		_, err := ParseRule(cfg, cfg.Routes[0], "r", map[string]any{"if": condition})
		if err == nil || !strings.Contains(err.Error(), "only from the configuration file") || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: %v", condition, err)
		}
	}
}
