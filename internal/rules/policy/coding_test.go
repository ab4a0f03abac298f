package policy

import "testing"

func TestCodingOf(t *testing.T) {
	for value, want := range map[string]Coding{
		"": Identity, "identity": Identity, "X-Gzip": Gzip, "identity, zstd": Zstd, "br": Unknown, "gzip, gzip": Unknown,
	} {
		if got := CodingOf(header(t, "Content-Encoding: "+value)); got != want {
			t.Errorf("%q: got %v, want %v", value, got, want)
		}
	}
}

func TestAccept(t *testing.T) {
	tests := []struct {
		value       string
		best        Coding
		gzip, plain bool
	}{
		{"", Identity, false, true},
		{"br", Identity, false, true},
		{"gzip, zstd", Zstd, true, true},
		{"GZIP, zstd;q=0.9", Gzip, true, true},
		{"gzip;q=0.001", Gzip, true, true},
		{"gzip;q=0", Identity, false, true},
		{"gzip;q=0.5, identity", Identity, true, true},
		{"*", Zstd, true, true},
		{"zstd;q=0, *", Gzip, true, true},
		{"*;q=0, gzip", Gzip, true, false},
		{"identity;q=0", Identity, false, false},
	}
	for _, tt := range tests {
		a := AcceptOf(get(t, "Accept-Encoding: "+tt.value))
		if a.Best([]Coding{Zstd, Gzip}) != tt.best || a.Allows(Gzip) != tt.gzip || a.Allows(Identity) != tt.plain || !a.Allows(Unknown) {
			t.Errorf("%+v: got %+v", tt, a)
		}
	}
	if a := AcceptOf(get(t, "")); a.Best([]Coding{Gzip}) != Identity || a.Allows(Gzip) {
		t.Error("a request without Accept-Encoding gets gzip")
	}
}

func TestUsualAcceptEncodingsMeanWhatTheySay(t *testing.T) {
	for _, value := range []string{"gzip, deflate, br, zstd", "gzip, deflate, br", "gzip, deflate", "gzip, br", "gzip"} {
		field := "Accept-Encoding: " + value
		if got, want := AcceptOf(get(t, field)), AcceptOf(get(t, field+",")); got != want {
			t.Errorf("%s: got %+v, want %+v", value, got, want)
		}
		if AcceptOf(get(t, field+"|Accept-Encoding: gzip;q=0")).Allows(Gzip) {
			t.Errorf("%s: a second line is ignored", value)
		}
	}
}

func TestNoTransform(t *testing.T) {
	for fields, want := range map[string]bool{
		minute: false, minute + ", No-Transform": true, "Cache-Control: no-transform|CDN-Cache-Control: max-age=5": true,
	} {
		if f := store(t, &fixed, fields); NoTransform(header(t, fields)) != want || f.NoTransform() != want {
			t.Errorf("%s: want %v", fields, want)
		}
	}
}

func TestMatchType(t *testing.T) {
	tests := []struct {
		pattern, contentType string
		want                 bool
	}{
		{"text/html", "Text/HTML ; charset=utf-8", true},
		{"text/html", "text/htmlx", false},
		{"text/*", "text/css", true},
		{"text/*", "image/text", false},
		{"+json", "application/ld+json", true},
		{"*+json", "application/ld+json", true},
		{"*/*+json", "application/json", false},
		{"application/*+xml", "image/svg+xml", false},
		{"*/*", "image/png", true},
		{"*/*", "", false},
		{"*/xml", "text/xml", true},
		{"text/*", "text/event-stream", false},
		{"text/event-stream", "text/event-stream", true},
	}
	for _, tt := range tests {
		if got := MatchType([]string{tt.pattern}, []byte(tt.contentType)); got != tt.want {
			t.Errorf("%+v: got %v", tt, got)
		}
	}
}

func TestRenditionETags(t *testing.T) {
	for etag, want := range map[string]string{`"a"`: `W/"a-gzip.s"`, `W/"a"`: `W/"a-gzip.w"`, "a": "", "": ""} {
		if got := AppendRenditionETag(nil, []byte(etag), Gzip); string(got) != want {
			t.Errorf("%s: got %s, want %s", etag, got, want)
		}
	}
	got := AppendOriginETags(nil, []byte(`W/"a-gzip.s","b", W/"c-gzip.w", W/"d-zstd.s"`), Gzip)
	if want := `"a", "b", W/"c", W/"d-zstd.s"`; string(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got := AppendOriginETags(nil, []byte("*"), Gzip); string(got) != "*" {
		t.Errorf("got %s for *", got)
	}
}
