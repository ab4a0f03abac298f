package load

import (
	"fmt"
	"testing"

	"github.com/BurntSushi/toml"
)

// Every integer here is the number of its own line, and the strings look like other syntax.
const numberedLines = `a = 1 # [x]
"b.c" = 2
'd"' . e = 3
s = """
[t]
a = 0 \"""
""""
f = 8
l = '''a\'''
when = 2026-01-01 00:00:00Z
g = [ # ]
  12, "],#", [12,
  13],
  { h = 14, i.j = { "\u006b" = 14,
    m = 15 } },
]
[[r]]
a = 18
[[ r . u ]]
a = 20
[[r.u]]
a = 22
[r.u.v]
a = 24
[z]
"" = 26
[[r]]
a = 28
[[r.u]]
a = 30`

func TestFindLines(t *testing.T) {
	var document map[string]any
	if _, err := toml.Decode(numberedLines, &document); err != nil {
		t.Fatal(err)
	}
	root, tooDeep := findLines(numberedLines)
	wantEqual(t, "too deep", tooDeep, 0)
	checked := 0
	var walk func(v value)
	walk = func(v value) {
		switch raw := v.raw.(type) {
		case int64:
			checked++
			wantEqual(t, fmt.Sprint("the line of ", v.key), v.at.line, int(raw))
		case map[string]any:
			for key := range raw {
				walk(v.table().child(key))
			}
		case []any, []map[string]any:
			for _, item := range v.list() {
				walk(item)
			}
		}
	}
	walk(value{raw: document, set: true, at: root})
	wantEqual(t, "integers checked", checked, 17)
}
