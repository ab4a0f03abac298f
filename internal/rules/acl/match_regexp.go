package acl

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode/utf8"
)

// compileRegexps uses RE2, whose time is linear in the value whatever a client sends. In a decoded path "." also
// matches a line feed, or %0A would be a way around ".*".
func compileRegexps(patterns []pattern, normalised bool) (textTest, error) {
	expressions := make([]*regexp.Regexp, len(patterns))
	for at, p := range patterns {
		flags := ""
		if p.foldCase {
			flags += "(?i)"
		}
		if normalised {
			flags += "(?s)"
		}
		// The expression is parsed alone first, so that an error quotes what was written.
		_, err := syntax.Parse(p.text, syntax.Perl)
		if err == nil {
			expressions[at], err = regexp.Compile(flags + p.text)
		}
		if err != nil {
			return nil, p.blame(fmt.Errorf("%q: %w; write it in RE2 syntax, which has no look-around or back-references", p.text, err))
		}
	}
	if len(expressions) > shortList {
		return newRegexpIndex(expressions).test, nil
	}
	return func(_ *Env, value []byte) bool { return anyMatches(expressions, value) }, nil
}

func anyMatches(expressions []*regexp.Regexp, value []byte) bool {
	return slices.ContainsFunc(expressions, func(r *regexp.Regexp) bool { return r.Match(value) })
}

// A regexpIndex files each expression under literal text that all its matches contain, and runs it only on values that
// have this text. Literals are ASCII in lower case, so that one index serves with -i and without.
type regexpIndex struct {
	literals *substrings
	filed    [][]*regexp.Regexp // for each of literals.patterns
	unfiled  []*regexp.Regexp   // those without such text
}

// newRegexpIndex prefers the literals that the fewest expressions have, as a list often repeats one long prefix.
func newRegexpIndex(expressions []*regexp.Regexp) *regexpIndex {
	needs, uses := make([][]oneOf, len(expressions)), map[string]int{}
	for at, r := range expressions {
		tree, _ := syntax.Parse(r.String(), syntax.Perl) // it has compiled
		needs[at] = neededLiterals(tree)
		for _, literal := range slices.Concat(needs[at]...) {
			uses[literal]++
		}
	}
	x, byLiteral := new(regexpIndex), map[string][]*regexp.Regexp{}
	for at, r := range expressions {
		if len(needs[at]) == 0 {
			x.unfiled = append(x.unfiled, r)
			continue
		}
		for _, literal := range mostTelling(needs[at], uses) {
			byLiteral[literal] = append(byLiteral[literal], r)
		}
	}
	x.literals = newSubstrings(slices.Collect(maps.Keys(byLiteral)))
	for _, literal := range x.literals.patterns {
		x.filed = append(x.filed, byLiteral[literal])
	}
	return x
}

func (x *regexpIndex) test(e *Env, value []byte) bool {
	mark := len(e.scratch)
	e.scratch = appendFolded(e.scratch, value)
	tried := map[int32]bool{}
	found := x.literals.any(e.scratch[mark:], func(literal int32) bool {
		if tried[literal] {
			return false
		}
		tried[literal] = true
		return anyMatches(x.filed[literal], value)
	})
	e.scratch = e.scratch[:mark]
	return found || anyMatches(x.unfiled, value)
}

// appendFolded is AppendLower with the two other letters that (?i) takes for ASCII ones: the Kelvin sign and the long s.
func appendFolded(dst, text []byte) []byte {
	for at := 0; at < len(text); at++ {
		switch c := text[at]; {
		case c >= utf8.RuneSelf && bytes.HasPrefix(text[at:], []byte("\u212a")):
			dst, at = append(dst, 'k'), at+2
		case c >= utf8.RuneSelf && bytes.HasPrefix(text[at:], []byte("\u017f")):
			dst, at = append(dst, 's'), at+1
		default:
			dst = append(dst, lowerByte(c))
		}
	}
	return dst
}

// oneOf is literals of which a match contains at least one.
type oneOf []string

// neededLiterals returns conditions that every match of an expression meets, all of them.
func neededLiterals(tree *syntax.Regexp) (needs []oneOf) {
	switch tree.Op {
	case syntax.OpLiteral:
		for _, ascii := range strings.FieldsFunc(string(tree.Rune), func(r rune) bool { return r >= utf8.RuneSelf }) {
			needs = append(needs, oneOf{strings.ToLower(ascii)})
		}
	case syntax.OpConcat, syntax.OpCapture, syntax.OpPlus, syntax.OpRepeat:
		if tree.Op == syntax.OpRepeat && tree.Min == 0 {
			return nil
		}
		for _, part := range tree.Sub {
			needs = append(needs, neededLiterals(part)...)
		}
	case syntax.OpAlternate:
		var either oneOf
		for _, branch := range tree.Sub {
			its := neededLiterals(branch)
			if len(its) == 0 {
				return nil
			}
			either = append(either, mostTelling(its, nil)...)
		}
		return []oneOf{either}
	default:
	}
	return needs
}

// mostTelling returns the condition whose literals have the fewest uses, and of those the one whose shortest is longest.
func mostTelling(needs []oneOf, uses map[string]int) oneOf {
	measure := func(literals oneOf) (most, shortest int) {
		shortest = len(literals[0])
		for _, literal := range literals {
			most, shortest = max(most, uses[literal]), min(shortest, len(literal))
		}
		return most, shortest
	}
	return slices.MinFunc(needs, func(a, b oneOf) int {
		usesA, lengthA := measure(a)
		usesB, lengthB := measure(b)
		return cmp.Or(cmp.Compare(usesA, usesB), cmp.Compare(lengthB, lengthA))
	})
}
