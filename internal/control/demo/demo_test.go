package demo

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func ask(site http.Handler, path string, header ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodGet, path, nil)
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	response := httptest.NewRecorder()
	site.ServeHTTP(response, request)
	return response
}

func TestPages(t *testing.T) {
	site := newSite(0)
	for _, c := range []struct {
		path               string
		header             []string
		status             int
		cacheControl, body string
	}{
		{"/", nil, 200, "max-age=60", `<a href="/slow">`},
		{"/hello", nil, 200, "max-age=60", "number 1 "},
		{"/slow", nil, 200, "max-age=60", "number 2 "},
		{"/private", nil, 200, "private", "number 3 "},
		{"/revalidate", nil, 200, "no-cache", "confirms"},
		{"/revalidate", []string{"If-None-Match", `"v1"`}, 304, "no-cache", ""},
		{"/text", nil, 200, "max-age=600", "shelf: 1."},
		{"/big", []string{"Range", "bytes=-5"}, 206, "max-age=600", "zabcd"},
		{"/other", nil, 404, "", "not found"},
	} {
		got := ask(site, c.path, c.header...)
		if got.Code != c.status || got.Header().Get("Cache-Control") != c.cacheControl || !strings.Contains(got.Body.String(), c.body) {
			t.Errorf("%s %v: got %d %v %.80q", c.path, c.header, got.Code, got.Header(), got.Body)
		}
	}
}

func TestOriginServesOnLoopbackUntilClosed(t *testing.T) {
	origin, err := Start()
	if err != nil {
		t.Fatal(err)
	}
	response, err := http.Get("http://" + origin.Addr() + "/big")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if !strings.HasPrefix(origin.Addr(), "127.0.0.1:") || response.ContentLength != bigSize {
		t.Errorf("%s offers %d bytes", origin.Addr(), response.ContentLength)
	}
	if err := origin.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := io.Copy(io.Discard, response.Body); err == nil {
		t.Error("the download outlived Close")
	}
}

func TestTourReachesTheListener(t *testing.T) {
	for address, want := range map[string]string{
		"127.0.0.1:8080":   "curl -i http://127.0.0.1:8080/hello\n",
		"127.0.0.1:81":     "curl -i -X PURGE http://127.0.0.1:81/hello\n",
		"127.0.0.1:82":     " http://127.0.0.1:82/larder/status\n",
		"[::]:80":          "curl -i http://127.0.0.1:80/hello\n",
		"0.0.0.0:80":       "curl -i http://127.0.0.1:80/hello\n",
		"[::1]:80":         "curl -i http://[::1]:80/hello\n",
		"unix:/run/l.sock": "curl -i --unix-socket '/run/l.sock' http://localhost/hello\n",
		"it's.sock":        `curl -i --unix-socket 'it'\''s.sock' http://localhost/hello`,
	} {
		if got := Tour(address); !strings.Contains(got, want) {
			t.Errorf("the tour of %s lacks %q:\n%s", address, want, got)
		}
	}
}
