package route

import (
	"strings"
	"testing"
	"time"

	"larder/httpparse"
	"larder/internal/rules/acl"
)

func TestRuleMatch(t *testing.T) {
	const post = `methods = ["POST"], key = "uri.body"`
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC).UnixMilli()
	for _, tc := range []struct {
		keys               string
		yes, no, undecided []string
	}{
		{keys: ``, yes: []string{"GET /", "HEAD /"}, no: []string{"POST /", "PUT /", "get /"}},
		{keys: `enabled = false`, no: []string{"GET /"}},
		{keys: post, yes: []string{"POST /", "POST /||a"}, no: []string{"GET /", "HEAD /"}},
		{keys: `methods = ["HEAD"]`, yes: []string{"HEAD /"}, no: []string{"GET /"}},
		{keys: `start = 2030-01-01T12:00:00Z, end = 2030-01-01T12:00:01Z`, yes: []string{"GET /"}},
		{keys: `start = 2030-01-01T12:00:01Z`, no: []string{"GET /"}},
		{keys: `end = 2030-01-01T12:00:00Z`, no: []string{"GET /"}},
		{
			keys: `path = "/img/*.png"`,
			yes:  []string{"GET /img/a.png?x", "GET //%69mg/./a.png"},
			no:   []string{"GET /img/../a.png", "GET /img/a?.png"},
		},
		{
			keys: `param_in = { id = [13, 12], "a b" = ["c d", ""] }`,
			yes:  []string{"GET /?id=12&a+b=c%20d", "GET /?a%20b&x=9&%69d=1%33&id=12"},
			no: []string{
				"GET /", "GET /?id=12", "GET /?a+b&id=1", "GET /?a+b&id=123", "GET /?a+b&id=12&id=14",
				"GET /?a+b&%69d=14&id=12", "GET /?a+b&id=12&x=1;id=14", "GET /?a+b&x=1;id=12", "GET /?a+b&id=12;x",
			},
		},
		{
			keys: `param_not_in = { id = [10, 11] }`,
			yes:  []string{"GET /", "GET /?id", "GET /?id=12&xid=10", "GET /?id=1%3"},
			no:   []string{"GET /?id=10", "GET /?id=12&id=11", "GET /?i%64=%31%30&id=12", "GET /?x;id=10", "GET /?id=10;x"},
		},
		{keys: `unless = "{ path /a }"`, yes: []string{"GET /b"}, no: []string{"GET /a"}},
		{keys: `if = "{ path /a } { status 200 }"`, undecided: []string{"GET /a"}, no: []string{"GET /b", "PUT /a"}},
	} {
		rule := compileRule(t, tc.keys)
		for want, texts := range map[acl.Result][]string{acl.Yes: tc.yes, acl.No: tc.no, acl.Undecided: tc.undecided} {
			for _, text := range texts {
				env := request(t, text)
				if got := rule.Match(env, env.Request.Method, now); got != want {
					t.Errorf("%s on %s: got %v, want %v", tc.keys, text, got, want)
				}
			}
		}
	}
}

func TestRuleHoldsByTheResponse(t *testing.T) {
	rule, env := compileRule(t, `unless = "{ status 404 }"`), request(t, "GET /")
	for status, want := range map[int]bool{200: true, 404: false} {
		if env.Response = (&httpparse.Response{Status: status}); rule.Holds(env) != want {
			t.Errorf("status %d: want %v", status, want)
		}
	}
}

func TestRuleThatReadsTheBodyWantsAllOfIt(t *testing.T) {
	rule := compileRule(t, `methods = ["POST"], key = "uri.body"`)
	for _, tc := range []struct {
		field string
		body  []byte
		want  acl.Result
	}{
		{"Content-Length: 2", nil, acl.No},
		{"Content-Length: 2", []byte("a"), acl.No},
		{"Content-Length: 2", []byte("ab"), acl.Yes},
		{"Transfer-Encoding: chunked", nil, acl.No},
		{"Transfer-Encoding: chunked", []byte{}, acl.Yes},
	} {
		env := request(t, "POST /|"+tc.field)
		if env.Body = tc.body; rule.Match(env, env.Request.Method, 0) != tc.want {
			t.Errorf("%s with %#v: want %v", tc.field, tc.body, tc.want)
		}
	}
}

func TestRuleIDFollowsTheName(t *testing.T) {
	rules := compile(t, `rule = [{ name = "b" }, { name = "a", ttl = 5 }]`).Routes[0].Rules
	if alone := compileRule(t, `name = "a"`); alone.ID != rules[1].ID || alone.ID == rules[0].ID {
		t.Errorf("a has the IDs %d and %d, and b has %d", alone.ID, rules[1].ID, rules[0].ID)
	}
}

func TestAntPattern(t *testing.T) {
	for _, tc := range []struct{ pattern, yes, no string }{
		{"/", "/", "/a *"},
		{"/a/b", "/a/b", "/a /a/b/ /a/bc /A/b"},
		{"/**", "/ /a /a/b/", "*"},
		{"/a/**", "/a /a/ /a/b/c", "/ab /b/a"},
		{"/a/*", "/a/ /a/b", "/a /a/b/ /a/b/c"},
		{"/a/**/z", "/a/z /a/b/c/z /a/z/z", "/a/bz /a/z/b /a/z/"},
		{"/**/b/c/**/*.js", "/b/c/.js /b/b/c/x/y.js", "/b/x/c/y.js /b/c"},
		{"/**.css", "/a.css", "/a/b.css"},
		{"/a?c", "/abc /aéc /a\xffc", "/ac /a/c /abbc"},
		{"/*??", "/ab /€€", "/a /€"},
		{"/*ab*ab", "/abab /aabxaab", "/aba /ab"},
		{`/[a]{b,c}\*`, `/[a]{b,c}\ /[a]{b,c}\x`, "/ab*"},
		// A matcher that backtracks without bound does not finish these.
		{"/" + strings.Repeat("*a", 40) + "b", "", "/" + strings.Repeat("a", 500)},
		{strings.Repeat("/**/a", 40) + "/b", "", strings.Repeat("/a", 500)},
	} {
		pattern := newAntPattern(tc.pattern)
		for want, paths := range map[bool]string{true: tc.yes, false: tc.no} {
			for path := range strings.FieldsSeq(paths) {
				if pattern.match([]byte(path)) != want {
					t.Errorf("%s on %s: want %v", tc.pattern, path, want)
				}
			}
		}
	}
}
