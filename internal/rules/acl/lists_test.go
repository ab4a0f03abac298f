package acl

import (
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func scopeWithFiles(tb testing.TB, files map[string]string) *Scope {
	tb.Helper()
	s := newScope()
	s.Dir = tb.TempDir()
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(s.Dir, name), []byte(content), 0o600); err != nil {
			tb.Fatal(err)
		}
	}
	return s
}

func TestPatternFiles(t *testing.T) {
	s := scopeWithFiles(t, map[string]string{
		"agents":   "\uFEFFMozilla/5.0 (X11, Linux) \r\n\r\n  # remark\r\n",
		"wide":     "\xFF\xFE/\x00s\x00h\x00o\x00p\x00\r\x00\n\x00",
		"prod.lst": "# offices\n192.0.2.0/24 # Oslo\n\t10.1.0.0/16",
		"codes":    "gt 500\n202\n",
		"empty":    "# nothing\n",
	})
	wantHolds(t, s, fullEnv(t),
		"{ req.fhdr(user-agent) -f agents }", "{ path_beg -i -f wide }", "!{ path_beg -f wide -i /other }",
		"{ path_beg -f wide -i /SHOP }", "{ src -f empty -f ${STAGE}.lst }", "{ src -f '"+s.Dir+"/prod.lst' }",
		"!{ status -f codes }", "{ status -f codes 203 }", "!{ src -f empty }", "!{ path_sub -f empty }", "!{ path_dom -f empty }")
}

func TestPatternFileErrors(t *testing.T) {
	s := scopeWithFiles(t, map[string]string{"nets": "# one\n::1\n10.0.0.300\n", "binary": "\x7FELF\x00", "huge": ""})
	if err := os.Truncate(filepath.Join(s.Dir, "huge"), maxPatternFile+1); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"nets": `nets:3: "10.0.0.300" is not`, "missing": "no such file", ".": "not a regular file",
		"binary": "NUL", "huge": "larger than 64 MiB", "${UNSET}": "is not set",
	} {
		_, err := s.Compile("{ src -f " + name + " }")
		wantError(t, name, err, want)
	}
}

func hasWord(delimiters string) func(value, pattern string) bool {
	return func(value, pattern string) bool {
		for _, before := range delimiters {
			for _, after := range delimiters {
				if strings.Contains("/"+value+"/", string(before)+strings.Trim(pattern, delimiters)+string(after)) {
					return true
				}
			}
		}
		return false
	}
}

func TestStringListsAgainstPlainMatching(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	text := func(alphabet string, length int) string {
		letters := make([]byte, length)
		for at := range letters {
			letters[at] = alphabet[random.IntN(len(alphabet))]
		}
		return string(letters)
	}
	methods := []struct {
		name    string
		matches func(value, pattern string) bool
	}{
		{"str", func(value, pattern string) bool { return value == pattern }},
		{"beg", strings.HasPrefix}, {"end", strings.HasSuffix}, {"sub", strings.Contains},
		{"dir", hasWord("/?")}, {"dom", hasWord("/?.:")},
	}
	for range 1500 {
		m, flag, fold := methods[random.IntN(len(methods))], " ", strings.Clone
		if random.IntN(2) == 0 {
			flag, fold = " -i ", strings.ToLower
		}
		patterns := make([]string, 1+random.IntN(2*shortList))
		for at := range patterns {
			patterns[at] = text("aAb/.", random.IntN(3)) + text("aAb", 1) + text("aAb/.", random.IntN(2))
		}
		condition := "{ req.body -m " + m.name + flag + strings.Join(patterns, " ") + " }"
		c := mustCompile(t, newScope(), condition)
		for range 20 {
			value := text("aAb/.?:", random.IntN(7))
			want := slices.ContainsFunc(patterns, func(p string) bool { return m.matches(fold(value), fold(p)) })
			if got := c.Holds(&Env{Body: []byte(value)}); got != want {
				t.Fatalf("%s on %q: got %v, want %v", condition, value, got, want)
			}
		}
	}
}

func TestNetworksAgainstPlainMatching(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	address := func() netip.Addr {
		if last := byte(random.IntN(256)); random.IntN(2) == 0 {
			return netip.AddrFrom4([4]byte{10, 0, 0, last})
		}
		return netip.AddrFrom16([16]byte{0: 0x20, 15: byte(random.IntN(256))})
	}
	for range 300 {
		var list []netip.Prefix
		condition := "{ src"
		for range 1 + random.IntN(20) {
			start := address()
			list = append(list, netip.PrefixFrom(start, start.BitLen()-random.IntN(8)))
			condition += " " + list[len(list)-1].String()
		}
		c := mustCompile(t, newScope(), condition+" }")
		for range 100 {
			src := address()
			want := slices.ContainsFunc(list, func(p netip.Prefix) bool { return p.Contains(src) })
			if c.Holds(&Env{Src: src}) != want || c.Holds(&Env{Src: mapped(src)}) != want {
				t.Fatalf("%s } on %v: want %v", condition, src, want)
			}
		}
	}
}

func TestReadAddressAgreesWithNetip(t *testing.T) {
	pieces := []string{":", ":", "::", "0:", "1:", "a:b:c:", "fFfF", "1", "12345", "1.2.3.4", "01.2.3.4", "1.2.3.256", ".", "g"}
	random := rand.New(rand.NewPCG(7, 8))
	for range 200_000 {
		text := ""
		for range random.IntN(8) {
			text += pieces[random.IntN(len(pieces))]
		}
		switch random.IntN(8) {
		case 0:
			text = "[" + text + "]:80"
		case 1:
			text = "[" + text + "]:65536"
		}
		want, err := netip.ParseAddr(text)
		if withPort, portErr := netip.ParseAddrPort(text); err != nil && portErr == nil {
			want = withPort.Addr()
		}
		if got, quoted := readAddress([]byte(text)), readAddress([]byte(`"`+text+`"`)); got != want || quoted != want {
			t.Fatalf("%q: got %v and %v in quotes, want %v", text, got, quoted, want)
		}
	}
}
