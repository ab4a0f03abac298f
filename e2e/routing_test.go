package e2e

import (
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"
)

// routeTo is a route with an origin of its own, which answers with the route's name. Lines after it add to
// the route.
func routeTo(t *testing.T, name string) string {
	o := newOrigin(t, reply(name))
	return fmt.Sprintf("[upstream.%s]\nservers = [%q]\n[[route]]\nname = %[1]q\nupstream = %[1]q", name, o.addr)
}

func TestRoutesAreChosenByHost(t *testing.T) {
	t.Parallel()
	p := start(t,
		routeTo(t, "exact"), `hosts = ["shop.test", "www.shop.test"]`,
		routeTo(t, "wildcard"), `hosts = ["*.shop.test"]`,
		routeTo(t, "rest"))

	for host, want := range map[string]string{
		"shop.test":      "exact",
		"SHOP.Test:8080": "exact",
		"www.shop.test":  "exact",
		"img.shop.test":  "wildcard",
		"workshop.test":  "rest",
		"shop.test.test": "rest",
	} {
		if got := p.get("/", "Host: "+host).body; got != want {
			t.Errorf("%s went to the route %q, want %q", host, got, want)
		}
	}
}

func TestFirstRouteWhoseConditionHoldsTakesTheRequest(t *testing.T) {
	t.Parallel()
	p := start(t,
		routeTo(t, "api"), `if = "{ path_beg /api/ }"`,
		routeTo(t, "images"), `if = "{ path_end .png }"`,
		routeTo(t, "rest"))

	p.get("/api/logo.png").wantBody("api")
	p.get("/logo.png?v=2").wantBody("images")
	p.get("/apiary").wantBody("rest")
	p.get("/api/../page").wantBody("rest")
	p.get("/%61pi/users").wantBody("api")
}

func TestRequestWithoutARouteGets404(t *testing.T) {
	t.Parallel()
	c := start(t, routeTo(t, "api"), `if = "{ path_beg /api/ }"`).dial()

	c.send(rawHead("GET /other")).response().wantReason(404)
	c.send(rawHead("HEAD /other")).responseHead("HEAD").wantStatus(404)
	c.send(rawHead("GET /api/")).response().wantBody("api")
}

func TestRoutesAreChosenByListener(t *testing.T) {
	t.Parallel()
	inside := "unix:" + filepath.Join(t.TempDir(), "l.sock")
	p := start(t,
		"[[listener]]", `bind = "127.0.0.1:0"`,
		"[[listener]]", fmt.Sprintf("bind = %q", inside), `name = "inside"`,
		routeTo(t, "private"), `listeners = ["inside"]`,
		routeTo(t, "public"))

	p.get("/").wantBody("public")
	dial(t, inside).send(rawHead("GET /")).response().wantBody("private")
}

func TestUnixListenerServesMissesAndHits(t *testing.T) {
	t.Parallel()
	body := pattern{1, 2 * mib}
	addr := "unix:" + filepath.Join(t.TempDir(), "l.sock")
	o := newOrigin(t, body.serve("Cache-Control: max-age=600"))
	start(t, "[[listener]]", fmt.Sprintf("bind = %q", addr), site(o.addr), autoRule)

	c := dial(t, addr)
	c.send(rawHead("GET /")).response().wantCache("stored").wantPattern(body)
	c.send(rawHead("GET /")).response().wantCache("hit").wantPattern(body)
}

func TestIPv6OnBothSides(t *testing.T) {
	t.Parallel()
	probe, err := net.Listen("tcp6", "[::1]:0")
	if err != nil {
		t.Skip("this machine has no IPv6 loopback:", err)
	}
	probe.Close()
	o := newOriginAt(t, "[::1]:0", reply("ok"))
	p := start(t, "[[listener]]", `bind = "[::1]:0"`, site(o.addr))

	if !strings.HasPrefix(p.addr, "[::1]:") {
		t.Fatalf("the log names the address %q", p.addr)
	}
	p.get("/").wantBody("ok")
	o.wantHeader("X-Forwarded-For", "::1")
}
