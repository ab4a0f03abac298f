package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestFilesPastALimitAreRefused(t *testing.T) {
	t.Parallel()
	const route = "[upstream.u]\nservers = 'a:1'\n[[route]]\nupstream = 'u'\n"
	dir := t.TempDir()
	for _, size := range []int64{1, 4, 16, 64} {
		noError(t, os.Truncate(writeFile(t, dir, fmt.Sprint(size, "m"), ""), size*mib+1))
	}
	repeating := "listen web\n mode http\n bind :80\n" + strings.Repeat(" http-request add-header A b\n", 3000) +
		numberedList(" use_backend b", 500, " if { path / }\n") + "\n" + numberedList("backend b", 500, "\n")
	for _, c := range []struct{ text, want string }{
		{strings.Repeat("#", 4*mib+1), "larger than 4m"},
		{"a = " + strings.Repeat("[", 33) + "1" + strings.Repeat("]", 33), "more than 32 deep"},
		{route + "name = '" + strings.Repeat("n", 129) + "'", "1 to 128 bytes"},
		{route + "[[route.rule]]\ncache_control = '" + strings.Repeat("c", 4097) + "'", "1 to 4096 bytes"},
		{route + "[[route.rule]]\nkey = 'path" + strings.Repeat(".host", 32) + "'", "the limit is 32"},
		{route + "[[listener]]\nbind = 'unix:/" + strings.Repeat("s", 107) + "'", "107 bytes"},
		{route + "[memcached.m]\nservers = 'a:1'\nnamespace = '" + strings.Repeat("n", 201) + "'", "200 bytes"},
		{route + "[memcached.m]\nketama_points = 10000\nservers = [{ address = 'a:1', weight = 105 }]", "1048576"},
		{route + "if = '{ path -f 64m }'", "64 MiB"},
		{route + "request = 'return content-type text/plain file 16m'", "16 MiB"},
		{route + "request = 'return content-type text/plain lf-file 1m'", "1 MiB"},
		{route + "request = 'auth -f 16m'", "16 MiB"},
		{route + "[[listener]]\nbind = ':1'\ncerts = '4m'", "4 MiB"},
		{"frontend f\n bind :1-257\n", "up to 256 ports"},
		{"frontend f\n" + strings.Repeat(" bind :1\n", 20_001), "over 20000 directives"},
		{"http {\n" + strings.Repeat("sendfile on;\n", 20_000) + "}", "over 20000 directives"},
		{"http {\n" + strings.Repeat("server {\n", 17) + strings.Repeat("}\n", 18), "more than 16 deep"},
		{`{"http": ` + strings.Repeat("[", 17) + strings.Repeat("]", 17) + "}", "more than 16 deep"},
		{repeating, "would be over 4 MiB"},
	} {
		wantCommand(t, dir, 1, c.want, "-c", "-f", writeFile(t, dir, "c", c.text))
	}
}
