package acl

import (
	"fmt"
	"strings"
	"testing"
)

// BenchmarkTest leaves out normalising the path, which a request pays for once.
func BenchmarkTest(b *testing.B) {
	var paths, sources strings.Builder
	for n := range 100_000 {
		fmt.Fprintf(&paths, "/item/%d\n", n)
		fmt.Fprintf(&sources, "10.%d.%d.%d\n", n>>15, n>>7&255, n&127*2)
	}
	s := scopeWithFiles(b, map[string]string{"paths": paths.String(), "sources": sources.String()})
	for _, test := range []string{
		"path_beg /api/", "path /index.html", "path_end .css .js .png", "path_beg -i /shop/", "method GET HEAD",
		"hdr(host) -i example.com", "hdr_sub(user-agent) -i bot", "cook(theme) dark", "urlp(id) 42", "src 10.0.0.0/8",
		`path_reg \.(css|js|png)$`, "path -f paths", "path_beg -f paths", "path_sub -f paths", "path_reg -f paths",
		"src -f sources",
	} {
		c, e := mustCompile(b, s, "{ "+test+" }"), fullEnv(b)
		b.Run(strings.ReplaceAll(test, "/", ""), func(b *testing.B) {
			for b.Loop() {
				c.Holds(e)
			}
		})
	}
}

func BenchmarkTwentyRules(b *testing.B) {
	var rules []*Cond
	for n := range 20 {
		rules = append(rules, mustCompile(b, newScope(), fmt.Sprintf("{ path_beg /section%d/ }", n)))
	}
	e := targetEnv(b, "/section19/img/logo.png")
	b.ReportAllocs()
	for b.Loop() {
		e.Reset()
		for _, rule := range rules {
			if rule.Match(e) != No {
				break
			}
		}
	}
}
