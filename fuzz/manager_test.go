package fuzz

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/config/load"
	"larder/internal/control/manager"
)

func managedConfig(f *testing.F) *config.Config {
	cfg, err := load.Parse("c.toml", []byte(`manager.token = "secret"
acl.office = "src 10.0.0.0/8"
upstream.app.servers = "app:1"
route = [{ upstream = "app" }, { kv = true, rule = [{}] }]`))
	if err != nil {
		f.Fatal(err)
	}
	return cfg
}

// FuzzLiveRule checks that what the manager shows of a rule can be sent back, and then shows the same.
func FuzzLiveRule(f *testing.F) {
	f.Add(`{"if": "office !{ path_beg /a }", "ttl": "1.5ms", "codes": [200], "extend": true, "param_in": {"a": [1, "b"]}}`, false)
	f.Add(`{"key": "GET.uri.cookie_a", "start": "2026-12-24T18:00:00+01:00", "unless": "{ src -f list }"}`, true)
	cfg := managedConfig(f)
	f.Fuzz(func(t *testing.T, text string, kv bool) {
		route := cfg.Routes[0]
		if kv {
			route = cfg.Routes[1]
		}
		show := func(text []byte) ([]byte, error) {
			var document map[string]any
			if err := json.Unmarshal(text, &document); err != nil {
				return nil, err
			}
			rule, err := load.ParseRule(cfg, route, "r", document)
			if err != nil {
				return nil, err
			}
			return json.Marshal(load.Document(route, rule))
		}
		shown, err := show([]byte(text))
		if err != nil {
			return
		}
		if again, err := show(shown); err != nil || !slices.Equal(again, shown) {
			t.Errorf("%s comes back as %s, %v", shown, again, err)
		}
	})
}

// FuzzManagerGuard checks that no fields let in a stranger, or a client without the token.
func FuzzManagerGuard(f *testing.F) {
	f.Add("Authorization: Bearer secret\r\nX-Forwarded-For: 127.0.0.1\r\n")
	f.Add("Authorization: Basic dTpzZWNyZQ==\r\nOrigin: http://a\r\n")
	m := manager.New(managedConfig(f), manager.Parts{})
	local, stranger := netip.MustParseAddr("::1"), netip.MustParseAddr("192.0.2.1")
	f.Fuzz(func(t *testing.T, fields string) {
		r := httpparse.Request{Host: []byte("a")}
		if r.Parse([]byte(fields)) != nil {
			return
		}
		if m.Check(&r, stranger, stranger) == nil {
			t.Error("a stranger is let in")
		}
		// The token as it is, and in base64 at each of the three alignments.
		spellings := []string{"secret", "c2VjcmV0", "NlY3Jld", "zZWNyZX"}
		if m.Check(&r, local, local) == nil && !slices.ContainsFunc(spellings, func(s string) bool { return strings.Contains(fields, s) }) {
			t.Error("a client without the token is let in")
		}
	})
}
