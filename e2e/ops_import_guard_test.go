package e2e

import (
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"testing"
)

// runForeign starts another program's file, which has one listener.
func runForeign(t *testing.T, text string) *larder {
	return launch(t, exec.Command(larderPath, "-f", writeFile(t, t.TempDir(), "old", text)), 1)
}

func TestPutDoesNotGetPastAnImportedGuardOnPost(t *testing.T) {
	t.Parallel()
	p := runForeign(t, `global
			nuster nosql on
		listen web
			bind 127.0.0.1:0
			nuster nosql on
			nuster rule values
			http-request deny if { method POST DELETE } !{ hdr(X-Writer) yes }`)
	p.do(http.MethodPost, "/kv/a", "tea", "X-Writer: yes").wantStatus(http.StatusOK)
	p.do(http.MethodPut, "/kv/a", "jam").wantStatus(http.StatusMethodNotAllowed)
	p.get("/kv/a").wantBody("tea")
}

func TestAnImportedNginxFileLetsNoMoreThroughThanItDid(t *testing.T) {
	t.Parallel()
	m := newMemcached(t)
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.RequestURI, r.Header["Cookie"], r.Header["X-User"], r.Header["X_user"])
	})
	m.set("/mine:", 0, "nobody's")
	m.set("/mine:ann", 0, "Ann's")
	p := runForeign(t, fmt.Sprintf(`server {
			listen 127.0.0.1:0;
			proxy_set_header Cookie "";
			proxy_set_header X-User $cookie_user;
			location / { set $memcached_key $uri:$cookie_user; memcached_pass %s; error_page 404 = @rest; }
			location /admin/ { deny all; proxy_pass http://%s; }
			location @rest { proxy_pass http://%[2]s; }
		}`, m.addr, o.addr))
	p.get("/admin?a=1").wantStatus(http.StatusMovedPermanently).wantHeader("Location", "/admin/?a=1")
	p.get("/admin/").wantStatus(http.StatusForbidden)
	p.get("/mine", "Cookie: user=ann").wantBody("Ann's")
	p.get("/a%2Fb", "Cookie: user=ann", "X_user: bob").wantBody("/a%2Fb[] [ann] []")
}

func TestAnImportedKeyStillHasTheCredentialsThatAuthAccepted(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		user, _, _ := r.BasicAuth()
		fmt.Fprint(w, user)
	})
	p := runForeign(t, `global
			nuster cache on
		userlist staff
			user ann insecure-password a
			user bob insecure-password b
		listen web
			mode http
			bind 127.0.0.1:0
			nuster cache on
			nuster rule own key uri.header_Authorization
			http-request auth unless { http_auth(staff) }
			server app `+o.addr)
	const ann, bob = "Authorization: Basic YW5uOmE=", "Authorization: Basic Ym9iOmI="
	p.get("/mine").wantStatus(http.StatusUnauthorized)
	p.get("/mine", ann).wantBody("ann")
	p.get("/mine", bob).wantBody("bob")
	p.get("/mine", ann).wantBody("ann").wantCache("hit")
}

func TestAUnixSocketIsNotLoopbackInAnImportedFile(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("in"))
	const listen = "listen web\n mode http\n bind 127.0.0.1:0\n bind %s\n server app %s\n"
	for _, file := range []string{
		listen + "http-request deny unless { src 127.0.0.0/8 }",
		listen + "http-request deny if !LOCALHOST",
		listen + "acl near src 10.0.0.1\n acl near src 127.0.0.1\n http-request deny unless near",
		"server { listen 127.0.0.1:0; listen unix:%s; location / { allow 127.0.0.1; deny all; proxy_pass http://%s; } }",
	} {
		socket := filepath.Join(t.TempDir(), "s")
		p := launch(t, exec.Command(larderPath, "-f", writeFile(t, t.TempDir(), "old", fmt.Sprintf(file, socket, o.addr))), 2)
		p.get("/").wantBody("in")
		dial(t, "unix:"+socket).send("GET / HTTP/1.1\r\nHost: a\r\n\r\n").response().wantStatus(http.StatusForbidden)
	}
}
