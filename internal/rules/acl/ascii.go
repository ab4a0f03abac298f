package acl

import "bytes"

// Letter case is ASCII case throughout, as in HAProxy: header values and paths are bytes, not Unicode text.

func lowerByte(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + ('a' - 'A')
	}
	return c
}

func appendLower(dst, text []byte) []byte {
	for _, c := range text {
		dst = append(dst, lowerByte(c))
	}
	return dst
}

func appendUpper(dst, text []byte) []byte {
	for _, c := range text {
		if 'a' <= c && c <= 'z' {
			c -= 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isWordByte(c byte) bool {
	c = lowerByte(c)
	return 'a' <= c && c <= 'z' || isDigit(c) || c == '_'
}

func cutByte(text []byte, separator byte) (before, after []byte, found bool) {
	if at := bytes.IndexByte(text, separator); at >= 0 {
		return text[:at], text[at+1:], true
	}
	return text, nil, false
}

// trimBlanks spares the set of bytes that bytes.Trim builds for each call.
func trimBlanks(text []byte) []byte {
	for len(text) > 0 && (text[0] == ' ' || text[0] == '\t') {
		text = text[1:]
	}
	for len(text) > 0 && (text[len(text)-1] == ' ' || text[len(text)-1] == '\t') {
		text = text[:len(text)-1]
	}
	return text
}

// byteSet answers membership with one load.
type byteSet [256]bool

func newByteSet(members string) *byteSet {
	var set byteSet
	for _, c := range []byte(members) {
		set[c] = true
	}
	return &set
}

// cut splits text around its first member of the set.
func (s *byteSet) cut(text []byte) (before, after []byte) {
	for at, c := range text {
		if s[c] {
			return text[:at], text[at+1:]
		}
	}
	return text, nil
}
