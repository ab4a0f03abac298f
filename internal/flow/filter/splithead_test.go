package filter

import (
	"slices"
	"strings"
	"testing"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/rules/policy"
)

// FuzzSplitHead wants the same choice and the same fields from a split head as from one that is parsed whole.
func FuzzSplitHead(f *testing.F) {
	for _, fields := range []string{
		"",
		"Server: x|Content-Type: text/html|Date: Thu, 01 Jan 2026 00:00:00 GMT|ETag: \"v1\"|Accept-Ranges: bytes|X-Last: 1|",
		"content-type: text/css|VARY: Cookie|Via: a|vary: Origin|etag: bad|Trailer: X|Empty:|",
		"Content-Type: text/css|Content-MD5: a|Content-Digest: b|Repr-Digest: c|Digest: d|Vary: accept-encoding|",
		"Content-Encoding: gzip|Content-Language: en|Content-Security-Policy-Report-Only: a|Vary:|",
		"Content-Type: image/png|Vary: *|",
	} {
		f.Add(strings.ReplaceAll(fields, "|", "\r\n"), true)
		f.Add(strings.ReplaceAll(fields, "|", "\r\n"), false)
	}
	route := &config.Route{Compress: []policy.Coding{policy.Gzip}, CompressTypes: policy.DefaultCompressTypes()}
	f.Fuzz(func(t *testing.T, fields string, acceptsGzip bool) {
		var whole httpparse.Header
		if whole.Parse([]byte(fields)) != nil {
			return
		}
		var request httpparse.Request
		if acceptsGzip {
			request.Add(acceptEncoding, []byte("gzip"))
		}
		apply := func(h *httpparse.Header) (c Coding, head Head) {
			c.From, c.To = policy.CodingOf(&whole), policy.CodingOf(&whole)
			c.Negotiate(route, &request, 200, 1000, h, 0)
			head.Begin(200, nil, 1000, h)
			c.Head(&head)
			return c, head
		}
		var stored Head
		stored.Begin(200, nil, 1000, &whole)
		var split SplitHead
		split.Split(stored.AppendLines(nil))

		wantCoding, want := apply(&whole)
		gotCoding, got := apply(&split.Header)
		gotLines, wantLines := byName(split.AppendLines(nil, &got)), byName(want.AppendLines(nil))
		if gotCoding != wantCoding || !slices.Equal(gotLines, wantLines) {
			t.Errorf("got %+v %q, want %+v %q", gotCoding, gotLines, wantCoding, wantLines)
		}
	})
}

// byName sorts the field lines of a head, and keeps the order of those that have the same name.
func byName(head []byte) []string {
	lines := strings.Split(string(head), "\r\n")
	slices.SortStableFunc(lines[1:], func(a, b string) int {
		a, _, _ = strings.Cut(strings.ToLower(a), ":")
		b, _, _ = strings.Cut(strings.ToLower(b), ":")
		return strings.Compare(a, b)
	})
	return lines
}
