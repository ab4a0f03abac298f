package fuzz

import (
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"larder/internal/config"
	"larder/internal/config/load"
)

func FuzzConfigSize(f *testing.F) {
	for _, seed := range []string{"0", "4096", "512k", "1.5g", "256 MiB", "8388607.9t", "1e3", "-1", "1..k"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		size, err := load.ParseSize(text)
		if err != nil {
			return
		}
		plain := strings.ToLower(strings.TrimSpace(text))
		want, err := strconv.ParseFloat(strings.TrimRight(plain, "kmgtib \u00a0"), 64)
		if at := strings.IndexAny(plain, "kmgt"); at >= 0 {
			want *= math.Pow(1024, float64(1+strings.IndexByte("kmgt", plain[at])))
		}
		if err != nil || size < 0 || math.Abs(float64(size)-want) > 1+want/1e12 {
			t.Fatalf("%q is %d, but in floating point %v, %v", text, size, want, err)
		}
	})
}

func FuzzConfigTime(f *testing.F) {
	for _, seed := range []string{"0", "30", "50ms", "1h30m", "1.5d", "2147483647s", "0.0001", "1h30", "1 m"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := load.ParseTime(text)
		if err != nil {
			return
		}
		if d != 0 && d < time.Millisecond || d > math.MaxInt32*time.Second {
			t.Fatalf("%q is %v, which is out of range", text, d)
		}
		// Package time rounds each fraction in floating point.
		if want, err := time.ParseDuration(text); err == nil && (d-want).Abs() > time.Duration(len(text)) {
			t.Fatalf("%q is %v, but package time reads %v", text, d, want)
		}
	})
}

func FuzzConfigAddress(f *testing.F) {
	for _, seed := range []string{":80", "*:0", "[::1]:80", "a.example:1", "http://A", "http://[::1]:1/", "unix:a/../b", "unix:@a", "a:1/b", "unIx:2"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, parse := range []func(text, dir string) (config.Address, error){load.ParseBind, load.ParseOrigin} {
			address, err := parse(text, ".")
			if err != nil {
				continue
			}
			if again, err := parse(address.String(), "."); err != nil || again != address {
				t.Fatalf("%q is %v, which reads back as %v, %v", text, address, again, err)
			}
			if _, _, err := net.SplitHostPort(address.Addr); address.Network == "tcp" && err != nil {
				t.Fatalf("%q is %v: %v", text, address, err)
			}
		}
	})
}

func configSeeds(f *testing.F) {
	sample, err := os.ReadFile("../config.toml")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(strings.ReplaceAll(string(sample), "-f", ""))
	f.Add(`listener = [{ bind = ":0", name = "a" }]
zone.z = { memory = "1m", part_size = 4096 }
upstream.u.servers = ["a:1", { address = "unix:s", weight = 2 }]
[[route]]
upstream = 'u'
hosts = ["*.a"]
compress = ["gzip"]
rule = [{ key = "body.param_a", methods = "POST", extend = [1, 2, 3, 4], param_in.a = [1] },
  { end = 2026-01-01T00:00:00Z, codes = "all", wait = 1.5, unless = "{ path /a }" }]`)
	f.Add("a = \"\"\"\n[b]\\\"\"\"\"\"\n'c'.d = [ # ]\n'''x''''', {e = 1}]\n[[f.g]]\n[[f.g]]\n[f.g.h]")
	f.Add(`listener = [{ bind = ":0", mode = "tcp", upstream = "u", proxy_protocol = true }]
[upstream.u]
servers = [{ address = "a:1", max_connections = 2, max_fails = 0, fail_timeout = 1 }]
balance = "leastconn"
check = true
send_proxy = "v2"
max_queue = 0
queue_timeout = "1s"
tunnel_timeout = "1d"`)
	f.Add(`upstream.u = { servers = "a:1", balance = "hdr(A)", sticky_cookie = "S", check = { path = "/a?b", host = "h", status = ["2xx", 404] } }
[memcached.m]
servers = ["A:1", { address = "unix:./s", weight = 2.5, down = true }]
ketama_points = 150
weight_scale = 10
namespace = "n:"
[[route]]
memcached = "m"
memcached_key = "p:%[path]"
content_type = "text/plain"
request = ["set-var(txn.a) path", "deny if { var(txn.a) -m beg /a }"]
response = ["set-header A %[var(txn.a)]"]
[[route]]
kv = true
request = "deny unless METH_GET"
rule = [{}]`)
	f.Add("global\n  daemon")
}

