package e2e

import (
	"net/http"
	"strings"
	"testing"
)

func TestCurlGetsAnAnswerThatComesBeforeItsUploadEnds(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no", http.StatusUnauthorized) })
	s := startH2(t, site(o.addr), `max_body = "4m"`,
		actions("request", "deny if { path /deny }", "return status 200 if { path /ok }",
			"return status 200 content-type text/plain string ok if { path /text }", "redirect location / if { path /moved }"))
	dir := t.TempDir()
	small, large := writeFile(t, dir, "small", "a=1"), writeFile(t, dir, "large", strings.Repeat("x", 2*mib))
	huge := writeFile(t, dir, "huge", strings.Repeat("x", 5*mib))
	for _, c := range []struct{ target, file, status string }{
		{"/deny", small, "403"}, {"/deny", large, "403"}, {"/ok", small, "200"}, {"/ok", large, "200"},
		{"/text", large, "200"}, {"/moved", large, "302"}, {"/", huge, "413"}, {"/origin", small, "401"},
	} {
		for range 3 {
			got := runPeer(t, "curl", "-sSk", "--http2", "-o", "/dev/null", "-w", "%{http_version} %{http_code}", "--data-binary", "@"+c.file, s.secure+c.target)
			if got != "2 "+c.status {
				t.Errorf("%s with %s: curl prints %q, want %s", c.target, c.file, got, c.status)
			}
		}
	}
}
