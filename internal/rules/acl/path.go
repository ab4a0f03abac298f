package acl

import (
	"bytes"
	"fmt"
	"strings"
)

// isNormal reports that normalising would leave path alone. It errs towards false, as for "/.well-known".
func isNormal(path []byte) bool {
	var previous byte
	for _, c := range path {
		// All three bytes of interest sort below the digits and letters that make up most of a path.
		if c <= '/' && (c == '%' || previous == '/' && c >= '.') {
			return false
		}
		previous = c
	}
	return true
}

// NormalPath returns what [Env.Path] would for this path. It allocates only if the path may not be normal.
func NormalPath(path []byte) []byte {
	if isNormal(path) {
		return path
	}
	return cleanSegments(appendUnescaped(nil, path))
}

// escapeAt decodes the percent escape that starts at text[at], if there is a well-formed one.
func escapeAt(text []byte, at int) (byte, bool) {
	if text[at] != '%' || at+2 >= len(text) {
		return 0, false
	}
	high, low := hexValue(text[at+1]), hexValue(text[at+2])
	return high<<4 | low, high|low < 16
}

// hexValue returns 16 for a byte that is not a hexadecimal digit.
func hexValue(c byte) byte {
	if isDigit(c) {
		return c - '0'
	}
	if c = lowerByte(c); 'a' <= c && c <= 'f' {
		return c - 'a' + 10
	}
	return 16
}

// appendUnescaped decodes percent escapes once. A '%' that starts none stands for itself.
func appendUnescaped(dst, text []byte) []byte {
	for at := 0; at < len(text); at++ {
		c := text[at]
		if decoded, ok := escapeAt(text, at); ok {
			c, at = decoded, at+2
		}
		dst = append(dst, c)
	}
	return dst
}

// cleanSegments removes empty and dot segments in place (RFC 3986 5.2.4). A path that ends in one keeps a final
// slash, and ".." stops at the root. The "*" of OPTIONS is left alone.
func cleanSegments(path []byte) []byte {
	if len(path) == 0 || path[0] != '/' {
		return path
	}
	// Between segments, clean ends in a slash and is no longer than what has been read.
	clean := path[:1]
	for rest, more := path[1:], true; more; {
		var segment []byte
		segment, rest, more = cutByte(rest, '/')
		switch string(segment) {
		case "", ".":
		case "..":
			clean = clean[:max(1, bytes.LastIndexByte(clean[:len(clean)-1], '/')+1)]
		default:
			clean = append(clean, segment...)
			if more {
				clean = append(clean, '/')
			}
		}
	}
	return clean
}

// pathPattern decodes a pattern written for paths as they are sent, such as "/my%20files", so that it meets the
// normalised path. A pattern that looks for the very spellings that normalising removes is refused: left as it is it
// would never match, and normalised ("%2f" as "/") it would match nearly everything.
func pathPattern(pattern string) (string, error) {
	const remedy = "use url to test the target as it was sent"
	for _, removed := range []string{"//", "/./", "/../"} {
		if strings.Contains(pattern, removed) {
			return "", fmt.Errorf("%q can never match, as the path is normalised and has no %q; %s", pattern, removed, remedy)
		}
	}
	text := []byte(pattern)
	for at := range text {
		if c, ok := escapeAt(text, at); ok && (c == '/' || c == '.' || c == '-' || isWordByte(c)) {
			return "", fmt.Errorf("%q has %s, but the path is decoded before it is tested; write %q, or %s",
				pattern, text[at:at+3], string(rune(c)), remedy)
		}
	}
	return string(appendUnescaped(nil, text)), nil
}
