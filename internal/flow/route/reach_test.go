package route

import (
	"testing"

	"larder/internal/config"
	"larder/internal/config/load"
)

func TestWhatAKeyLacks(t *testing.T) {
	for text, want := range map[string][2]bool{
		"[[route.rule]]": {false, false},
		"[[route.rule]]\nkey = 'header_Host.query'": {false, false},
		"[[route.rule]]\nkey = 'host.sorted_query'": {false, true},
		"[[route.rule]]\nkey = 'uri'":               {true, false},
		"cache_key = 'shared'\n[[route.rule]]":      {true, false},
	} {
		cfg, err := load.Parse("c.toml", []byte("upstream.u.servers = 'a:1'\n[[route]]\nupstream = 'u'\n"+text))
		if err != nil {
			t.Fatal(err)
		}
		if rule := New(cfg).Routes[0].Rules[0]; [2]bool{rule.KeyLacksHost(), rule.KeyLacksQuery()} != want {
			t.Errorf("%s: want it to lack host and query: %v", text, want)
		}
	}
}

func TestTakesHost(t *testing.T) {
	r := Route{Config: &config.Route{Hosts: []string{"a.test", "*.b.test"}}}
	for name, want := range map[string]bool{"a.test": true, "x.a.test": false, "x.y.b.test": true, "b.test": false, "xb.test": false} {
		if r.TakesHost(name) != want {
			t.Errorf("%s: want %v", name, want)
		}
	}
}
