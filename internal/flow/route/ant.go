package route

import (
	"bytes"
	"strings"
	"unicode/utf8"
)

const anySegments = "**"

// antPattern is a path pattern in which ? stands for one character of a segment, * for any number of them, and a
// segment that is ** for any number of segments, none included. Nothing else is special.
//
// At both levels a mismatch goes back only to the latest wildcard, which can absorb whatever an earlier one could.
// Matching thus takes at most the path's length times the pattern's.
type antPattern struct {
	prefix   string   // the leading segments that have no wildcard, if any
	segments []string // the others
	suffix   string   // the text after the last wildcard; with prefix, it turns most paths away at once
}

// newAntPattern compiles a pattern that starts with a slash.
func newAntPattern(pattern string) *antPattern {
	wild := strings.IndexAny(pattern, "?*")
	if wild < 0 {
		return &antPattern{prefix: pattern}
	}
	slash := max(0, strings.LastIndexByte(pattern[:wild], '/'))
	return &antPattern{
		prefix:   pattern[:slash],
		segments: strings.Split(pattern[slash+1:], "/"),
		suffix:   pattern[strings.LastIndexAny(pattern, "?*")+1:],
	}
}

func (p *antPattern) match(path []byte) bool {
	n := len(p.prefix)
	if len(path) < n+len(p.suffix) || len(path) > n && path[n] != '/' {
		return false
	}
	return string(path[:n]) == p.prefix && string(path[len(path)-len(p.suffix):]) == p.suffix &&
		matchSegments(p.segments, path[n:])
}

// matchSegments takes a path in which every segment follows a slash.
func matchSegments(patterns []string, path []byte) bool {
	next, retry := 0, -1
	var retryPath []byte
	for len(path) > 0 {
		if next < len(patterns) && patterns[next] == anySegments {
			if next++; next == len(patterns) {
				return true
			}
			retry, retryPath = next, path
			continue
		}
		segment, rest := cutSegment(path)
		switch {
		case next < len(patterns) && matchSegment(patterns[next], segment):
			next, path = next+1, rest
		case retry >= 0:
			_, retryPath = cutSegment(retryPath)
			next, path = retry, retryPath
		default:
			return false
		}
	}
	for next < len(patterns) && patterns[next] == anySegments {
		next++
	}
	return next == len(patterns)
}

func cutSegment(path []byte) (segment, rest []byte) {
	if end := bytes.IndexByte(path[1:], '/'); end >= 0 {
		return path[1 : 1+end], path[1+end:]
	}
	return path[1:], nil
}

func matchSegment(pattern string, text []byte) bool {
	next, retry := 0, -1
	var retryText []byte
	for len(text) > 0 {
		more := next < len(pattern)
		switch {
		case more && pattern[next] == '*':
			if next++; next == len(pattern) {
				return true
			}
			retry, retryText = next, text
		case more && pattern[next] == '?':
			next, text = next+1, dropCharacter(text)
		case more && pattern[next] == text[0]:
			next, text = next+1, text[1:]
		case retry >= 0:
			retryText = dropCharacter(retryText)
			next, text = retry, retryText
		default:
			return false
		}
	}
	return strings.TrimLeft(pattern[next:], "*") == ""
}

// dropCharacter counts a byte that is not UTF-8 as one character.
func dropCharacter(text []byte) []byte {
	_, size := utf8.DecodeRune(text)
	return text[size:]
}
