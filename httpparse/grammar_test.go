package httpparse

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
)

func TestParseSeconds(t *testing.T) {
	for value, want := range map[string]uint32{
		"0": 0, "003600": 3600, "2147483647": MaxSeconds - 1, "2147483649": MaxSeconds, strings.Repeat("9", 40): MaxSeconds,
	} {
		if got, ok := ParseSeconds([]byte(value)); !ok || got != want {
			t.Errorf("ParseSeconds(%q) = %d, %v, want %d", value, got, ok, want)
		}
	}
	for _, value := range []string{"", "-1", "+1", "1.0", "1a", " 1", "1,2", "'1'"} {
		if got, ok := ParseSeconds([]byte(value)); ok || got != 0 {
			t.Errorf("ParseSeconds(%q) = %d, %v, want a refusal", value, got, ok)
		}
	}
}

func TestParseDirective(t *testing.T) {
	tests := []struct {
		element, name, argument string
		hasArgument, ok         bool
	}{
		{"no-store", "no-store", "", false, true},
		{"Max-Age=5", "Max-Age", "5", true, true},
		{`private="a, b"`, "private", "a, b", true, true},
		{`private=""`, "private", "", true, true},
		{`x="a\"b"`, "x", `a\"b`, true, true},
		{"max-age=", "max-age", "", false, false},
		{"max-age =5", "max-age", "", false, false},
		{"max-age= 5", "max-age", "", false, false},
		{"max-age=5; public", "max-age", "", false, false},
		{`private="a`, "private", "", false, false},
		{`private="a"b`, "private", "", false, false},
		{"=5", "", "", false, false},
		{"", "", "", false, false},
	}
	for _, tt := range tests {
		name, argument, ok := ParseDirective([]byte(tt.element))
		if string(name) != tt.name || string(argument) != tt.argument || (argument != nil) != tt.hasArgument || ok != tt.ok {
			t.Errorf("ParseDirective(%q) = %q, %q, %v, want %+v", tt.element, name, argument, ok, tt)
		}
	}
}

func TestParseDate(t *testing.T) {
	now := time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC).Unix()
	for value, want := range map[string]string{
		"Sun, 06 Nov 1994 08:49:37 GMT":     "1994-11-06 08:49:37",
		"Sunday, 06-Nov-94 08:49:37 GMT":    "1994-11-06 08:49:37",
		"Sun Nov  6 08:49:37 1994":          "1994-11-06 08:49:37",
		"Wed Nov 16 08:49:37 1994":          "1994-11-16 08:49:37",
		"SUN, 06 nOV 1994 08:49:37 gmt":     "1994-11-06 08:49:37",
		"Thu, 29 Feb 2024 00:00:00 GMT":     "2024-02-29 00:00:00",
		"Sat, 31 Dec 2016 23:59:60 GMT":     "2016-12-31 23:59:59",
		"Fri, 31 Dec 9999 23:59:59 GMT":     "9999-12-31 23:59:59",
		"Sunday, 31-May-76 00:00:00 GMT":    "2076-05-31 00:00:00",
		"Wednesday, 02-Jun-76 00:00:00 GMT": "1976-06-02 00:00:00",
	} {
		unix, ok := ParseDate([]byte(value), now)
		if got := time.Unix(unix, 0).UTC().Format(time.DateTime); !ok || got != want {
			t.Errorf("ParseDate(%q) = %s, %v, want %s", value, got, ok, want)
		}
	}
	for _, value := range []string{
		"", "0", "-1", "Sun,", "Sun 06 Nov 1994 08:49:37 GMT", "Sun, 06 Nov 1994 08:49:37 UTC", "Sun, 06 Nov 94 08:49:37 GMT",
		"Sun, 6 Nov 1994 08:49:37 GMT", "Sun,  6 Nov 1994 08:49:37 GMT", "Sun, 06-Nov-1994 08:49:37 GMT",
		"Sun, 06 Nov 1994 08.49.37 GMT", "Sun, 06 Nov 1994 24:00:00 GMT", "Sun, 06 Nov 1994 08:60:00 GMT",
		"Sun, 06 Nov 1994 08:49:61 GMT", "Sun, 31 Nov 1994 08:49:37 GMT", "Sun, 29 Feb 2023 08:49:37 GMT",
		"Sun, 00 Nov 1994 08:49:37 GMT", "Sun, 06 Nvm 1994 08:49:37 GMT", "Son, 06 Nov 1994 08:49:37 GMT",
		"Sunday, 06 Nov 1994 08:49:37 GMT", "Sun, DD Nov YYYY hh:mm:ss GMT", "Sun, 06 Nov 1994 08:49:37 GMT; length=1",
	} {
		if unix, ok := ParseDate([]byte(value), now); ok {
			t.Errorf("ParseDate(%q) = %d, want a refusal", value, unix)
		}
	}
}

func TestParseETag(t *testing.T) {
	for value, want := range map[string]string{
		`"a"`: "a false true", `W/"a"`: "a true true", `""`: " false true", `"a\,ü"`: `a\,ü false true`,
		`a`: " false false", `"`: " false false", `w/"a"`: " false false", `"a b"`: " false false", `"a""b"`: " false false",
	} {
		opaque, weak, ok := ParseETag([]byte(value))
		if got := fmt.Sprintf("%s %v %v", opaque, weak, ok); got != want {
			t.Errorf("ParseETag(%s) = %q, want %q", value, got, want)
		}
	}
}

