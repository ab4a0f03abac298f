package message

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestVersion1IsReadAndWrittenAlike(t *testing.T) {
	text, err := os.ReadFile("testdata/v1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	ops := map[string]bool{}
	for line := range strings.Lines(string(text)) {
		var fields []string
		if err := json.Unmarshal([]byte(line), &fields); err != nil {
			t.Fatal(err)
		}
		m, err := Parse(fields)
		if ops[m.Op()] = true; err != nil || !slices.Equal(m.Fields(), fields) {
			t.Errorf("%q comes back as %q, %v", fields, m.Fields(), err)
		}
	}
	if len(ops) != len(grammars) {
		t.Errorf("the fixture has %d of the %d ops", len(ops), len(grammars))
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for fields, want := range map[string]string{
		"op|purge":                            "say what to purge",
		"op|purge|tag|a|path|/":               "say what to purge",
		"op|purge|tag|a|host|":                "host: is empty",
		"op|purge|tag|a|tag|b":                "one value",
		"op|purge|tag|a|hots|b":               `no field "hots"`,
		"op|purge|tag|a|soft|yes":             "neither true nor false",
		"op|purge|tag|a|delay|-1":             "delay",
		"op|purge|tag|a|v|2":                  "reads version 1",
		"op|flush":                            "is none of",
		"op|purge_url|url|/a":                 "url: must be",
		"op|purge_url|url|http://a|headers|x": "make no request",
		"op|adjust|name|a":                    "nothing to change",
		"op|put_rule|name|a|rule|null":        "JSON object",
		"op|deleteRule|key|/a":                "not GET or POST",
		"op|expireCache|keys|[]":              "JSON list",
		`op|saveOrUpdateRule|rule|{"method":"GET","url":"/a"}`: "timeToLiveSeconds is missing",
	} {
		if _, err := Parse(strings.Split(fields, "|")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", fields, err, want)
		}
	}
}

func TestAPageCacheRuleIsTranslated(t *testing.T) {
	document, err := New(SaveOrUpdateRule, "rule", `{"method": "post", "url": "/p/*", "timeToLiveSeconds": 8, "paramKeys": ["a", "b"],
		"paramValueIn": {"a": [12]}, "status": 0, "startDate": 1000, "cacheCtrolScope": "privatex",
		"cacheCtrolSecondCheckType": "mustRevalidate", "maxAgeOfCacheCtrol": 8, "smaxAgeOfCacheCtrol": 9}`).Document()
	got, _ := json.Marshal(document)
	const want = `{"cache_control":"private, must-revalidate, max-age=8, s-maxage=9","enabled":false,` +
		`"key":"method.scheme.host.path.param_a.param_b.body","methods":"POST","param_in":{"a":[12]},"path":"/p/*",` +
		`"start":"1970-01-01T00:00:01Z","ttl":8}`
	if err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
}
