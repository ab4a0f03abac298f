package load

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"larder/internal/base/spell"
)

// maxListed bounds how many valid names one message spells out.
const maxListed = 32

// maxSuggestions bounds the unknown names of one kind for which a near one is sought, as each search reads all the names.
const maxSuggestions = 100

// Error is one mistake in a configuration.
type Error struct {
	File    string // empty for the command line
	Line    int    // 0 if the mistake has no line
	Key     string // dotted, as in "route.rule.ttl"; may be empty
	Message string // what is wrong, then the remedy
}

// Error has the form "file:line: key: message", which editors can jump to.
func (e Error) Error() string {
	var b strings.Builder
	if e.Line > 0 {
		fmt.Fprintf(&b, "%s:%d: ", e.File, e.Line)
	} else if e.File != "" {
		b.WriteString(e.File + ": ")
	}
	if e.Key != "" {
		b.WriteString(e.Key + ": ")
	}
	return b.String() + e.Message
}

// Errors is every mistake in a configuration, in the order of their lines.
type Errors []Error

// Error puts each mistake on a line of its own.
func (e Errors) Error() string {
	lines := make([]string, len(e))
	for i := range e {
		lines[i] = e[i].Error()
	}
	return strings.Join(lines, "\n")
}

func (e Errors) sorted() Errors {
	slices.SortStableFunc(e, func(a, b Error) int { return cmp.Compare(a.Line, b.Line) })
	return e
}

// suggest is the remedy for a word that is not among known.
func suggest(word string, known []string) string {
	if nearest := spell.Nearest(word, known); nearest != "" {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	if len(known) > maxListed {
		known = append(known[:maxListed:maxListed], "...")
	}
	return "choose from: " + strings.Join(known, ", ")
}
