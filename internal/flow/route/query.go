package route

import (
	"bytes"
	"slices"
	"sort"

	"larder/internal/config"
)

// Origins differ in how they read a query: which of a repeated parameter counts, whether names are decoded, whether
// a semicolon separates as & does. Tests and keys here hold under every one of these readings, so that a client
// cannot show the cache one value and the origin another.

// paramTest is one entry of param_in or param_not_in.
type paramTest struct {
	name   string
	values []string // sorted
	in     bool
}

func newParamTests(rule *config.Rule) (tests []paramTest) {
	add := func(params []config.ParamValues, in bool) {
		for _, p := range params {
			tests = append(tests, paramTest{p.Name, slices.Sorted(slices.Values(p.Values)), in})
		}
	}
	add(rule.ParamIn, true)
	add(rule.ParamNotIn, false)
	return tests
}

// passes reports, for param_in, that the parameter is present and has only listed values; for param_not_in, that it
// has none of them.
func (t *paramTest) passes(query []byte) bool {
	present := false
	for len(query) > 0 {
		var pair []byte
		pair, query, _ = cut(query, '&')
		named, allowed := t.judge(pair)
		if !allowed {
			return false
		}
		present = present || named
		for more := bytes.IndexByte(pair, ';') >= 0; more; {
			var piece []byte
			piece, pair, more = cut(pair, ';')
			if _, allowed := t.judge(piece); !allowed {
				return false
			}
		}
	}
	return present || !t.in
}

func (t *paramTest) judge(pair []byte) (named, allowed bool) {
	name, value, _ := cut(pair, '=')
	if compareDecoded(name, t.name) != 0 {
		return false, true
	}
	_, listed := sort.Find(len(t.values), func(i int) int { return compareDecoded(value, t.values[i]) })
	return true, listed == t.in
}

// mentions reports whether an origin could find the named parameter in pair, a part of the query between two &.
func mentions(pair []byte, name string) bool {
	for more := true; more; {
		var piece []byte
		piece, pair, more = cut(pair, ';')
		if spelt, _, _ := cut(piece, '='); string(spelt) == name || compareDecoded(spelt, name) == 0 {
			return true
		}
	}
	return false
}

// maxSortedParams bounds the work of sorted_query.
const maxSortedParams = 64

// appendSorted appends query with its parameters in the order of their decoded names. Those of one name keep their
// order, which an origin may care about. A query with too many parameters or with a semicolon stays as it is: that
// can cost a hit, but never gives a wrong one.
func appendSorted(dst, query []byte) []byte {
	count := bytes.Count(query, []byte("&")) + 1
	if count == 1 || count > maxSortedParams || bytes.IndexByte(query, ';') >= 0 {
		return append(dst, query...)
	}
	var space [maxSortedParams][]byte
	pairs := space[:count]
	for i := range pairs {
		pairs[i], query, _ = cut(query, '&')
	}
	slices.SortStableFunc(pairs, compareNames)
	for _, pair := range pairs {
		dst = append(append(dst, pair...), '&')
	}
	return dst[:len(dst)-1]
}

// compareNames orders two name=value pairs by their decoded names.
func compareNames(a, b []byte) int {
	for {
		moreA, moreB := len(a) > 0 && a[0] != '=', len(b) > 0 && b[0] != '='
		switch {
		case !moreA && !moreB:
			return 0
		case !moreA:
			return -1
		case !moreB:
			return 1
		}
		var x, y byte
		x, a = decodeByte(a)
		if y, b = decodeByte(b); x != y {
			return int(x) - int(y)
		}
	}
}

// compareDecoded orders the decoded form of encoded against plain.
func compareDecoded(encoded []byte, plain string) int {
	for ; len(encoded) > 0 && len(plain) > 0; plain = plain[1:] {
		var c byte
		if c, encoded = decodeByte(encoded); c != plain[0] {
			return int(c) - int(plain[0])
		}
	}
	return len(encoded) - len(plain)
}

// decodeByte reads one byte of form encoding, where + is a space. A % that starts no escape stands for itself.
func decodeByte(text []byte) (c byte, rest []byte) {
	switch c = text[0]; {
	case c == '+':
		c = ' '
	case c == '%' && len(text) >= 3 && isHex(text[1]) && isHex(text[2]):
		return hexValue(text[1])<<4 | hexValue(text[2]), text[3:]
	}
	return c, text[1:]
}

func isHex(c byte) bool { return c-'0' <= 9 || (c|0x20)-'a' < 6 }

// hexValue relies on the low bits of a letter, in either case, counting from 1.
func hexValue(digit byte) byte { return digit&0xf + 9*(digit>>6) }

// cut is bytes.Cut for a single byte.
func cut(text []byte, separator byte) (before, after []byte, found bool) {
	if i := bytes.IndexByte(text, separator); i >= 0 {
		return text[:i], text[i+1:], true
	}
	return text, nil, false
}
