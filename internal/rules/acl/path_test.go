package acl

import (
	"strings"
	"testing"
)

func TestPath(t *testing.T) {
	for sent, want := range map[string]string{
		"/": "/", "/a/b/": "/a/b/", "//a///b": "/a/b", "/a/./b/.": "/a/b/", "/a/b/..": "/a/", "/a//../b": "/b",
		"/../../a": "/a", "/..": "/", "/.well-known/..a/...": "/.well-known/..a/...", "/%61dmin": "/admin",
		"/a%2Fb": "/a/b", "/a/%2e%2E/b": "/b", "/a/..%2fb": "/b", "/%2541": "/%41", "/100%": "/100%", "/%zz%4": "/%zz%4",
		"/caf%C3%A9+x": "/café+x", "/a%3Fb?c/../d": "/a?b",
	} {
		e := targetEnv(t, sent)
		for range 2 {
			if got := string(e.Path()); got != want || string(e.Request.Target) != sent {
				t.Errorf("%s: got %s and left %s, want %s", sent, got, e.Request.Target, want)
			}
		}
	}
}

func TestPathTestsCannotBeDodged(t *testing.T) {
	for _, target := range []string{
		"/%61dmin/x.php", "//admin/x.php", "/public/../admin/x.php", "/./admin%2fx.php", "/admin/%0Ax.php",
		"http://example.com/x/%2e%2e/admin/x%2Ephp",
	} {
		wantHolds(t, newScope(), targetEnv(t, target), "{ path_beg /admin/ }", "{ base_beg example.com/admin/ }",
			"{ nuster.path -m dir admin }", `{ path_reg ^/admin/.*\.php$ }`, "!{ url /admin/x.php }")
	}
}

func TestPathPatternsMayBeEscapedOrNot(t *testing.T) {
	wantHolds(t, newScope(), targetEnv(t, "/my%20caf%c3%a9/%2541"),
		"{ path_beg /my%20caf%C3%A9/ }", `{ path_beg "/my café/" }`, "{ path,lower -m sub my%20 }",
		"{ path_end /%2541 }", "{ path,url_dec -m end /%41 }", "!{ path,url_dec -m end /A }")
}

func TestANormalPathIsNotCopiedOrKept(t *testing.T) {
	e := targetEnv(t, "/a/b.png")
	e.Path()
	e.Request.Path = []byte("/a/b.png")
	if &e.Path()[0] != &e.Request.Path[0] {
		t.Error("the path does not point at where the request is now")
	}
}

func TestReset(t *testing.T) {
	e := fullEnv(t)
	e.Request = targetEnv(t, "//"+strings.Repeat("A", 2*maxKeptScratch)).Request
	wantHolds(t, newScope(), e, "{ path,lower -m end a }")
	e.Reset()
	if e.Body != nil || e.Response != nil || e.Hit || cap(e.scratch)+cap(e.path) > 0 {
		t.Error("Reset kept something of the last request")
	}
	e.Request = targetEnv(t, "/next").Request
	wantHolds(t, newScope(), e, "{ path /next } { src 10.1.2.3 } { dst_port 8080 } { be_conn 99 }")
}