// configMistakes parses text, unless a condition in it could read a file of this machine.
func configMistakes(t *testing.T, text string) (*config.Config, load.Errors) {
	if strings.Contains(strings.ReplaceAll(text, "\x00", ""), "-f") {
		t.Skip()
	}
	cfg, err := load.Parse("c.toml", []byte(text))
	var mistakes load.Errors
	if errors.As(err, &mistakes) == (cfg != nil) || err != nil && len(mistakes) == 0 {
		t.Fatalf("got %v and %v", cfg, err)
	}
	return cfg, mistakes
}

// A file gives either mistakes, on lines that it has, or a Config whose references hold.
func FuzzConfigFile(f *testing.F) {
	configSeeds(f)
	f.Fuzz(func(t *testing.T, text string) {
		cfg, mistakes := configMistakes(t, text)
		for _, m := range mistakes {
			if m.Line < 0 || m.Line > 1+strings.Count(text, "\n")+strings.Count(text, "\r") || m.Message == "" {
				t.Fatalf("a mistake is out of place: %v", m)
			}
		}
		if cfg == nil {
			return
		}
		configCheckListeners(t, cfg)
		configCheckWireText(t, cfg)
		for _, route := range cfg.Routes {
			if route.KV != (route.Upstream == nil && route.Memcached == nil) {
				t.Fatalf("%s has no source of responses, or one too many", route.Name)
			}
			if pool := route.Memcached; pool != nil && (cfg.Memcached[pool.Index] != pool || len(pool.Servers) == 0) {
				t.Fatalf("%s has a bad pool", route.Name)
			}
			if up := route.Upstream; up != nil && (cfg.Upstreams[up.Index] != up || len(up.Servers) == 0) {
				t.Fatalf("%s has a bad upstream", route.Name)
			}
			for _, rule := range route.Rules {
				if cfg.Zones[route.Zone.Index] != route.Zone || len(rule.Key) == 0 || rule.Methods == 0 {
					t.Fatalf("%s is incomplete: %+v", rule.Name, rule)
				}
			}
		}
	})
}

func configCheckListeners(t *testing.T, cfg *config.Config) {
	if len(cfg.Listeners) == 0 {
		t.Fatal("nothing listens")
	}
	for _, listener := range cfg.Listeners {
		managerOnly := cfg.Manager != nil && cfg.Manager.Listener == listener
		if listener.TCP != (listener.Upstream != nil) || !listener.TCP && !managerOnly && len(cfg.Routes) == 0 {
			t.Fatalf("the clients of %+v have nowhere to go", listener)
		}
	}
}

// configCheckWireText looks at the words that are sent to a peer without escaping.
func configCheckWireText(t *testing.T, cfg *config.Config) {
	var words []string
	for _, pool := range cfg.Memcached {
		words = append(words, pool.Namespace)
	}
	for _, up := range cfg.Upstreams {
		if words = append(words, up.StickyCookie); up.Check != nil {
			words = append(words, up.Check.Path, up.Check.Host)
		}
	}
	for _, word := range words {
		if strings.ContainsAny(word, " \t\r\n\x00") {
			t.Fatalf("%q would not stay one word", word)
		}
	}
}

// Whatever valid TOML comes first, a table after it is reported on its own line.
func FuzzConfigLines(f *testing.F) {
	configSeeds(f)
	f.Fuzz(func(t *testing.T, text string) {
		const marker = "end_marker"
		if strings.Contains(text, marker) || strings.ContainsAny(text, "\r\x00") {
			return
		}
		_, mistakes := configMistakes(t, fmt.Sprintf("%s\n[%s]", text, marker))
		for _, m := range mistakes {
			if want := 2 + strings.Count(text, "\n"); m.Key == marker && m.Line != want {
				t.Fatalf("%v, want line %d", m, want)
			}
		}
	})
}
