package main

import (
	"fmt"
	"io"
	"strings"
	"testing"
)

func TestOptions(t *testing.T) {
	for args, want := range map[string]string{
		"-quick": "[hit-1k] [larder nginx varnish haproxy trafficserver floor] 3 1s",
		"-rounds 7 -quick -scenario miss -servers nginx":        "[miss] [nginx] 7 1s",
		"-scenario zipf,hit-1m,uncached -servers floor":         "[hit-1m] [floor] 7 1s",
		"-scenario gzip -servers floor,larder -larder old,/new": "[gzip] [old /new] 7 1s",
		"-scenario tcp-1k":          "[tcp-1k] [larder haproxy] 7 1s",
		"-scenario memcached":       "[memcached] [larder nginx] 7 1s",
		"-scenario kv-post":         "[kv-post] [larder nginx] 7 1s",
		"-scenario durable-1,purge": "[durable-1 purge] [larder redis] 7 1s",
	} {
		opts, err := parseOptions(strings.Fields(args), io.Discard)
		if err != nil {
			t.Errorf("%s: %v", args, err)
		} else if got := fmt.Sprint(opts.scenarios, opts.servers, opts.rounds, opts.duration); got != want {
			t.Errorf("%s: got %s, want %s", args, got, want)
		}
	}
}

func TestBadOptions(t *testing.T) {
	for args, want := range map[string]string{
		"-scenario hit":                   `unknown scenario "hit"; choose from hit-1k`,
		"-servers squid":                  `unknown server "squid"`,
		"-rounds 0":                       "-rounds must be",
		"-duration 1500ms":                "whole seconds",
		"-keys 0":                         "-keys must be",
		"-rounds 10 -duration 1m":         "over all rounds",
		"-disk 1":                         "-disk must be",
		"-profile out":                    "-profile needs",
		"-profile out -scenario restart":  "-profile needs",
		"-profile out -quick -larder a,b": "-profile needs",
		"-chart out -scenario zipf":       "-chart needs",
		"-trace a,b -quick":               "-trace needs",
		"hit-1k":                          "unexpected argument",
		"-servers nginx -larder old":      "needs larder among -servers",
		"-servers nginx -scenario gzip":   "none of the chosen servers",
	} {
		_, err := parseOptions(strings.Fields(args), io.Discard)
		wantError(t, err, want)
	}
}
