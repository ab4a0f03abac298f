// Package draft collects the tables of a TOML file, each value with the line of another file that it comes from.
package draft

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const (
	// maxSize bounds the values of a draft. One directive can be repeated in many tables, so the size of the source
	// does not.
	maxSize  = 4 << 20
	maxNotes = 1000 // of each kind
)

// Note is a remark on a line of the source, or with line 0 on all of it.
type Note struct {
	Line int
	Text string
}

// Result is a finished draft.
type Result struct {
	TOML    string
	Notices []Note // what has no effect, or another than it had
	Errors  []Note // what has no translation; with any, TOML lacks something that matters
	origins []int
}

// Origin returns the line of the source that a line of the TOML comes from, or 0.
func (r *Result) Origin(line int) int {
	if line < 1 || line > len(r.origins) {
		return 0
	}
	return r.origins[line-1]
}

// Draft is a TOML file in the making. Its zero value is ready.
type Draft struct {
	tables          []*Table
	notices, errors []Note
	size            int
}

// Notice tells the operator of a difference that leaves routing and access as they were.
func (d *Draft) Notice(line int, format string, args ...any) { note(&d.notices, line, format, args) }

// Fail notes something that cannot be translated.
func (d *Draft) Fail(line int, format string, args ...any) { note(&d.errors, line, format, args) }

func note(notes *[]Note, line int, format string, args []any) {
	if len(*notes) >= maxNotes {
		return
	}
	if n := (Note{line, printable(fmt.Sprintf(format, args...))}); !slices.Contains(*notes, n) {
		*notes = append(*notes, n)
	}
}

// Spend counts text that is bound for the draft, and reports whether there is still room.
func (d *Draft) Spend(size int) bool {
	d.size += size
	return d.size <= maxSize
}

// Table is one table of a draft. One without keys is left out.
type Table struct {
	draft   *Draft
	header  string
	rank    int
	comment string
	line    int
	rows    []Note
}

// Table adds [kind], or [kind.name] if there is a name.
func (d *Draft) Table(line int, kind, name string) *Table {
	if name != "" {
		return d.add(line, kind, "["+kind+"."+key(name)+"]")
	}
	return d.add(line, kind, "["+kind+"]")
}

// Element adds a [[kind]].
func (d *Draft) Element(line int, kind string) *Table { return d.add(line, kind, "[["+kind+"]]") }

// kinds is the order of the tables in the file. Those of one kind keep theirs, and so a rule stays with its route.
var kinds = []string{"server", "log", "listener", "zone", "upstream", "memcached", "acl", "route", "manager"}

func (d *Draft) add(line int, kind, header string) *Table {
	t := &Table{draft: d, header: header, rank: slices.Index(kinds, strings.TrimSuffix(kind, ".rule")), line: line}
	if d.Spend(len(header)) {
		d.tables = append(d.tables, t)
	}
	return t
}

// Comment says above the table what it stands for.
func (t *Table) Comment(what string) *Table {
	t.comment = fmt.Sprintf("# %s, line %d", printable(what), t.line)
	return t
}

// Value is a value and the line that it comes from. Data is a string, a Syntax, a number, a bool, an Inline or a slice
// of strings or ints. With nil the value is absent.
type Value struct {
	Line int
	Data any
}

// Syntax is text in which a "${" is not taken for a reference to the environment, such as a condition.
type Syntax string

// Inline is an inline table.
type Inline []Pair

// Pair is a key of an inline table. One whose Data is nil is left out.
type Pair struct {
	Key  string
	Data any
}

// With returns the table with one more key.
func (t Inline) With(key string, data any) Inline { return append(t, Pair{key, data}) }

// Set adds a key, unless data is nil.
func (t *Table) Set(line int, name string, data any) {
	if data != nil {
		t.row(line, key(name)+" = "+t.draft.spell(line, data))
	}
}

// Put is Set for a value that knows its line.
func (t *Table) Put(name string, v Value) { t.Set(v.Line, name, v.Data) }

// List adds a key with each of its items on a line of its own, unless there are none.
func (t *Table) List(name string, items []Value) {
	switch len(items) {
	case 0:
	case 1:
		t.row(items[0].Line, key(name)+" = ["+t.draft.spell(items[0].Line, items[0].Data)+"]")
	default:
		t.row(items[0].Line, key(name)+" = [")
		for _, item := range items {
			t.row(item.Line, "  "+t.draft.spell(item.Line, item.Data)+",")
		}
		t.row(items[0].Line, "]")
	}
}

func (t *Table) row(line int, text string) {
	if t.draft.Spend(len(text)) {
		t.rows = append(t.rows, Note{line, text})
	}
}

// Result writes the draft out. source says what kind of file it comes from.
func (d *Draft) Result(source string) *Result {
	if !d.Spend(0) {
		d.tables, d.errors = nil, append(d.errors, Note{0, fmt.Sprintf("would be over %d MiB as TOML; split it", maxSize>>20)})
	}
	byLine := func(a, b Note) int { return cmp.Compare(a.Line, b.Line) }
	slices.SortStableFunc(d.notices, byLine)
	slices.SortStableFunc(d.errors, byLine)
	slices.SortStableFunc(d.tables, func(a, b *Table) int { return cmp.Compare(a.rank, b.rank) })
	r := &Result{Notices: d.notices, Errors: d.errors}
	var b strings.Builder
	write := func(origin int, text string) {
		b.WriteString(text + "\n")
		r.origins = append(r.origins, origin)
	}
	write(0, "# Imported from "+source+". Line numbers are those of the original, and relative paths start")
	write(0, "# from the directory of this file.")
	if len(d.notices) > 0 {
		write(0, "#")
	}
	for _, n := range d.notices {
		write(0, fmt.Sprintf("# line %d: %s", n.Line, n.Text))
	}
	for _, t := range d.tables {
		if len(t.rows) == 0 {
			continue
		}
		if write(0, ""); t.comment != "" {
			write(0, t.comment)
		}
		write(t.line, t.header)
		for _, row := range t.rows {
			write(row.Line, row.Text)
		}
	}
	r.TOML = b.String()
	return r
}

// NoServers adds an upstream that is always down, for routes that answer by their actions alone or else with 503.
func (d *Draft) NoServers(line int, name string) {
	t := d.Table(line, "upstream", name).Comment("stands in where there is no server")
	t.List("servers", []Value{{line, Inline{{"address", "127.0.0.1:9"}, {"down", true}}}})
}
