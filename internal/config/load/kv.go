package load

import (
	"errors"
	"slices"
	"strings"

	"larder/internal/config"
	"larder/internal/rules/acl"
	"larder/internal/store/zone"
)

// cacheRuleKeys are the keys of a rule that concern an origin and its responses.
var cacheRuleKeys = []string{
	"methods", "default_ttl", "heuristic", "codes", "force", "set_cookie", "client_refresh", "wait", "use_stale",
	"stale_if_error", "extend", "inactive", "etag", "last_modified",
}

func checkValueRoute(t *table) {
	refuseForValues(t, "upstream", "memcached", "memcached_key", "content_type", "compress", "compress_types")
	if rules := t.get("rule"); len(rules.list()) == 0 {
		rules.fail("a key-value route without a rule keeps nothing; add a [[route.rule]]")
	}
}

// refuseForValues leaves the keys that are absent unknown, so that they are not suggested.
func refuseForValues(t *table, keys ...string) {
	for _, key := range keys {
		if t.child(key).set {
			t.get(key).fail("has no meaning on a key-value route; remove it")
		}
	}
}

// readValueRule reads the keys in which a rule of a key-value route differs from a cache's.
func readValueRule(t *table, rule *config.Rule) {
	refuseForValues(t, cacheRuleKeys...)
	rule.Methods = config.MethodGet | config.MethodHead
	key := t.get("key")
	if rule.Key, _ = parsed(key, parseValueKey); !key.set {
		rule.Key = defaultKey()
	}
	readTTL(t.get("ttl"), &rule.Policy)
	rule.Policy.CacheControl, _ = parsed(t.get("cache_control"), parseHeaderText)
	if rule.Place == (zone.Place{}) {
		t.get("memory").fail("is off and so is disk, which leaves nowhere to keep a value; turn one of them on")
	}
	if rule.If.Needs()&^(acl.NeedsDst|acl.NeedsCookies) != 0 {
		condition := t.get("if")
		if !condition.set {
			condition = t.get("unless")
		}
		condition.fail("tests the body, the response or the load, so a read could miss the rule that a write took; test the request's head alone")
	}
}

// parseValueKey takes GET for the method: reads and writes of a value share the key of a GET.
func parseValueKey(text string) ([]config.KeyPart, error) {
	words := strings.Split(text, ".")
	for i, word := range words {
		if word == "GET" {
			words[i] = keyWords[config.KeyMethod]
		}
	}
	key, err := parseKey(strings.Join(words, "."))
	if slices.Contains(key, config.KeyPart{Kind: config.KeyBody}) {
		return nil, errors.New("has body, but the body is the value, and a read has none; remove it")
	}
	return key, err
}
