package httpparse

import "bytes"

// ParseETag parses one entity tag (RFC 9110 8.8.3). opaque is the text between its quotes.
func ParseETag(value []byte) (opaque []byte, weak, ok bool) {
	value, weak = bytes.CutPrefix(value, []byte("W/"))
	if len(value) < 2 || value[0] != '"' || value[len(value)-1] != '"' {
		return nil, false, false
	}
	opaque = value[1 : len(value)-1]
	for _, c := range opaque {
		if c <= ' ' || c == '"' || c == asciiDEL {
			return nil, false, false
		}
	}
	return opaque, weak, true
}

// NextETag is NextElement for If-Match and If-None-Match, where a backslash between quotes escapes nothing.
// The tag is not validated, and may be "*". At the end it is nil.
func NextETag(list []byte) (tag, rest []byte) {
	list = bytes.TrimLeft(list, ", \t")
	if len(list) == 0 {
		return nil, nil
	}
	quoted := false
	for i, c := range list {
		if c == '"' {
			quoted = !quoted
		} else if c == ',' && !quoted {
			return trimBlanks(list[:i]), list[i+1:]
		}
	}
	return trimBlanks(list), nil
}
