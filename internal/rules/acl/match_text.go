package acl

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"larder/httpparse"
)

// shortList is how many patterns are tried one by one before an index is quicker.
const shortList = 8

// wordDelimiters bound the words that -m dir and -m dom look for.
var wordDelimiters = map[method]string{methodDir: "/?", methodDom: "/?.:"}

// compileStrings compiles the methods that compare bytes. As -i applies only to the patterns after it, one test can
// hold a list of each kind.
func compileStrings(smp sample, m method, patterns []pattern) (predicate, error) {
	var exact, folded []string
	for _, p := range patterns {
		text, err := preparePattern(p.text, m, smp.normalised)
		switch {
		case err != nil:
			return nil, p.blame(err)
		case p.foldCase && m != methodBin:
			folded = append(folded, string(AppendLower(nil, []byte(text))))
		default:
			exact = append(exact, text)
		}
	}
	if m == methodBin {
		m = methodStr
	}
	switch {
	case smp.isPath && m == methodBeg && len(exact) == 1 && exact[0] != "" && len(folded) == 0:
		return pathPrefix(exact[0]).holds, nil
	case len(folded) == 0:
		return smp.each(exactTest(m, exact)), nil
	case len(exact) == 0:
		return smp.each(foldedTest(m, folded)), nil
	}
	first, second := exactTest(m, exact), foldedTest(m, folded)
	return smp.each(func(e *Env, value []byte) bool { return first(e, value) || second(e, value) }), nil
}

func preparePattern(text string, m method, normalised bool) (prepared string, err error) {
	if m == methodBin {
		data, err := hex.DecodeString(text)
		if err != nil {
			return "", fmt.Errorf("%q is not a block of bytes; write two hexadecimal digits for each", text)
		}
		return string(data), nil
	}
	if prepared = text; normalised {
		if prepared, err = pathPattern(text); err != nil {
			return "", err
		}
	}
	if delimiters, ok := wordDelimiters[m]; ok {
		if prepared = strings.Trim(prepared, delimiters); prepared == "" {
			return "", fmt.Errorf("%q has no word for -m %s to look for between %q; add one, or use -m sub", text, methodNames[m], delimiters)
		}
	}
	return prepared, nil
}

// pathPrefix is the commonest test of all, which a request may meet once for every rule. It is never empty.
type pathPrefix string

// holds looks at one byte first, which turns away most paths without a call. The first and last bytes of a prefix are
// usually slashes, and tell little.
func (prefix pathPrefix) holds(e *Env) bool {
	path, telling := e.Path(), max(len(prefix)-2, 0)
	return len(path) >= len(prefix) && path[telling] == prefix[telling] && string(path[:len(prefix)]) == string(prefix)
}

func exactTest(m method, patterns []string) textTest {
	switch {
	case m == methodSub:
		return substringTest(patterns)
	case isShortAndAnchored(m, patterns):
		return func(_ *Env, value []byte) bool {
			for _, p := range patterns {
				if string(window(m, value, len(p))) == p {
					return true
				}
			}
			return false
		}
	}
	return newDictionary(patterns).test(m)
}

// foldedTest takes its patterns in lower case.
func foldedTest(m method, patterns []string) textTest {
	if !isShortAndAnchored(m, patterns) {
		return rewrite(AppendLower).before(exactTest(m, patterns))
	}
	return func(_ *Env, value []byte) bool {
		for _, p := range patterns {
			if httpparse.EqualFold(window(m, value, len(p)), p) {
				return true
			}
		}
		return false
	}
}

func isShortAndAnchored(m method, patterns []string) bool {
	return len(patterns) <= shortList && (m == methodStr || m == methodBeg || m == methodEnd)
}

// window returns the part of value that a pattern of the given length has to equal under str, beg or end.
func window(m method, value []byte, length int) []byte {
	switch {
	case m == methodStr || len(value) <= length:
		return value
	case m == methodBeg:
		return value[:length]
	}
	return value[len(value)-length:]
}

func substringTest(patterns []string) textTest {
	if len(patterns) > shortList {
		list := newSubstrings(patterns)
		return func(_ *Env, value []byte) bool { return list.any(value, func(int32) bool { return true }) }
	}
	needles := make([][]byte, len(patterns))
	for at, p := range patterns {
		needles[at] = []byte(p)
	}
	return func(_ *Env, value []byte) bool {
		return slices.ContainsFunc(needles, func(needle []byte) bool { return bytes.Contains(value, needle) })
	}
}

// dictionary looks up a list of any size with one probe for each distinct length that could match.
type dictionary struct {
	entries map[string]struct{}
	lengths []int // ascending
}

func newDictionary(patterns []string) *dictionary {
	d := &dictionary{entries: make(map[string]struct{}, len(patterns))}
	for _, p := range patterns {
		d.entries[p] = struct{}{}
		if at, seen := slices.BinarySearch(d.lengths, len(p)); !seen {
			d.lengths = slices.Insert(d.lengths, at, len(p))
		}
	}
	return d
}

func (d *dictionary) has(text []byte) bool {
	_, ok := d.entries[string(text)]
	return ok
}

func (d *dictionary) test(m method) textTest {
	switch m {
	case methodStr:
		return func(_ *Env, value []byte) bool { return d.has(value) }
	case methodBeg, methodEnd:
		return func(_ *Env, value []byte) bool { return d.hasAffix(m, value) }
	default:
		delimiters := newByteSet(wordDelimiters[m])
		return func(_ *Env, value []byte) bool { return d.hasWords(value, delimiters) }
	}
}

func (d *dictionary) hasAffix(m method, value []byte) bool {
	for _, length := range d.lengths {
		if length > len(value) {
			break
		}
		if d.has(window(m, value, length)) {
			return true
		}
	}
	return false
}

// hasWords reports whether an entry lies in value with a delimiter or an end of value on each side.
func (d *dictionary) hasWords(value []byte, delimiters *byteSet) bool {
	for ; len(value) > 0; _, value = delimiters.cut(value) {
		for _, length := range d.lengths {
			if length > len(value) {
				break
			}
			if (length == len(value) || delimiters[value[length]]) && d.has(value[:length]) {
				return true
			}
		}
	}
	return false
}
