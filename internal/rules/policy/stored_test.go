package policy

import (
	"testing"

	"larder/httpparse"
)

func TestStoredAndWithheldLines(t *testing.T) {
	tests := []struct {
		o                        Options
		fields, stored, withheld string
	}{
		{auto, "Date: @-5|X-A: 1|Content-Length: 5|Age: 3|x-a: 2", "Date: @-5|X-A: 1|x-a: 2", ""},
		{auto, "Connection: a|A: 1|Keep-Alive: 5|Proxy-Authenticate: x|Transfer-Encoding: chunked|B: 2", "B: 2|Date: @0", ""},
		{auto, "Date: soon", "Date: @0", ""},
		{auto, "Date: @-5|Date: @-9", "Date: @-5", ""},
		{forced, "Set-Cookie: a=1|Set-Cookie: b=2", "Date: @0", "Set-Cookie: a=1|Set-Cookie: b=2"},
		{Options{SetCookie: CookieStore}, "Set-Cookie: a=1", "Set-Cookie: a=1|Date: @0", ""},
		{
			Options{SetCookie: CookieStore}, `Cache-Control: private="a, SET-COOKIE", no-cache=b|A: 1|B: 2|C: 3|Set-Cookie: a=1`,
			`Cache-Control: private="a, SET-COOKIE", no-cache=b|C: 3|Date: @0`, "A: 1|B: 2|Set-Cookie: a=1",
		},
		{
			auto, `Cache-Control: private="a"|CDN-Cache-Control: x, no-cache="b"|A: 1|B: 2`,
			`Cache-Control: private="a"|CDN-Cache-Control: x, no-cache="b"|Date: @0`, "A: 1|B: 2",
		},
		{Options{LastModified: true}, "Date: @-5", "Date: @-5|Last-Modified: @-5", ""},
		{Options{LastModified: true}, "Last-Modified: @-9", "Last-Modified: @-9|Date: @0", ""},
	}
	for _, tt := range tests {
		resp := response(t, 200, tt.fields)
		if got := AppendStored(nil, &tt.o, resp, t0); string(got) != block(tt.stored) {
			t.Errorf("%s: stored %q, want %q", tt.fields, got, block(tt.stored))
		}
		if got := AppendWithheld(nil, &tt.o, resp); string(got) != block(tt.withheld) {
			t.Errorf("%s: withheld %q, want %q", tt.fields, got, block(tt.withheld))
		}
	}
}

func TestUpdateMatchesStoredResponse(t *testing.T) {
	const both = `ETag: "a"|Last-Modified: @-9`
	tests := []struct {
		stored, update string
		by304, byHead  bool
	}{
		{both, both, true, true},
		{both, "", true, true},
		{both, `ETag: "b"|Last-Modified: @-9`, false, false},
		{both, `ETag: "a"|Last-Modified: @-1`, true, false},
		{both, "Last-Modified: @-1", false, false},
		{`ETag: W/"a"`, `ETag: "a"`, true, false},
		{"ETag: bare", "ETag: bare", true, true},
		{"Last-Modified: @-9", both, false, false},
		{both, "Content-Length: 5", true, true},
		{both, "Content-Length: 0", true, false},
	}
	for _, tt := range tests {
		stored := header(t, tt.stored)
		by304, byHead := Confirms(stored, response(t, 304, tt.update), t0), HeadConfirms(stored, 200, 5, response(t, 200, tt.update), t0)
		if by304 != tt.by304 || byHead != tt.byHead {
			t.Errorf("%+v: got %v, %v", tt, by304, byHead)
		}
	}
	if HeadConfirms(header(t, both), 200, 5, response(t, 410, both), t0) {
		t.Error("a 410 confirms a stored 200")
	}
}

func TestMerge(t *testing.T) {
	tests := []struct{ name, origin, added, update, want string }{
		{"every line of a field is replaced", "A: 1|B: 1|A: 2", "", "a: 3|C: 4|Age: 5", "B: 1|a: 3|C: 4|Age: 5"},
		{"the old date goes", "Date: @-99|A: 1", "", "", "A: 1"},
		{"hop-by-hop fields do not update", "A: 1", "", "Connection: a|A: 2", "A: 1"},
		{
			"what describes the bytes stays", `ETag: W/"a"|Content-Encoding: gzip|Content-Digest: x`, "",
			`ETag: "a"|Content-Encoding: br|Content-Digest: y|Content-Length: 0|Content-Range: z`,
			`ETag: W/"a"|Content-Encoding: gzip|Content-Digest: x`,
		},
		{
			"coded bytes go on varying by coding", "Content-Encoding: br|Vary: a, accept-encoding", "", "Vary: b",
			"Content-Encoding: br|Vary: b|Vary: Accept-Encoding",
		},
		{"plain bytes need not", "Vary: a, Accept-Encoding", "", "Vary: b", "Vary: b"},
		{"a made-up date goes", `ETag: "a"`, "|Last-Modified: @0", "", `ETag: "a"`},
		{"a made-up tag goes", "Last-Modified: @-9", `|ETag: "ours"`, "", "Last-Modified: @-9"},
	}
	var merged httpparse.Response
	for _, tt := range tests {
		f := store(t, &fixed, tt.origin)
		Merge(&merged, header(t, tt.origin+tt.added), &f, 404, response(t, 304, tt.update))
		var got []byte
		for i := range merged.Fields {
			got = appendLine(got, &merged.Fields[i])
		}
		if string(got) != block(tt.want) || merged.Status != 404 {
			t.Errorf("%s: got %d %q, want %q", tt.name, merged.Status, got, block(tt.want))
		}
	}
}

func TestNothingAllocates(t *testing.T) {
	req := get(t, `Cache-Control: max-age=5|Accept-Encoding: zstd, gzip;q=0.5|X-A: 1, 2|If-None-Match: W/"a-gzip.s"|Range: bytes=1-|If-Range: @-99`)
	resp := response(t, 200, minute+`, private="x"|CDN-Cache-Control: max-age=9|X: 1|ETag: "a"|Last-Modified: @-99|Vary: X-A, Accept-Encoding`)
	buf, types := make([]byte, 0, 4096), DefaultCompressTypes()
	var merged httpparse.Response
	var ask Ask
	allocations := testing.AllocsPerRun(10, func() {
		f, reason := Judge(&refresh, req, resp, t0, t0)
		ask.Read(&refresh, req)
		outcome := Outcome{Forward: Use(&refresh, &f, &ask, t0).Forward(), Reason: reason, TTL: f.TTL(t0)}
		outcome.AppendCacheStatus(buf)
		AppendWithheld(AppendStored(buf, &refresh, resp, t0), &refresh, resp)
		names := AppendVaryNames(buf, resp)
		AppendVaryValues(names, names, req, Hop{})
		Confirms(&resp.Header, resp, t0)
		Merge(&merged, &resp.Header, &f, 200, resp)
		v := ValidatorsOf(&resp.Header, t0)
		NotModified(req, 200, &v, t0)
		SelectRanges(make([]Span, 0, 4), req, 200, &v, 10, t0)
		coding := AcceptOf(req).Best([]Coding{Gzip, CodingOf(&resp.Header)})
		AppendRenditionETag(buf, v.ETag, coding)
		AppendOriginETags(buf, req.Get(httpparse.IfNoneMatch), coding)
		MatchType(types, resp.Get(httpparse.ETag))
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
