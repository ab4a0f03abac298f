package acl

import (
	"bytes"
	"encoding/binary"
)

// Letter case is ASCII case throughout, as in HAProxy: header values and paths are bytes, not Unicode text.

func lowerByte(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + ('a' - 'A')
	}
	return c
}

// AppendLower appends text in lower case. It takes eight bytes at a time. Of each byte's low seven bits, the first sum reaches the
// top bit from 'A' on, and the second after 'Z'.
func AppendLower(dst, text []byte) []byte {
	const each = 0x0101010101010101
	for ; len(text) >= 8; text = text[8:] {
		word := binary.LittleEndian.Uint64(text)
		low := word & (0x7f * each)
		capitals := (low + (0x80-'A')*each) &^ (low + (0x7f-'Z')*each) &^ word & (0x80 * each)
		dst = binary.LittleEndian.AppendUint64(dst, word|capitals>>2)
	}
	for _, c := range text {
		if c-'A' <= 'Z'-'A' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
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
