package load

import (
	"strings"
	"testing"
	"time"

	"larder/internal/config"
)

// wantParses checks parse against texts that are good, and texts whose error must hold some words.
func wantParses[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad map[string]string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range bad {
		if got, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, %v; want an error with %q", text, got, err, want)
		}
	}
}

func TestParseSize(t *testing.T) {
	const no = "not a size"
	wantParses(t, ParseSize, map[string]int64{
		"0": 0, "010": 10, "12b": 12, "512k": 512 << 10, "256MB": 256 << 20, "256 MiB": 256 << 20, "256\u00a0m": 256 << 20,
		"1.5G": 3 << 29, ".5k": 512, "1.1k": 1126, "2t": 2 << 40, "9223372036854775807": 1<<63 - 1,
	}, map[string]string{
		"": no, "k": no, ".": no, "-1": no, "1.5": no, "1,5g": no, "1.2.3k": no, "1e3": no, "0x10": no, "1kk": no, "1/2k": no,
		"9223372036854775808": "too large", "8388608t": "too large",
	})
}

func TestParseTime(t *testing.T) {
	const no = "not a time"
	wantParses(t, ParseTime, map[string]time.Duration{
		"0": 0, "0ms": 0, "30": 30 * time.Second, "0.001": time.Millisecond, "50ms": 50 * time.Millisecond,
		"1h30m": 90 * time.Minute, "1 h 30 m": 90 * time.Minute, "1.5d": 36 * time.Hour, "2147483647": maxTime,
	}, map[string]string{
		"": no, "s": no, "-1s": no, "1h30": no, "1M": no, "1w": no, "5us": no, "1,5s": no, "1s!": no,
		"0.5ms": "too short", "0.00000000000001": "too short",
		"2147483648": "too long", "2147483647s1ms": "too long", "99999999999999999999d": "too long",
	})
}

func TestParseBind(t *testing.T) {
	wantParses(t, func(text string) (config.Address, error) { return ParseBind(text, ".") }, map[string]config.Address{
		":80": tcp(":80"), "*:80": tcp(":80"), "[::1]:080": tcp("[::1]:80"), "LocalHost:0": tcp("localhost:0"),
		"unix:/a/../b.sock": unix("/b.sock"), "unix:run/a.sock": unix("run/a.sock"), "unix:@a": unix("./@a"),
	}, map[string]string{
		"": "no port", "localhost": "no port", "[::1]": "no port", "8080": "port alone", "::1:80": "brackets", "[a]:1": "brackets",
		":65536": "bad port", ":http": "bad port", "a:": "bad port", "1.2.3.256:1": "not a valid IP", "[:::]:1": "not a valid IP",
		"a b:1": "not a host name", "a..b:1": "not a host name", "[fe80::1%lo]:1": "zone", "http://a:1": "not an address to listen on",
		"unix:": "needs the path", "unix:/" + strings.Repeat("a", 107): "longer than",
	})
}

func TestParseOrigin(t *testing.T) {
	wantParses(t, func(text string) (config.Address, error) { return ParseOrigin(text, "/etc") }, map[string]config.Address{
		"a:1": tcp("a:1"), "HTTP://My_App": tcp("my_app:80"), "http://a.:1/": tcp("a.:1"), "http://[::1]": tcp("[::1]:80"),
		"HTTPS://a": tcp("a:443"), "unix:a.sock": unix("/etc/a.sock"), "unix:///run/a.sock": unix("/run/a.sock"),
	}, map[string]string{
		"a": "no port", ":1": "no host", "http://": "no host", "/run/a.sock": "unix:PATH", "a:0": "port 0", "*:1": "not a host name",
		"http://a/shop": `remove "/shop"`, "a:1?x": `remove "?x"`, "ftp://a": "unknown scheme",
		"http://user:secret@a": "an address cannot hold",
	})
}

func TestExpandEnv(t *testing.T) {
	t.Setenv("LARDER_A", "${LARDER_A}")
	t.Setenv("LARDER_EMPTY", "")
	wantParses(t, expandEnv, map[string]string{
		"$a$": "$a$", "a${LARDER_EMPTY}b${LARDER_A}": "ab${LARDER_A}",
	}, map[string]string{"${}": "malformed", "${A:-b}": "malformed", "${LARDER_NOT_SET}": "not set"})
}
