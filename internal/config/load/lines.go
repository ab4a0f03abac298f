package load

import (
	"strconv"
	"strings"
)

// maxDepth bounds the nesting of values and the parts of a dotted key. The TOML
// parser recurses without a limit of its own.
const maxDepth = 32

// place says on which line a value is written, and likewise for the values in
// it. The TOML library keeps one position per key name, which is the wrong one
// in an array of tables, so the lines come from a pass of our own.
type place struct {
	line  int // 0: unknown
	keys  map[string]*place
	items []*place
}

// key returns the place of a key in this table, or failing that the table's line.
func (p *place) key(name string) *place {
	if child := p.keys[name]; child != nil {
		return child
	}
	return &place{line: p.line}
}

// item returns the place of an element of this list, or failing that the list's line.
func (p *place) item(index int) *place {
	if index < len(p.items) {
		return p.items[index]
	}
	return &place{line: p.line}
}

// enter follows a dotted key, noting line for the parts that are new. A path
// through an array of tables leads into its latest element.
func (p *place) enter(path []string, line int) *place {
	for _, name := range path {
		if len(p.items) > 0 {
			p = p.items[len(p.items)-1]
		}
		if p.keys == nil {
			p.keys = map[string]*place{}
		}
		if p.keys[name] == nil {
			p.keys[name] = &place{line: line}
		}
		p = p.keys[name]
	}
	return p
}

func (p *place) add(line int) *place {
	item := &place{line: line}
	p.items = append(p.items, item)
	return item
}

// lineFinder walks TOML text without judging it. It ends on any input, and its
// result has meaning for input that the parser accepts.
type lineFinder struct {
	rest    string
	line    int
	tooDeep int // the line on which maxDepth is passed
}

// findLines returns the place of the document, and the line that nests too
// deeply, or 0.
func findLines(text string) (root *place, tooDeep int) {
	f := lineFinder{rest: text, line: 1}
	root = &place{}
	for table := root; f.more(); {
		switch line := f.line; {
		case f.take("[["):
			table = root.enter(f.dottedKey(), line).add(line)
			f.take("]]")
		case f.take("["):
			table = root.enter(f.dottedKey(), line)
			table.line = line
			f.take("]")
		default:
			f.pair(table, 0)
		}
	}
	return root, f.tooDeep
}

func (f *lineFinder) pair(table *place, depth int) {
	line := f.line
	at := table.enter(f.dottedKey(), line)
	f.take("=")
	f.value(at, depth)
}

// value consumes at least one byte, if there is one.
func (f *lineFinder) value(at *place, depth int) {
	switch {
	case depth > maxDepth:
		f.giveUp()
	case !f.more():
	case f.take("["):
		for f.more() && !f.take("]") {
			f.value(at.add(f.line), depth+1)
			f.take(",")
		}
	case f.take("{"):
		for f.more() && !f.take("}") {
			f.pair(at, depth+1)
			f.take(",")
		}
	case f.rest[0] == '"' || f.rest[0] == '\'':
		f.quoted()
	default:
		f.advance(1)
		f.until(",]}#\n")
	}
}

func (f *lineFinder) dottedKey() []string {
	var path []string
	for f.more() {
		if f.rest[0] == '"' || f.rest[0] == '\'' {
			path = append(path, unquoteKey(f.quoted()))
		} else {
			path = append(path, f.until(" \t\n.=]#"))
		}
		if len(path) > maxDepth {
			f.giveUp()
		}
		if !f.take(".") {
			break
		}
	}
	return path
}

// unquoteKey leans on Go's escapes, which are nearly those of TOML. A key with
// one that Go lacks is reported on the line of its table.
func unquoteKey(quoted string) string {
	if quoted[0] == '\'' {
		return strings.Trim(quoted, "'")
	}
	name, _ := strconv.Unquote(quoted)
	return name
}

// quoted consumes a string of any of the four kinds and returns it as written.
func (f *lineFinder) quoted() string {
	quote := f.rest[:1]
	closer := quote
	if triple := strings.Repeat(quote, 3); strings.HasPrefix(f.rest, triple) {
		closer = triple
	}
	end := len(closer)
	for end < len(f.rest) && !strings.HasPrefix(f.rest[end:], closer) {
		if quote == `"` && f.rest[end] == '\\' {
			end++
		}
		end++
	}
	end += len(closer)
	// The text of a multi-line string may end in quotes of its own.
	for closer != quote && end < len(f.rest) && f.rest[end] == quote[0] {
		end++
	}
	return f.advance(min(end, len(f.rest)))
}

// more passes over white space and comments, and reports whether text remains.
func (f *lineFinder) more() bool {
	for {
		f.advance(len(f.rest) - len(strings.TrimLeft(f.rest, " \t\n")))
		if !strings.HasPrefix(f.rest, "#") {
			return f.rest != ""
		}
		f.until("\n")
	}
}

func (f *lineFinder) take(token string) bool {
	found := f.more() && strings.HasPrefix(f.rest, token)
	if found {
		f.advance(len(token))
	}
	return found
}

func (f *lineFinder) until(stops string) string {
	if n := strings.IndexAny(f.rest, stops); n >= 0 {
		return f.advance(n)
	}
	return f.advance(len(f.rest))
}

func (f *lineFinder) advance(n int) string {
	passed := f.rest[:n]
	f.rest = f.rest[n:]
	f.line += strings.Count(passed, "\n")
	return passed
}

func (f *lineFinder) giveUp() {
	f.tooDeep, f.rest = f.line, ""
}
