package proxyproto

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
)

func ends(src, dst string) (h Header) {
	h.Src, _ = netip.ParseAddrPort(src)
	h.Dst, _ = netip.ParseAddrPort(dst)
	return h
}

const fourBlock = "\xc0\x00\x02\x01\xc0\x00\x02\x02\x01\x02\x00\x50"

var four = ends("192.0.2.1:258", "192.0.2.2:80")

func TestAppend(t *testing.T) {
	for _, c := range []struct {
		version int
		ends    Header
		want    string
	}{
		{1, four, "PROXY TCP4 192.0.2.1 192.0.2.2 258 80\r\n"},
		{1, ends("[::ffff:192.0.2.1]:258", "192.0.2.2:80"), "PROXY TCP4 192.0.2.1 192.0.2.2 258 80\r\n"},
		{1, ends("192.0.2.1:1", "[fe80::1%eth0]:2"), "PROXY TCP6 ::ffff:c000:0201 fe80::1 1 2\r\n"},
		{1, ends("192.0.2.1:1", ""), "PROXY UNKNOWN\r\n"},
		{2, four, binarySignature + "\x21\x11\x00\x0c" + fourBlock},
		{2, ends("", "192.0.2.1:1"), binarySignature + "\x20\x00\x00\x00"},
	} {
		if got := string(Append(nil, c.version, c.ends.Src, c.ends.Dst)); got != c.want {
			t.Errorf("version %d of %v: got %q, want %q", c.version, c.ends, got, c.want)
		}
	}
}

func TestParseTakesTheHeaderAndNoMore(t *testing.T) {
	for in, want := range map[string]Header{
		"PROXY TCP4 192.0.2.1 192.0.2.2 258 80\r\n":           four,
		"PROXY TCP6 2001:DB8::1 ::ffff:192.0.2.2 0 65535\r\n": ends("[2001:db8::1]:0", "192.0.2.2:65535"),
		"PROXY UNKNOWN\r\n": {},
		"PROXY UNKNOWN " + strings.Repeat("x", 91) + "\r\n":                {},
		binarySignature + "\x21\x11\x00\x0c" + fourBlock:                   four,
		binarySignature + "\x21\x11\x00\x10" + fourBlock + "\x04\x00\x01x": four,
		binarySignature + "\x20\x11\x00\x0c" + fourBlock:                   {},
		binarySignature + "\x21\x12\x00\x0c" + fourBlock:                   {},
	} {
		for cut := range len(in) {
			if _, n, err := Parse([]byte(in[:cut])); n != 0 || err != nil {
				t.Errorf("%q: got %d, %v; want a wait", in[:cut], n, err)
			}
		}
		if got, n, err := Parse([]byte(in + "GET /\r\n")); got != want || n != len(in) || err != nil {
			t.Errorf("%q: got %v, %d, %v; want %v", in, got, n, err, want)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for in, want := range map[string]error{
		"G":                                       errMissing,
		"\r\n\r\nGET":                             errMissing,
		"PROXY UNKNOWN\n":                         errLine,
		"PROXY \n":                                errLine,
		"PROXY TCP4 ::1 ::1 1 2\r\n":              errLine,
		"PROXY TCP6 ::1%lo ::1 1 2\r\n":           errLine,
		"PROXY TCP6 ::1 ::1 01 2\r\n":             errLine,
		"PROXY TCP6 ::1 ::1 1 65536\r\n":          errLine,
		"PROXY TCP6 ::1  ::1 1 2\r\n":             errLine,
		"PROXY TCP4 192.0.2.01 192.0.2.2 1 2\r\n": errLine,
		"PROXY UNKNOWN " + strings.Repeat("x", 92) + "\r\n": errLong,
		binarySignature + "\x21\x11\xff\xff":                errLong,
		binarySignature + "\x22\x11\x00\x00":                errCommand,
		binarySignature + "\x11\x11\x00\x00":                errCommand,
		binarySignature + "\x21\x41\x00\x00":                errFamily,
		binarySignature + "\x21\x21\x00\x0c" + fourBlock:    errShort,
	} {
		if _, n, err := Parse([]byte(in)); n != 0 || !errors.Is(err, want) {
			t.Errorf("%q: got %d, %v; want %v", in, n, err, want)
		}
	}
}
