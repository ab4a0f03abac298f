package route

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"larder/httpparse"
	"larder/internal/rules/acl"
)

const everyPart = "method.scheme.host.uri.path.delimiter.query.sorted_query.header_Accept-Language.cookie_user.param_id.body"

func keyOf(t testing.TB, rule *Rule, text string) string {
	t.Helper()
	env := request(t, text)
	return string(rule.AppendKey(nil, env, env.Request.Method, strings.Contains(text, " https://")))
}

func TestKeysOfRequests(t *testing.T) {
	many := strings.Repeat("&z", maxSortedParams)
	long := strings.Repeat("a", 2*MaxKeySize)
	// The requests of a group share a key, and no two groups do.
	for shape, groups := range map[string][][]string{
		"method.scheme.host.uri": {
			{"GET /", "HEAD /", "GET /|Host: EXAMPLE.com:80", "GET /|Host: example.com:", "GET http://example.com|Host: x"},
			{"GET https://example.com/", "GET https://example.com:443/"},
			{"GET https://example.com:80/"}, {"GET /|Host: example.com:443"}, {"GET /|Host: example.com."},
			{"GET /|Host: example.com:8080"}, {"GET /|Host: [::80]"}, {"GET /|Host: [::80]:8080"},
			{"GET /?"}, {"GET /a"}, {"GET /A"}, {"GET /%61"}, {"GET /./a"}, {"GET /?a"}, {"GET /a?"},
			{"GET /" + long + "1"}, {"GET /" + long + "2"},
		},
		"path":           {{"GET /a", "GET /a?b", "GET https://other/a"}, {"POST /a"}, {"PUT /a"}, {"PATCH /a"}},
		"path.delimiter": {{"GET /a"}, {"GET /a?", "GET /a?b"}},
		"query":          {{"GET /a", "GET /b"}, {"GET /?"}, {"GET /?a&b"}, {"GET /?b&a"}},
		"sorted_query": {
			{"GET /"}, {"GET /?"}, {"GET /?&"},
			{"GET /?a=1&ab=0&b=2", "GET /?b=2&ab=0&a=1"},
			{"GET /?a=2&a=1&b", "GET /?a=2&b&a=1"}, {"GET /?a=1&a=2&b"},
			{"GET /?a=1&%61=2"}, {"GET /?%61=2&a=1"},
			{"GET /?x;a=1&a=2"}, {"GET /?a=2&x;a=1"},
			{"GET /?a&b" + many}, {"GET /?b&a" + many},
		},
		"param_id.param_x": {
			{"GET /", "GET /?", "GET /?ids=1&y=id"}, {"GET /?id"}, {"GET /?id="}, {"GET /?id=id"},
			{"GET /?id=1&x=2", "GET /?x=2&y=3&id=1"}, {"GET /?id=12"}, {"GET /?x=12"}, {"GET /?id=1"},
			{"GET /?id=1&id=2"}, {"GET /?id=2&id=1"}, {"GET /?id=1&%69d=2"}, {"GET /?id=1&%69d=3"},
			{"GET /?id=1&y=1;id=2"}, {"GET /?id=1&y=1;id=3"}, {"GET /?id=1;2"},
		},
		"header_A.header_B": {
			{"GET /", "GET /|C: 1"}, {"GET /|A:"}, {"GET /|B:"}, {"GET /|A: 12"},
			{"GET /|A: 1|B: 2", "GET /|b: 2|a: 1"}, {"GET /|A: 1|A: 2"}, {"GET /|A: 12|Connection: a"},
		},
		"header_Host": {{"GET /|Host: a", "GET http://a/|Host: b"}, {"GET /|Host: b"}},
		"cookie_user": {
			{"GET /", "GET /|Cookie: User=a; users=a; x=user", "GET /|Cookie: ;; "}, {"GET /|Cookie: user"}, {"GET /|Cookie: user="},
			{"GET /|Cookie: user=a", "GET /|Cookie: x=1;  user=a; y=2", "GET /|Cookie: x=1|Cookie: user=a"},
			{"GET /|Cookie: user=a; user=b", "GET /|Cookie: user=a|Cookie: user=b"},
			{"GET /|Cookie: user =b"}, {`GET /|Cookie: user="a"; x=1`, `GET /|Cookie: user="a"`},
			{`GET /|Cookie: user="a;b"`}, {`GET /|Cookie: user="a;c"`},
			{`GET /|Cookie: user="a\";b"`}, {`GET /|Cookie: user="a\";c"`},
			{"GET /|Cookie: user=a|Connection: cookie"},
		},
		"body": {
			{"GET /"}, {"POST /", "POST /||"}, {"POST /||a", "POST /other|Accept: x||a"}, {"POST /||b"},
			{"POST /|Content-Type: text/plain||a"}, {"POST /|Content-Encoding: text/plain||a"},
		},
	} {
		rule := compileRule(t, fmt.Sprintf("key = %q", shape))
		owners := map[string]string{}
		for _, group := range groups {
			key := keyOf(t, rule, group[0])
			if other, taken := owners[key]; taken || len(key) > MaxKeySize {
				t.Errorf("%s: %.60s has a key of %d bytes, shared with %.60q", shape, group[0], len(key), other)
			}
			owners[key] = group[0]
			for _, text := range group[1:] {
				if keyOf(t, rule, text) != key {
					t.Errorf("%s: %s and %s have different keys", shape, group[0], text)
				}
			}
		}
	}
}

