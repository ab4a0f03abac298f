package fuzz

import (
	"net/netip"
	"net/url"
	"path"
	"regexp"
	"strings"
	"testing"

	"larder/httpparse"
	"larder/internal/rules/acl"
)

// FuzzCondition compiles any text and evaluates it on any request. An answer given before the response must stand
// after it, a negation must be the opposite, and evaluating must change neither the request nor the next answer.
func FuzzCondition(f *testing.F) {
	const head = "GET /a/%2e./B?x=1+%41&y HTTP/1.1\r\nHost: a.example\r\nCookie: k=v; n=2\r\nX: [::1]:80, \"a,b\"\r\n\r\nbody"
	for _, condition := range []string{
		`{ path_beg -i /b } !office || METH_POST`, `{ hdr_ip(x,-2) ::1 10.1/8 } { status ge 200 300:399 }`,
		`{ urlp(x),url_dec(1),lower -m reg '^1 a$' } or { cook_val(n) lt 3 }`, `! { hdr_dom(host) "${A-example}" \x41 } # c`,
		`{ srv_is_up(app/one) } { be_conn(app) 1 } || { req.body -m bin 626f6479 }`, `{ base_dir -- b } { res.cook_cnt 1 }`,
	} {
		f.Add(condition, head)
	}
	f.Fuzz(func(t *testing.T, condition, message string) {
		scope := acl.Scope{Upstreams: []acl.Upstream{{Name: "app", Servers: []string{"one"}}}}
		if err := scope.Define("office", "src 10.0.0.0/8", "status 404"); err != nil {
			t.Fatal(err)
		}
		// A fuzzer must not wander the file system, and the flag is recognised only in this spelling.
		if strings.Contains(condition, "-f") {
			return
		}
		cond, err := scope.Compile(condition)
		if (cond == nil) == (err == nil) {
			t.Fatalf("got %v together with %v", cond, err)
		}
		buf, env := []byte(message), &acl.Env{Request: new(httpparse.Request), Src: netip.MustParseAddr("192.0.2.1")}
		n, headErr := new(httpparse.HeadParser).Request(env.Request, buf, 1<<16)
		if err != nil || headErr != nil || n == 0 {
			return
		}
		env.Body, message = buf[n:], string(buf)
		aclCheckAnswers(t, cond, env)
		if string(buf) != message {
			t.Fatalf("the request became %q", buf)
		}
	})
}

func aclCheckAnswers(t *testing.T, cond *acl.Cond, env *acl.Env) {
	t.Helper()
	early := cond.Match(env)
	if early == acl.Undecided && cond.Needs()&(acl.NeedsResponse|acl.NeedsLoad) == 0 {
		t.Fatal("undecided, though the request is all it needs")
	}
	for _, response := range []*httpparse.Response{nil, {Status: 200, Header: env.Request.Header}, {Status: 404}} {
		env.Response = response
		holds := cond.Holds(env)
		if early != acl.Undecided && holds != (early == acl.Yes) {
			t.Fatalf("%v before the response, and %v after it", early, holds)
		}
		if cond.Not().Holds(env) == holds || cond.Match(env) != early {
			t.Fatal("the answer changes when it is asked again")
		}
	}
}

var aclEscape = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)

// FuzzPathNormaliser compares the normalised path with one put together from the standard library.
func FuzzPathNormaliser(f *testing.F) {
	for _, seed := range []string{"", "a/b.png", "/a//./b/../", "%2e%2E%2fa/%252e", ".../%/%4", "a/.."} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, sent string) {
		sent = "/" + sent
		decoded := aclEscape.ReplaceAllStringFunc(sent, func(escape string) string {
			text, err := url.PathUnescape(escape)
			if err != nil {
				t.Fatal(err)
			}
			return text
		})
		want := path.Clean(decoded)
		if _, last := path.Split(decoded); want != "/" && (last == "" || last == "." || last == "..") {
			want += "/"
		}
		env := acl.Env{Request: &httpparse.Request{Path: []byte(sent)}}
		if got := string(env.Path()); got != want || string(env.Request.Path) != sent {
			t.Fatalf("%q: got %q and left %q, want %q", sent, got, env.Request.Path, want)
		}
	})
}

// FuzzAddressSample checks that an address in a request is read as net/netip reads it.
func FuzzAddressSample(f *testing.F) {
	for _, seed := range []string{"192.0.2.1", "192.0.2.1:80", "[2001:db8::1]:443", "::ffff:1.2.3.4", "1:2:3:4:5:6:7::", "unknown"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, err := netip.ParseAddr(text)
		if withPort, portErr := netip.ParseAddrPort(text); portErr == nil {
			want, err = withPort.Addr(), nil
		}
		condition := "{ req.body -m ip " + want.String() + " }"
		if err != nil || want.Zone() != "" {
			condition = "!{ req.body -m ip ::/0 }"
		}
		cond, compileErr := new(acl.Scope).Compile(condition)
		if compileErr != nil {
			t.Fatal(compileErr)
		}
		// Quotes, and brackets without a port, are RFC 7239's and not netip's.
		wrapped := strings.HasPrefix(text, `"`) || strings.HasSuffix(text, "]")
		if !cond.Holds(&acl.Env{Body: []byte(text)}) && !wrapped {
			t.Fatalf("%s does not hold for %q", condition, text)
		}
	})
}
