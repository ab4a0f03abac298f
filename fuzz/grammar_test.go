package fuzz

import (
	"bytes"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"larder/httpparse"
)

func grammarSeeds(f *testing.F, seeds ...string) {
	f.Helper()
	for _, seed := range seeds {
		f.Add([]byte(seed))
	}
}

const grammarToken = "[-!#$%&'*+.^_`|~0-9A-Za-z]+"

func FuzzSeconds(f *testing.F) {
	grammarSeeds(f, "0", "0060", "2147483649", "99999999999999999999", "-1", "1.5")
	digits := regexp.MustCompile(`^[0-9]+$`)
	f.Fuzz(func(t *testing.T, value []byte) {
		got, ok := httpparse.ParseSeconds(value)
		want := new(big.Int)
		if digits.Match(value) {
			want.SetString(string(value), 10)
		}
		if limit := big.NewInt(httpparse.MaxSeconds); want.Cmp(limit) > 0 {
			want = limit
		}
		if ok != digits.Match(value) || int64(got) != want.Int64() {
			t.Fatalf("got %d, %v, want %v", got, ok, want)
		}
	})
}

func FuzzDirective(f *testing.F) {
	grammarSeeds(f, "no-store", "max-age=5", `private="a, \"b"`, "max-age =5", `a="`)
	const text = `[^\x00-\x08\x0a-\x1f\x7f`
	grammar := regexp.MustCompile(`^(` + grammarToken + `)(?:=(?:(` + grammarToken + `)|"((?:` + text + `"\\]|\\` + text + `])*)"))?$`)
	f.Fuzz(func(t *testing.T, element []byte) {
		name, argument, ok := httpparse.ParseDirective(element)
		want := grammar.FindSubmatch(element)
		if ok != (want != nil) || ok && (!bytes.Equal(name, want[1]) || string(argument) != string(want[2])+string(want[3])) {
			t.Fatalf("got %q, %q, %v, want %q", name, argument, ok, want)
		}
	})
}

func FuzzDate(f *testing.F) {
	grammarSeeds(f, "Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994", "0")
	const now = 1_800_000_000
	f.Fuzz(func(t *testing.T, value []byte) {
		unix, ok := httpparse.ParseDate(value, now)
		const layout = "Mon, 02 Jan 2006 15:04:05 GMT"
		if want, err := time.Parse(layout, string(value)); err == nil && want.Format(layout) == string(value) && (!ok || unix != want.Unix()) {
			t.Fatalf("got %d, %v, want %d", unix, ok, want.Unix())
		}
		if again, _ := httpparse.ParseDate(httpparse.AppendDate(nil, unix), now); again != unix {
			t.Fatalf("%d is written and read back as %d", unix, again)
		}
	})
}

func FuzzETags(f *testing.F) {
	grammarSeeds(f, `"a", W/"b,c"`, "*", `"a\", "b"`, `"`)
	grammar := regexp.MustCompile(`^(W/)?"([^\x00-\x20"\x7f]*)"$`)
	f.Fuzz(func(t *testing.T, list []byte) {
		for tag, rest := httpparse.NextETag(list); tag != nil; tag, rest = httpparse.NextETag(rest) {
			opaque, weak, ok := httpparse.ParseETag(tag)
			want := grammar.FindSubmatch(tag)
			if ok != (want != nil) || ok && (weak != (want[1] != nil) || !bytes.Equal(opaque, want[2])) {
				t.Fatalf("%q: got %q, %v, %v", tag, opaque, weak, ok)
			}
		}
	})
}

func FuzzRange(f *testing.F) {
	for _, seed := range []string{"bytes=0-4", "bytes=-5", "bytes=5-", "bytes=0-1,3-4", "bytes=1-99999999999999999999"} {
		f.Add([]byte(seed), uint64(20))
	}
	f.Fuzz(func(t *testing.T, value []byte, n uint64) {
		ranges, size := httpparse.AppendRanges(nil, value, 8), int64(n>>1)
		if len(ranges) > 8 {
			t.Fatalf("%d ranges pass the limit", len(ranges))
		}
		for _, r := range ranges {
			if start, length, ok := r.Resolve(size); ok && (start < 0 || length < 1 || length > size-start) {
				t.Fatalf("%d bytes from %d lie outside %d", length, start, size)
			}
		}
	})
}

func FuzzContentRange(f *testing.F) {
	grammarSeeds(f, "bytes 0-4/10", "bytes */10", "bytes 0-4/*", "bytes 5-4/10")
	f.Fuzz(func(t *testing.T, value []byte) {
		start, length, size, ok := httpparse.ParseContentRange(value)
		if !ok {
			return
		}
		if start < 0 || length < 0 || size >= 0 && length > size-start {
			t.Fatalf("%d bytes from %d lie outside %d", length, start, size)
		}
		written := httpparse.AppendContentRange(nil, start, length, size)
		if a, b, c, ok := httpparse.ParseContentRange(written); !ok || a != start || b != length || c != size {
			t.Fatalf("%q reads back differently", written)
		}
	})
}

func FuzzWeighted(f *testing.F) {
	grammarSeeds(f, "gzip;q=0.5", "br ; Q=1.000", "x;q=1.5", "*;q=")
	grammar := regexp.MustCompile(`^[^;]*;[ \t]*[qQ]=(0(?:\.[0-9]{0,3})?|1(?:\.0{0,3})?)[ \t]*$`)
	f.Fuzz(func(t *testing.T, element []byte) {
		want := 0.0
		if match := grammar.FindSubmatch(element); match != nil {
			want, _ = strconv.ParseFloat(string(match[1]), 64)
		} else if !bytes.Contains(element, []byte(";")) {
			want = 1
		}
		if _, got := httpparse.ParseWeighted(element); got != int(want*1000+0.5) {
			t.Fatalf("got %d, want %v", got, want)
		}
	})
}

// grammarDictionary is the ABNF of RFC 8941 3.2 as a regular expression.
func grammarDictionary() *regexp.Regexp {
	pattern := `^MEMBER(?:[ \t]*,[ \t]*MEMBER)*[ \t]*$`
	for _, rule := range [][2]string{
		{"MEMBER", `KEY(?:=(?:BARE|\( *(?:BAREPARAMS(?: +BAREPARAMS)* *)?\)))?PARAMS`},
		{"PARAMS", `(?:; *KEY(?:=BARE)?)*`},
		{"KEY", `[a-z*][-a-z0-9_.*]*`},
		{"BARE", `(?:-?[0-9]{1,15}|-?[0-9]{1,12}\.[0-9]{1,3}|"(?:[ !#-\[\]-~]|\\["\\])*"|[A-Za-z*](?:` + grammarToken + `|[:/])*|:[A-Za-z0-9+/=]*:|\?[01])`},
	} {
		pattern = strings.ReplaceAll(pattern, rule[0], rule[1])
	}
	return regexp.MustCompile(pattern)
}

func FuzzDictionary(f *testing.F) {
	grammarSeeds(f, "max-age=60, private", `a="x\"";p=1.5, b=(1 t:/ ?0);q, c=:QQ==:`, "a,", "a=(")
	grammar := grammarDictionary()
	f.Fuzz(func(t *testing.T, dictionary []byte) {
		_, rest, ok := httpparse.NextMember(dictionary)
		for ok && len(rest) > 0 {
			_, rest, ok = httpparse.NextMember(rest)
		}
		if ok != grammar.Match(dictionary) {
			t.Fatalf("accepted: %v", ok)
		}
	})
}
