// Package importer turns the configuration of another program into Larder's TOML: a nuster or HAProxy file, nedomi's
// JSON, or an nginx file with memcached upstreams. It judges only what it cannot translate. Whether the outcome is a
// good configuration is for its reader to say, who can blame the original's lines.
package importer

import (
	"regexp"
	"strings"

	"larder/internal/config/load/importer/draft"
	"larder/internal/config/load/importer/haproxy"
	"larder/internal/config/load/importer/nedomi"
	"larder/internal/config/load/importer/nginx"
)

var (
	// A TOML file starts with a header, or with a key and then "=" or ".".
	startsAsDirective = regexp.MustCompile(`^(\.if\s|[\w.-]+(\s*$|\s*[{#]|\s+[^\s=.]))`)
	haproxySection    = regexp.MustCompile(`(?m)^[ \t]*(global|defaults|frontend|backend|listen|userlist)([ \t]+[^\s=.][^;\n]*)?(#.*)?[ \t]*$`)
	nginxBlock        = regexp.MustCompile(`(?m)^[^#\n]*\b(http|server|upstream\s+[^\s=]+)\s*\{`)
)

// Convert translates text, which is UTF-8 with LF line ends, or returns nil if it is in none of the foreign formats.
// dir is where the relative names of files start.
func Convert(text, dir string) *draft.Result {
	d := new(draft.Draft)
	switch first := firstStatement(text); {
	case strings.HasPrefix(first, "{"), strings.HasPrefix(first, "//"), strings.HasPrefix(first, "/*"):
		nedomi.Convert(d, text)
		return d.Result("nedomi's JSON")
	case !startsAsDirective.MatchString(first):
		return nil
	case haproxySection.MatchString(first), haproxySection.MatchString(text) && !nginxBlock.MatchString(text):
		haproxy.Convert(d, text, dir)
		return d.Result("a nuster or HAProxy file")
	case nginxBlock.MatchString(text):
		nginx.Convert(d, text)
		return d.Result("an nginx file")
	}
	return nil
}

func firstStatement(text string) string {
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			return line
		}
	}
	return ""
}
