package textfile

import (
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	for _, c := range []struct{ name, data, want string }{
		{"empty", "", ""},
		{"clean", "é = 1\n", "é = 1\n"},
		{"UTF-8 mark", "\xEF\xBB\xBFa\n", "a\n"},
		{"line ends", "a\r\nb\rc\n\r\n", "a\nb\nc\n\n"},
		{"UTF-16LE", "\xFF\xFEa\x00\xE9\x00\r\x00\n\x00", "aé\n"},
		{"UTF-16BE", "\xFE\xFF\x00a\xD8\x3D\xDE\x00", "a😀"},
		{"UTF-16LE without a mark", "a\x00b\x00", "ab"},
		{"UTF-16BE without a mark", "\x00a\x00b", "ab"},
		{"only a mark", "\xFF\xFE", ""},
		{"Latin-1", "caf\xE9\r\n", "café\n"},
		{"Latin-1 among UTF-8", "\xEF\xBB\xBFé \xE9", "é é"},
	} {
		data := []byte(c.data)
		if got, err := Decode(data); err != nil || string(got) != c.want || string(data) != c.data {
			t.Errorf("%s: got %q, %v, and left %q; want %q", c.name, got, err, data, c.want)
		}
	}
}

func TestDecodeRefusesWhatIsNotText(t *testing.T) {
	for data, want := range map[string]string{
		"\xFF\xFEa\x00b":                "half a character",
		"\xFF\xFE\x3D\xD8":              "broken character at byte 2",
		"\xFF\xFE\x3D\xD8a\x00":         "broken character at byte 2",
		"one\ntwo\x00":                  "line 2 has a NUL",
		"\xFF\xFE\x00\x00a\x00\x00\x00": "NUL",
	} {
		if _, err := Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}