func TestKeysOfRules(t *testing.T) {
	table := compile(t,
		`name = "a", rule = [{}, { ttl = 5 }, { key = "header_X" }, { key = "header_Y" }, { key = "cookie_x" }]`,
		`name = "b", rule = [{}]`,
		`name = "c", cache_key = "a", rule = [{}]`,
		`name = "d", cache_key = "a", rule = [{}]`,
		`name = "e", cache_key = "z", rule = [{}]`,
	)
	numbers := map[string]int{}
	got := ""
	for _, r := range table.Routes {
		for _, rule := range r.Rules {
			host := "example.com"
			if r.Config.Name == "d" {
				host = "example.org"
			}
			key := keyOf(t, rule, "GET /|Host: "+host)
			if numbers[key] == 0 {
				numbers[key] = len(numbers) + 1
			}
			got += fmt.Sprint(r.Config.Name, numbers[key], " ")
		}
	}
	if want := "a1 a1 a2 a3 a4 b5 c6 d6 e7 "; got != want {
		t.Errorf("keys by route: got %s, want %s", got, want)
	}
}

func TestKeyOfSyntheticRequest(t *testing.T) {
	rule := compileRule(t, "")
	for _, path := range []string{"/a", "/" + strings.Repeat("a", MaxKeySize)} {
		env := &acl.Env{Request: &httpparse.Request{Host: []byte("example.com"), Path: []byte(path)}}
		got, want := rule.AppendKey([]byte("kept"), env, []byte("GET"), false), "kept"+keyOf(t, rule, "GET "+path)
		if string(got) != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if overhead := len(keyOf(t, rule, "GET /a")) - len("example.com/a"); overhead > 13 {
		t.Errorf("the default key has %d bytes beyond host and path", overhead)
	}
}

// The values are short and made of the bytes that the encoding itself uses, so that an ambiguous one would collide.
func TestKeysAreEqualExactlyWhenComponentsAre(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	value := func() []byte {
		b := make([]byte, random.IntN(3))
		for i := range b {
			b[i] = byte(random.IntN(3))
		}
		return b
	}
	kinds := []string{"host", "path", "header_a", "header_b", "cookie_a", "cookie_b", "param_a", "param_b"}
	for range 100 {
		random.Shuffle(len(kinds), func(i, j int) { kinds[i], kinds[j] = kinds[j], kinds[i] })
		shape := kinds[:2+random.IntN(2)]
		rule := compileRule(t, fmt.Sprintf("key = %q", strings.Join(shape, ".")))
		byKey, byComponents := map[string]string{}, map[string]string{}
		for range 500 {
			env := &acl.Env{Request: new(httpparse.Request)}
			components := ""
			for _, kind := range shape {
				values := [][]byte{value(), value()}[:random.IntN(3)]
				components += fmt.Sprintf("%q", setComponent(env.Request, kind, values))
			}
			key := string(rule.AppendKey(nil, env, []byte("GET"), false))
			if byKey[key] != "" && byKey[key] != components || byComponents[components] != "" && byComponents[components] != key {
				t.Fatalf("%v: %s has the key %q; earlier, that key was %s", shape, components, key, byKey[key])
			}
			byKey[key], byComponents[components] = components, key
		}
	}
}

// setComponent gives the request those of the values that the component can hold, and returns them.
func setComponent(r *httpparse.Request, component string, values [][]byte) [][]byte {
	kind, name, named := strings.Cut(component, "_")
	if !named {
		values = values[:min(1, len(values))]
	}
	for _, value := range values {
		pair := bytes.Join([][]byte{[]byte(name), value}, []byte("="))
		switch kind {
		case "host":
			r.Host = value
		case "path":
			r.Path = value
		case "header":
			r.Add([]byte(name), value)
		case "cookie":
			r.Add([]byte("Cookie"), pair)
		default:
			r.Query = append(append(r.Query, '&'), pair...)
		}
	}
	return values
}
