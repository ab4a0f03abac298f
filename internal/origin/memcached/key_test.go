package memcached

import (
	"testing"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/rules/acl"
)

func TestDefaultKey(t *testing.T) {
	for target, want := range map[string]string{
		"/a.html":               "/a.html",
		"/a?":                   "/a",
		"/a?b=c%20d":            "/a?b=c%2520d",
		"/%41%20b%25%C3%A9":     "/A%20b%25\u00e9",
		"/x/..//y":              "/y",
		"/a%0D%0Aflush_all%00b": "/a%0d%0aflush_all%00b",
	} {
		var request httpparse.Request
		if _, err := new(httpparse.HeadParser).Request(&request, []byte("GET "+target+" HTTP/1.1\r\nHost: a\r\n\r\n"), 1024); err != nil {
			t.Fatal(target, err)
		}
		if got := AppendKey([]byte("% "), &config.Route{}, &acl.Env{Request: &request}); string(got) != "% "+want {
			t.Errorf("%s has the key %q, want %q", target, got[2:], want)
		}
	}
}

func TestContentType(t *testing.T) {
	for path, want := range map[string]string{
		"/a.css": "text/css", "/a.b.PNG": "image/png", "/site.webmanifest": "application/manifest+json",
		"/": "other", "/a.": "other", "/a.css/": "other", "/a.unknown": "other", "/a.webmanifests": "other", "css": "other",
	} {
		if got := ContentType([]byte(path), "other"); got != want {
			t.Errorf("%s is %s, want %s", path, got, want)
		}
	}
}