func TestNextETag(t *testing.T) {
	var got []string
	for tag, rest := NextETag([]byte(`, "a,b" ,,W/"c\", *, `)); tag != nil; tag, rest = NextETag(rest) {
		got = append(got, string(tag))
	}
	if want := `"a,b"|W/"c\"|*`; strings.Join(got, "|") != want {
		t.Errorf("got %q, want %s", got, want)
	}
}

func TestRangeOfTenBytes(t *testing.T) {
	huge := strings.Repeat("9", 30)
	for value, want := range map[string]string{
		"bytes=0-0": "0+1", "bytes=2-5": "2+4", "BYTES=2-": "2+8", "bytes=9-99": "9+1", "bytes=0-" + huge: "0+10",
		"bytes=-3": "7+3", "bytes=-99": "0+10", "bytes= 1-2,": "1+2",
		"bytes=10-": "none", "bytes=-0": "none", "bytes=" + huge + "-": "none",
		"bytes=5-2": "ignored", "bytes=-": "ignored", "bytes=": "ignored", "bytes=1": "ignored", "bytes=0-1,3-4": "3+2",
		"bytes=0-1,3-4,6-7": "ignored", "bytes=0-1,x": "ignored",
		"items=0-1": "ignored", "bytes=a-1": "ignored", "bytes=--1": "ignored", "bytes=1 - 2": "ignored", "": "ignored",
	} {
		got := "ignored"
		for _, r := range AppendRanges(nil, []byte(value), 2) {
			got = "none"
			if start, length, ok := r.Resolve(10); ok {
				got = fmt.Sprintf("%d+%d", start, length)
			}
		}
		if got != want {
			t.Errorf("%q selects %s, want %s", value, got, want)
		}
	}
	for _, r := range []ByteRange{{0, math.MaxInt64}, {-1, 5}} {
		if _, _, ok := r.Resolve(0); ok {
			t.Errorf("%v selects bytes of empty content", r)
		}
	}
}

func TestContentRange(t *testing.T) {
	for value, want := range map[string][3]int64{"bytes 2-5/10": {2, 4, 10}, "bytes 0-0/*": {0, 1, -1}, "bytes */10": {0, 0, 10}} {
		start, length, size, ok := ParseContentRange([]byte(value))
		if got := [3]int64{start, length, size}; !ok || got != want {
			t.Errorf("ParseContentRange(%q) = %v, %v, want %v", value, got, ok, want)
		}
		if got := AppendContentRange(nil, want[0], want[1], want[2]); string(got) != value {
			t.Errorf("AppendContentRange(%v) = %q, want %q", want, got, value)
		}
	}
	for _, value := range []string{
		"", "bytes */*", "bytes 5-2/10", "bytes 0-10/10", "bytes 0-1", "bytes -1/10", "bytes=0-1/10", "items 0-1/10",
		"bytes 0-99999999999999999999/*", "bytes 0-1/99999999999999999999",
	} {
		if _, _, _, ok := ParseContentRange([]byte(value)); ok {
			t.Errorf("ParseContentRange accepts %q", value)
		}
	}
}

func TestParseWeighted(t *testing.T) {
	for element, want := range map[string]int{
		"gzip": 1000, "gzip;q=1": 1000, "gzip ; Q=1.000": 1000, "gzip;q=0.5": 500, "gzip;q=0.025": 25, "gzip;q=1.": 1000,
		"gzip;q=0": 0, "gzip;q=1.001": 0, "gzip;q=2": 0, "gzip;q=.5": 0, "gzip;q=0.5555": 0, "gzip;q=0.x": 0, "gzip;": 0, "gzip;x=1": 0,
	} {
		if name, got := ParseWeighted([]byte(element)); string(name) != "gzip" || got != want {
			t.Errorf("ParseWeighted(%q) = %q, %d, want gzip, %d", element, name, got, want)
		}
	}
}

// showDictionary returns the members as key<value>, or "invalid".
func showDictionary(dictionary string) string {
	shown := ""
	for rest := []byte(dictionary); ; {
		m, next, ok := NextMember(rest)
		if !ok {
			return "invalid"
		}
		shown += fmt.Sprintf("%s<%s>", m.Key, m.Value)
		if rest = next; len(rest) == 0 {
			return shown
		}
	}
}

func TestNextMember(t *testing.T) {
	for dictionary, want := range map[string]string{
		"a":                            "a<>",
		"max-age=60,\tb ,c=?0":         "max-age<60>b<>c<?0>",
		`a="x, \"y\\";p=1; q, b;r=:Q:`: `a<"x, \"y\\">b<>`,
		`a=( 1  "b";c Tok/x:y );p`:     `a<( 1  "b";c Tok/x:y )>`,
		"a=(), *b=-1.250, c=:QQ==:":    "a<()>*b<-1.250>c<:QQ==:>",
	} {
		if got := showDictionary(dictionary); got != want {
			t.Errorf("%q reads as %s, want %s", dictionary, got, want)
		}
	}
	for _, dictionary := range []string{
		"", "A", "1a", "a,", "a,,b", "a b", "a =1", "a= 1", "a=", "a=-", "a=1.", "a=1.2345", "a=1234567890123456",
		"a=1234567890123.1", `a="x`, `a="\x"`, `a="ü"`, "a=?2", "a=:Q", "a=(1", "a=(1,2)", "a=((1))", "a;", "a;p=", "a=1, &",
	} {
		if got := showDictionary(dictionary); got != "invalid" {
			t.Errorf("%q reads as %s, want it refused", dictionary, got)
		}
	}
}
