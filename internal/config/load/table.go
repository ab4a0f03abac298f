package load

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// table is a value that holds keys. Asking for a key is what makes it known, so
// a key cannot be accepted without being read.
type table struct {
	value
	entries map[string]any
	known   []string
}

// table reads v as a table. One that is absent or of the wrong type has no keys.
func (v value) table() *table {
	entries, ok := v.raw.(map[string]any)
	if !ok && v.set {
		if _, isArray := v.raw.([]map[string]any); isArray {
			v.fail("must be one table, not a list of them; write its header with single brackets")
		} else {
			v.wrongType("a table")
		}
	}
	return &table{value: v, entries: entries}
}

// tables reads v as an array of tables.
func (v value) tables() []*table {
	if _, single := v.raw.(map[string]any); single {
		v.fail("must be a list of tables; write its header as [[%s]]", v.key)
		return []*table{v.table()}
	}
	var tables []*table
	for _, item := range v.list() {
		if t := item.table(); t.entries != nil {
			tables = append(tables, t)
		}
	}
	return tables
}

// get returns the value of a key that the table may have.
func (t *table) get(key string) value {
	if !slices.Contains(t.known, key) {
		t.known = append(t.known, key)
	}
	return t.child(key)
}

// require is get for a key that has no default.
func (t *table) require(key, example string) value {
	v := t.get(key)
	if !v.set && t.entries != nil {
		v.fail("is missing; add it, as in %s = %s", key, example)
	}
	return v
}

func (t *table) child(key string) value {
	raw, set := t.entries[key]
	return value{
		raw: raw, set: set, at: t.at.key(key), source: t.source,
		key: joinKey(t.key, key), kind: joinKey(t.kind, key),
	}
}

// names returns the table's keys in the order of their lines.
func (t *table) names() []string {
	return slices.SortedFunc(maps.Keys(t.entries), func(a, b string) int {
		return cmp.Or(cmp.Compare(t.at.key(a).line, t.at.key(b).line), cmp.Compare(a, b))
	})
}

// named returns the entry of a table whose keys the user chooses.
func (t *table) named(name string) value {
	v := t.child(name)
	v.kind = t.kind
	return v
}

// eachNamed visits the tables [KIND.NAME] in the order of the file.
func (t *table) eachNamed(visit func(name string, t *table)) {
	for _, name := range t.names() {
		v := t.named(name)
		if _, ok := v.raw.(map[string]any); !ok {
			v.fail("must be a table with a name of its own; put its keys under a header [%s.NAME]", t.key)
			continue
		}
		if _, err := parseName(name); err != nil {
			v.fail("%v", err)
		}
		visit(name, v.table())
	}
}

// done reports the keys that nothing asked for.
func (t *table) done() {
	for _, key := range t.names() {
		if !slices.Contains(t.known, key) {
			t.child(key).fail("unknown key; %s", suggest(key, t.known))
		}
	}
}

// joinKey quotes a key where TOML would, which keeps control characters out of messages.
func joinKey(parent, key string) string {
	if key == "" || strings.Trim(key, alphanumerics+"-_") != "" {
		key = strconv.Quote(key)
	}
	if parent == "" {
		return key
	}
	return parent + "." + key
}
