package accesslog

import (
	"unicode/utf16"
	"unicode/utf8"
)

const hexDigits = "0123456789abcdef"

// The bytes that stand for themselves between quotes, and without them.
var inQuotes, inWord = printableFrom(' '), printableFrom('!')

func printableFrom(first byte) (set [256]bool) {
	for c := first; c <= '~'; c++ {
		set[c] = c != '"' && c != '\\'
	}
	return set
}

// span returns how many bytes at the start of text are in set.
func span[T string | []byte](text T, set *[256]bool) int {
	for i := range len(text) {
		if !set[text[i]] {
			return i
		}
	}
	return len(text)
}

func appendQuoted[T string | []byte](dst []byte, text T) []byte {
	return appendEscaped(dst, text, &inQuotes)
}

func appendWord[T string | []byte](dst []byte, text T) []byte {
	return appendEscaped(dst, text, &inWord)
}

// appendEscaped has Apache's escapes, and its dash for nothing.
func appendEscaped[T string | []byte](dst []byte, text T, plain *[256]bool) []byte {
	if len(text) == 0 {
		return append(dst, '-')
	}
	for {
		n := span(text, plain)
		if dst = append(dst, text[:n]...); n == len(text) {
			return dst
		}
		if c := text[n]; c == '"' || c == '\\' {
			dst = append(dst, '\\', c)
		} else {
			dst = append(dst, '\\', 'x', hexDigits[c>>4], hexDigits[c&15])
		}
		text = text[n+1:]
	}
}

// appendMember appends a JSON string behind its opening, unless it is empty. A byte that is not UTF-8 becomes U+FFFD.
func appendMember[T string | []byte](dst []byte, opening string, text T) []byte {
	if len(text) == 0 {
		return dst
	}
	dst = append(dst, opening...)
	for {
		n := span(text, &inQuotes)
		if dst = append(dst, text[:n]...); n == len(text) {
			return append(dst, '"')
		}
		var next [utf8.UTFMax]byte
		c, size := utf8.DecodeRune(next[:copy(next[:], text[n:])])
		dst, text = appendJSONEscape(dst, c), text[n+size:]
	}
}

func appendJSONEscape(dst []byte, c rune) []byte {
	switch {
	case c == '"' || c == '\\':
		return append(dst, '\\', byte(c))
	case c > 0xffff:
		high, low := utf16.EncodeRune(c)
		return appendJSONEscape(appendJSONEscape(dst, high), low)
	}
	return append(dst, '\\', 'u', hexDigits[c>>12], hexDigits[c>>8&15], hexDigits[c>>4&15], hexDigits[c&15])
}
