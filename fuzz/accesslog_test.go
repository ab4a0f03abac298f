package fuzz

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"larder/httpparse"
	"larder/internal/observe/accesslog"
)

var (
	printableLine = regexp.MustCompile(`\A[ -~]+\n\z`)
	combinedLine  = regexp.MustCompile(strings.NewReplacer("QUOTED", `"([^"\\]|\\.)+"`, "WORD", `([^ "\\]|\\.)+`).Replace(
		`\A::1 - - \[[^]]+\] QUOTED 200 - QUOTED QUOTED host=WORD cache=- reason=- route=WORD rule=WORD upstream=WORD server=WORD ` +
			`duration=0.000000 origin_duration=- end=complete( error=QUOTED)?\n\z`))
)

// Whatever the texts hold, a line keeps its shape and its bound.
func FuzzAccessLine(f *testing.F) {
	for _, seed := range []string{
		"", "GET /a HTTP/1.1\r\n", "\" 200 1 \"\n\x1b[2J\\", "é😀\xff\xed\xa0\x80\u2028", "GET http://u:p@h/@ HTTP/1.0", "://@", strings.Repeat("\x00", 5000),
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		parsed, name := httpparse.Request{Method: text, Target: text, Host: text}, string(text)
		parsed.Add([]byte("Referer"), text)
		parsed.Add([]byte("User-Agent"), text)
		var copied, salvaged accesslog.Request
		copied.Copy(&parsed)
		protocol := salvaged.Salvage(text)
		for _, r := range []*accesslog.Request{&copied, &salvaged} {
			e := &accesslog.Entry{
				Request: r, Protocol: protocol, Client: netip.IPv6Loopback(), Status: 200, End: "complete",
				Route: name, Rule: name, Upstream: name, Server: name, Error: name,
			}
			var formatter accesslog.Formatter
			combined := bytes.Clone(formatter.Combined(e))
			object := formatter.JSON(e)
			for _, line := range [][]byte{combined, object} {
				if len(line) > accesslog.MaxLine || !printableLine.Match(line) {
					t.Fatalf("a line of %d bytes: %q", len(line), line)
				}
			}
			if !combinedLine.Match(combined) {
				t.Fatalf("not in the combined format: %s", combined)
			}
			var got struct{ Target string }
			if err := json.Unmarshal(object, &got); err != nil || got.Target != string([]rune(string(r.Target))) {
				t.Fatalf("target %q in %s: %v", r.Target, object, err)
			}
		}
	})
}
