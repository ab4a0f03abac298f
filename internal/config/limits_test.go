package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFilesPastALimitAreRefused(t *testing.T) {
	const route = "[upstream.u]\nservers = 'a:1'\n[[route]]\nupstream = 'u'\n"
	dir := t.TempDir()
	for name, size := range map[string]int64{"1m": mib, "4m": 4 * mib, "16m": 16 * mib} {
		if err := os.WriteFile(filepath.Join(dir, name), nil, 0o600); err != nil {
			t.Fatal(err)
		}
		if err := os.Truncate(filepath.Join(dir, name), size+1); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct{ text, want string }{
		{route + "name = '" + strings.Repeat("n", maxName+1) + "'", "1 to 128 bytes"},
		{route + "[[route.rule]]\ncache_control = '" + strings.Repeat("c", maxHeaderText+1) + "'", "1 to 4096 bytes"},
		{route + "[[route.rule]]\nkey = 'path" + strings.Repeat(".host", maxKeyParts) + "'", "32"},
		{route + "[memcached.m]\nketama_points = 10000\nservers = [{ address = 'a:1', weight = 105 }]", "1048576"},
		{route + "request = 'return content-type text/plain file 16m'", "16 MiB"},
		{route + "request = 'return content-type text/plain lf-file 1m'", "1 MiB"},
		{route + "request = 'auth -f 16m'", "16 MiB"},
		{route + "[[listener]]\nbind = ':1'\ncerts = '4m'", "4 MiB"},
		{"frontend f\n bind :1-257\n", "up to 256 ports"},
		{"frontend f\n" + strings.Repeat(" bind :1\n", 20_001), "over 20000 directives"},
		{"http {\n" + strings.Repeat("sendfile on;\n", 20_000) + "}", "over 20000 directives"},
		{"http {\n" + strings.Repeat("server {\n", 17) + strings.Repeat("}\n", 18), "more than 16 deep"},
		{`{"http": ` + strings.Repeat("[", 17) + strings.Repeat("]", 17) + "}", "more than 16 deep"},
	} {
		if _, err := Parse(filepath.Join(dir, "c"), []byte(c.text)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.100q: got %.300v, want %q", strings.TrimPrefix(c.text, route), err, c.want)
		}
	}
}

func TestEveryUnknownNameIsReportedButOnlySoManyGetASuggestion(t *testing.T) {
	text := "[upstream.app]\nservers = 'a:1'\n" + strings.Repeat("[[route]]\nupstream = 'apq'\n", maxSuggestions+5)
	_, err := Parse("c", []byte(text))
	report := fmt.Sprint(err)
	if all, helped := strings.Count(report, "no upstream"), strings.Count(report, "did you mean"); all != maxSuggestions+5 || helped != maxSuggestions {
		t.Errorf("%d mistakes, of which %d have a suggestion", all, helped)
	}
}
