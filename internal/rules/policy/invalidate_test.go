package policy

import "testing"

func TestInvalidates(t *testing.T) {
	tests := []struct {
		method string
		status int
		want   bool
	}{
		{"POST", 200, true}, {"DELETE", 303, true}, {"M-SEARCH", 204, true}, {"get", 200, true},
		{"POST", 100, false}, {"PUT", 400, false}, {"PUT", 500, false}, {"GET", 200, false}, {"OPTIONS", 200, false},
	}
	for _, tt := range tests {
		if got := Invalidates([]byte(tt.method), tt.status); got != tt.want {
			t.Errorf("%+v: got %v", tt, got)
		}
	}
}

func TestResolve(t *testing.T) {
	req := request(t, "POST /a/b%2Fc/d?q", "")
	for reference, want := range map[string]string{
		"/x?y=1#z": "/x?y=1", "x": "/a/b%2Fc/x", "../../../x": "/x", "?r": "/a/b%2Fc/d?r", "/x?": "/x?", "/%7Ex": "/%7Ex",
		"HTTP://Example.COM:80/x": "/x", "//example.com": "/",
		"": "", "http://example.com:81/x": "", "https://example.com/x": "", "//example.org/x": "",
		"http://example.com@example.org/": "", "mailto:a@example.com": "", "http:x": "", "/%zz": "",
	} {
		path, query, ok := Resolve(req, "http", []byte(reference))
		got := string(path)
		if query != nil {
			got += "?" + string(query)
		}
		if got != want || ok != (want != "") {
			t.Errorf("%q: got %q, %v, want %q", reference, got, ok, want)
		}
	}
}

func TestAnswersGet(t *testing.T) {
	for fields, want := range map[string]bool{
		minute + "|Content-Location: /a?q": true,
		minute + "|Content-Location: /a":   false,
		minute:                             false,
		"Content-Location: /a?q":           false,
	} {
		if got := AnswersGet(request(t, "POST /a?q", ""), "http", response(t, 200, fields), t0); got != want {
			t.Errorf("%s: got %v", fields, got)
		}
	}
}
