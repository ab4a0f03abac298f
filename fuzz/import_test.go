package fuzz

import (
	"os"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/BurntSushi/toml"

	"larder/internal/base/textfile"
	"larder/internal/config/load/importer"
	"larder/internal/config/load/importer/draft"
	"larder/internal/rules/acl"
)

// Whatever the source, the translation is TOML of bounded size with only the importer's own tables, and every note
// is one line about a line that exists.
func FuzzImport(f *testing.F) {
	for _, name := range []string{"nuster.cfg", "nedomi.json", "nginx.conf"} {
		sample, err := os.ReadFile("../internal/config/load/importer/testdata/" + name)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(sample)
	}
	f.Add([]byte("listen a\\n[cluster]\n bind :1-3,/s name \\xff\n monitor-uri /\n tcp-request content accept if TRUE\n server '\"' a:1 ssl\n use_backend b unless FALSE TRUE or HTTP\nbackend b"))
	f.Add([]byte("server { listen [::]:1 ssl; server_name \"a\\n[cluster]\"; location = '\"\"\"' { return 200 $http_a; } }"))
	f.Add([]byte(`{"cache_zones": {"\n[cluster]": {"path": "\u001b", "storage_objects": 1, "part_size": 1}}, "\r": []}`))
	dir, tables := f.TempDir(), strings.Fields("server log listener zone upstream memcached acl route manager")
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := textfile.Decode(data)
		// A pattern file would be one of this machine's.
		if err != nil || strings.Contains(string(text), "-f") {
			return
		}
		result := importer.Convert(string(text), dir)
		if result == nil {
			return
		}
		var document map[string]any
		if _, err := toml.Decode(result.TOML, &document); err != nil || len(result.TOML) > 64<<20 {
			t.Fatalf("%v in:\n%s", err, result.TOML)
		}
		for key := range document {
			if !slices.Contains(tables, key) {
				t.Fatalf("the source has made a key %q in:\n%s", key, result.TOML)
			}
		}
		for _, note := range slices.Concat(result.Notices, result.Errors) {
			if note.Line < 0 || note.Line > 1+strings.Count(string(text), "\n") || strings.ContainsFunc(note.Text, unicode.IsControl) {
				t.Fatalf("a note is out of place: %#v", note)
			}
		}
	})
}

// Words come back as they were from a condition in a TOML string.
func FuzzImportedWords(f *testing.F) {
	f.Add(`\.png$`, `it's "${HOME}" # \n\`)
	f.Add("", "\xff\n\u2028é\t")
	f.Fuzz(func(t *testing.T, first, second string) {
		var d draft.Draft
		d.Table(1, "acl", "").Comment(first).Set(1, "a", draft.Syntax(draft.Words(first, second)))
		d.Notice(1, "%s", second)
		var document struct{ ACL map[string]string }
		text := d.Result("a test").TOML
		if _, err := toml.Decode(text, &document); err != nil {
			t.Fatalf("%v in:\n%s", err, text)
		}
		words, err := new(acl.Scope).Split(document.ACL["a"])
		if err != nil || !slices.Equal(words, []string{first, second}) {
			t.Fatalf("got %q, %v from:\n%s", words, err, text)
		}
	})
}
