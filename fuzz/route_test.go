package fuzz

import (
	"bytes"
	"net/url"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/flow/route"
	"larder/internal/rules/acl"
)

var routeMethod = []byte("GET")

func routeRule(rule config.Rule) *route.Rule {
	rule.Enabled, rule.Methods = true, config.MethodGet
	return route.New(&config.Config{Routes: []*config.Route{{Rules: []*config.Rule{&rule}}}}).Routes[0].Rules[0]
}

func routeEnv(path, query string) *acl.Env {
	return &acl.Env{Request: &httpparse.Request{Path: []byte(path), Query: []byte(query)}}
}

// routeAntRegexp states what an Ant pattern means.
func routeAntRegexp(pattern string) *regexp.Regexp {
	wildcards := strings.NewReplacer(`\*`, `[^/]*`, `\?`, `[^/]`)
	expression := ""
	for segment := range strings.SplitSeq(pattern[1:], "/") {
		if segment == "**" {
			expression += `(/[^/]*)*`
		} else {
			expression += "/" + wildcards.Replace(regexp.QuoteMeta(segment))
		}
	}
	return regexp.MustCompile("^" + expression + "$")
}

// FuzzAntPath checks a rule's path against the regular expression for it.
func FuzzAntPath(f *testing.F) {
	f.Add("a/**/*.?s", "a/b/c.js")
	f.Add("**/x/**", "x")
	f.Add(`*??[\*`, `€[\`)
	f.Add("a/*/", "a/%62//")
	f.Fuzz(func(t *testing.T, pattern, path string) {
		pattern = "/" + pattern
		// A configuration is UTF-8. The regexp package would match U+FFFD in it with any stray byte.
		if len(pattern) > 200 || strings.ContainsRune(pattern, utf8.RuneError) {
			return
		}
		env := routeEnv("/"+path, "")
		got := routeRule(config.Rule{Path: pattern}).Match(env, routeMethod, 0) == acl.Yes
		if want := routeAntRegexp(pattern).Match(env.Path()); got != want {
			t.Fatalf("%q on %q: got %v", pattern, env.Path(), got)
		}
	})
}

// FuzzRuleParams checks param_in and param_not_in against net/url, on the queries that it can read.
func FuzzRuleParams(f *testing.F) {
	f.Add("id=1&%69d=a+b", "id", "1", "a b")
	f.Add("a&&b=%zz;a=1", "a", "", "1")
	f.Fuzz(func(t *testing.T, query, name, first, second string) {
		listed := []config.ParamValues{{Name: name, Values: []string{first, second}}}
		env := routeEnv("/", query)
		in := routeRule(config.Rule{ParamIn: listed}).Match(env, routeMethod, 0) == acl.Yes
		notIn := routeRule(config.Rule{ParamNotIn: listed}).Match(env, routeMethod, 0) == acl.Yes
		if in && notIn {
			t.Fatal("the parameter is both in the list and not in it")
		}
		params, err := url.ParseQuery(query)
		if err != nil || name == "" {
			return
		}
		all := len(params[name])
		unlisted := len(slices.DeleteFunc(params[name], func(v string) bool { return v == first || v == second }))
		if in != (all > 0 && unlisted == 0) || notIn != (unlisted == all) {
			t.Fatalf("%d of %d values are not listed, but in is %v and not_in %v", unlisted, all, in, notIn)
		}
	})
}

// FuzzQueryKey checks that two queries share a key only if an origin finds the same parameters in them.
func FuzzQueryKey(f *testing.F) {
	f.Add("a=1&b=2&a=3", "b=2&a=1&a=3")
	f.Add("a=1&%61=2", "%61=2&a=1")
	f.Add("a=1&b;a=2", "a=1")
	sorted := routeRule(config.Rule{Key: []config.KeyPart{{Kind: config.KeySortedQuery}}})
	single := routeRule(config.Rule{Key: []config.KeyPart{{Kind: config.KeyParam, Name: "a"}}})
	f.Fuzz(func(t *testing.T, left, right string) {
		shared := func(rule *route.Rule) bool {
			return bytes.Equal(
				rule.AppendKey(nil, routeEnv("/", left), routeMethod, false),
				rule.AppendKey(nil, routeEnv("/", right), routeMethod, false))
		}
		// One origin splits at semicolons, and the other takes them as data.
		for _, semicolon := range []string{"&", "%3B"} {
			a, _ := url.ParseQuery(strings.ReplaceAll(left, ";", semicolon))
			b, _ := url.ParseQuery(strings.ReplaceAll(right, ";", semicolon))
			if shared(sorted) && !reflect.DeepEqual(a, b) || shared(single) && !slices.Equal(a["a"], b["a"]) {
				t.Fatalf("%q and %q share a key", a, b)
			}
		}
	})
}

// FuzzCookieKey checks that a cookie's key is blind to the cookies before it, and sees one more of its own name.
func FuzzCookieKey(f *testing.F) {
	f.Add("theme=dark; user=ann")
	f.Add(`user="a;b"; user`)
	rule := routeRule(config.Rule{Key: []config.KeyPart{{Kind: config.KeyCookie, Name: "user"}}})
	key := func(cookies string) string {
		env := routeEnv("/", "")
		env.Request.Add([]byte("Cookie"), []byte(cookies))
		return string(rule.AppendKey(nil, env, routeMethod, false))
	}
	f.Fuzz(func(t *testing.T, cookies string) {
		if key(cookies) == key(cookies+"; user=x") {
			t.Fatal("a further value leaves the key as it is")
		}
		if !strings.Contains(cookies, `"`) && key(cookies) != key("other=x; "+cookies) {
			t.Fatal("another cookie changes the key")
		}
	})
}
