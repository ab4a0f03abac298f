package e2e

import (
	"io"
	"net/http"
	"testing"
)

func TestWithoutReuseNoTwoClientsShareAnOriginConnection(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.RemoteAddr) })
	for option, want := range map[string]int64{"reuse = true": 1, "reuse = false": 4} {
		p, before := start(t, site(o.addr, option), autoRule, `path = "/cached/*"`, "[server]", "loops = 1"), o.conns.Load()
		for _, target := range []string{"/a", "/cached/a", "/b", "/cached/b"} {
			p.dial().send(rawHead("GET " + target)).response().wantStatus(http.StatusOK)
		}
		if got := o.conns.Load() - before; got != want {
			t.Errorf("with %s, four clients used %d connections, want %d", option, got, want)
		}
		login := p.dial()
		first := login.send(rawHead("GET /", "Authorization: NTLM abc")).response()
		login.send(rawHead("GET /")).response().wantBody(first.body)
	}
}
