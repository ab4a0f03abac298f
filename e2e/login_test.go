package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
)

// windowsLogin is an origin whose logins belong to connections, as with NTLM. It counts those that are open.
func windowsLogin(open *atomic.Int64) func(*wire) {
	return func(c *wire) {
		open.Add(1)
		defer open.Add(-1)
		for user, challenged := "", false; ; {
			scheme, message, _ := strings.Cut(c.request().Header.Get("Authorization"), " ")
			if message == "hello" {
				user, challenged = "", true
			} else if message != "" && challenged {
				user = message
			}
			if user == "" {
				c.send("HTTP/1.1 401 Unauthorized\r\nWWW-Authenticate: ", scheme, " challenge\r\nContent-Length: 0\r\n\r\n")
			} else {
				c.send(fmt.Sprintf("HTTP/1.1 200 OK\r\n%s\r\nContent-Length: %d\r\n\r\n%s", sharedFresh, len(user), user))
			}
		}
	}
}

// stranger is the same server as another client sees it, on connections of its own.
func (p *larder) stranger() *larder {
	other := *p
	other.client = newClient(p.t)
	return &other
}

func (p *larder) logIn(scheme, user string) *larder {
	p.t.Helper()
	p.get("/", "Authorization: "+scheme+" hello").wantStatus(http.StatusUnauthorized)
	p.get("/", "Authorization: "+scheme+" "+user).wantBody(user)
	return p
}

func TestALoginOnAnOriginConnectionStaysWithItsClient(t *testing.T) {
	t.Parallel()
	for scheme, rule := range map[string]string{"NTLM": "", "Negotiate": autoRule, "ntlm": autoRule + "\nforce = true\ncodes = [200]"} {
		t.Run(scheme, func(t *testing.T) {
			var open atomic.Int64
			servers := fmt.Sprintf("%q, %q", newRawOrigin(t, windowsLogin(&open)).addr, newRawOrigin(t, windowsLogin(&open)).addr)
			p := start(t, "[server]\nloops = 1", siteOf(servers), rule)
			ann, bob := p.stranger().logIn(scheme, "ann"), p.stranger().logIn(scheme, "bob")
			for range 3 {
				ann.get("/").wantBody("ann")
				p.get("/").wantStatus(http.StatusUnauthorized)
				bob.do(http.MethodPost, "/", "form").wantBody("bob")
				p.get("/").wantStatus(http.StatusUnauthorized)
			}
			before := open.Load()
			ann.client.CloseIdleConnections()
			eventually(t, "the connection closes with its client", func() bool { return open.Load() == before-1 })
			ann.get("/").wantStatus(http.StatusUnauthorized)
		})
	}
}

func TestALoginKeepsOnlySoManyOriginConnections(t *testing.T) {
	t.Parallel()
	var open atomic.Int64
	o, routes := newRawOrigin(t, windowsLogin(&open)), ""
	for i := range 10 {
		routes += fmt.Sprintf("[upstream.u%d]\nservers = [%q]\n[[route]]\nname = 'r%[1]d'\nupstream = 'u%[1]d'\nhosts = ['%[1]d.test']\n", i, o.addr)
	}
	p := start(t, routes)
	for i := range 10 {
		p.get("/", fmt.Sprintf("Host: %d.test", i), "Authorization: NTLM hello").wantStatus(http.StatusUnauthorized)
	}
	if left := settled(t, open.Load); left != 8 {
		t.Errorf("%d connections are left, want 8", left)
	}
}
