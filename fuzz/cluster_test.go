package fuzz

import (
	"bytes"
	"maps"
	"strings"
	"testing"

	"larder/internal/config/load"
	"larder/internal/control/cluster/message"
)

// FuzzClusterMessage takes an entry's names and values joined by |. What Parse accepts, nodes use without another check.
func FuzzClusterMessage(f *testing.F) {
	for _, seed := range []string{
		"v|1|op|purge|prefix|/a|host|b|soft|true|delay|5",
		"op|purge_url|url|https://a:1/b?c|headers|Cookie: a=1\nX: y|client|::1",
		`op|put_rule|name|a|rule|{"ttl": 5}`,
		`op|saveOrUpdateRule|rule|{"method": "GET", "url": "/a/*", "timeToLiveSeconds": 1, "paramKeys": ["b"], "endDate": 5}`,
		`op|expireCache|keys|["GET/a&b=1"]`,
		"op|deleteRule|key|POST/é",
	} {
		f.Add(seed)
	}
	cfg := managedConfig(f)
	f.Fuzz(func(t *testing.T, text string) {
		m, err := message.Parse(strings.Split(text, "|"))
		if err != nil {
			return
		}
		if again, err := message.Parse(m.Fields()); err != nil || !maps.Equal(again, m) {
			t.Fatalf("%q comes back as %q, %v", m, again, err)
		}
		switch m.Op() {
		case message.PurgeURL:
			wantSameRequest(t, m)
		case message.SaveOrUpdateRule, message.DeleteRuleByKey:
			key, err := m.RuleKey()
			if _, unfit := load.ParseRule(cfg, cfg.Routes[0], key.RuleName(), map[string]any{}); err != nil || unfit != nil {
				t.Errorf("the key %v makes no name: %v, %v", key, err, unfit)
			}
		}
	})
}

// wantSameRequest sends a purge's request on, as a node would that had got it from a client.
func wantSameRequest(t *testing.T, m message.Message) {
	first, err := m.Request()
	if err != nil {
		t.Fatal(err)
	}
	second, err := message.ForRequest(first, m.Client(), false, true).Request()
	if err != nil || !bytes.Equal(first.Host, second.Host) || !bytes.Equal(first.Target, second.Target) {
		t.Errorf("%q becomes %+v, %v", m, second, err)
	}
}

func FuzzRedisURL(f *testing.F) {
	f.Add("rediss://user", "host:6380/1")
	f.Add("unix://", "/run/redis.sock?db=2")
	f.Fuzz(func(t *testing.T, before, after string) {
		const password = "0pen5esame"
		if strings.ContainsAny(before+after, "'\n$") || strings.Contains(before+after, password) {
			return
		}
		_, err := load.Parse("c.toml", []byte("[[route]]\nkv = true\n[[route.rule]]\n[cluster]\nredis = '"+before+":"+password+"@"+after+"'"))
		if err != nil && strings.Contains(err.Error(), password) {
			t.Errorf("the password is shown: %v", err)
		}
	})
}
