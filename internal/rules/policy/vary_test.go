package policy

import (
	"bytes"
	"strings"
	"testing"

	"larder/httpparse"
)

func TestVaryNames(t *testing.T) {
	for fields, want := range map[string]string{"": "", "Vary: ,": "", "Vary: Foo, accept|Vary: FOO ,, Bar": "accept,bar,foo"} {
		if got := AppendVaryNames(nil, response(t, 200, fields)); string(got) != want {
			t.Errorf("%s: got %q, want %q", fields, got, want)
		}
	}
}

func TestVaryValues(t *testing.T) {
	long := "Accept-Language: " + strings.Repeat("en,", maxSorted)
	tests := []struct {
		names, a, b string
		match       bool
	}{
		{"a", "A: 1|B: 1", "a: 1|B: 2", true},
		{"a", "A: x", "A: X", false},
		{"a", "", "A:", false},
		{"a", "A: 1, 2", "A: 1|A: 2", true},
		{"a", "A: 1,2", "A: 1 ,\t2", true},
		{"a", "A: 1,2", "A: 2,1", false},
		{"a", "A: 1,2", "A: 1,,2", false},
		{"a", "A: 1 2", "A: 12", false},
		{"a", `A: "1,2"`, `A: "1, 2"`, false},
		{"a,b", "A: 1", "B: 1", false},
		{"a,b", "A: 1|B: 23", "A: 12|B: 3", false},
		{"a", "A: 1|Connection: a", "", true},
		{"cookie", "Cookie: a=1,2", "Cookie: a=1, 2", false},
		{"cookie", "Cookie: a=1,b=2", "Cookie: a=1|Cookie: b=2", false},
		{"accept-encoding", "Accept-Encoding: gzip, br ; q=0.5", "Accept-Encoding: BR;Q=0.5|Accept-Encoding: gzip", true},
		{"accept-encoding", "Accept-Encoding: gzip", "Accept-Encoding: gzip;q=0", false},
		{"accept-encoding", "Accept-Encoding: gzip", "Accept-Encoding: gz ip", false},
		{"accept-encoding", "Accept-Encoding:", "", false},
		{"accept-language", "Accept-Language: en, de", "Accept-Language: De,eN", true},
		{"accept-language", long + "de", long + "fr", false},
	}
	for _, tt := range tests {
		a, b := AppendVaryValues(nil, []byte(tt.names), get(t, tt.a), Hop{}), AppendVaryValues(nil, []byte(tt.names), get(t, tt.b), Hop{})
		if bytes.Equal(a, b) != tt.match {
			t.Errorf("%+v: %q and %q", tt, a, b)
		}
	}
}

func TestVaryGoesByWhatTheOriginSees(t *testing.T) {
	set := get(t, "X-Forwarded-Proto: http")
	set.Insert([]byte("X-Forwarded-Proto"), []byte("wss"))
	tests := []struct {
		name string
		req  *httpparse.Request
		hop  Hop
		want string
	}{
		{"x-forwarded-proto", get(t, ""), Hop{HTTPS: true}, "=https"},
		{"x-forwarded-proto", get(t, "X-Forwarded-Proto: https"), Hop{}, "=http"},
		{"x-forwarded-proto", set, Hop{HTTPS: true}, "=wss"},
		{"via", get(t, ""), Hop{HTTP2: true}, "=2 larder"},
		{"via", get(t, "Via: 1.0 a"), Hop{}, "=1.0 a=1.1 larder"},
		{"host", get(t, ""), Hop{}, "=example.com"},
		{"host", request(t, "GET http://other.test/", ""), Hop{}, "=other.test"},
	}
	for _, tt := range tests {
		if got := AppendVaryValues(nil, []byte(tt.name), tt.req, tt.hop); string(got) != tt.want+"\n" {
			t.Errorf("%s, %+v: got %q, want %q", tt.name, tt.hop, got, tt.want)
		}
	}
}
