package httpparse

// MaxSeconds is what a larger delta-seconds value is read as (RFC 9111 1.2.2).
const MaxSeconds = 1 << 31

// ParseSeconds parses delta-seconds, the value of Age and the argument of max-age: digits and nothing else.
// It returns 0 and false for anything else.
func ParseSeconds(value []byte) (seconds uint32, ok bool) {
	n, ok := parseSaturating(value)
	return uint32(min(n, MaxSeconds)), ok
}

// ParseDirective splits one element of a Cache-Control list (RFC 9111 5.2), as NextElement returns it.
// argument is nil if there is none. A quoted argument comes without its quotes, with any backslashes still in it.
//
// For a malformed element ok is false and argument is nil, but name is still the token that it starts with,
// so that a caller can respect a restriction that is badly written.
func ParseDirective(element []byte) (name, argument []byte, ok bool) {
	end := tokenBytes.skip(element, 0)
	name = element[:end]
	if end == 0 || end == len(element) {
		return name, nil, end > 0
	}
	start := end + 1
	switch {
	case element[end] != '=' || start == len(element):
		return name, nil, false
	case tokenBytes.skip(element, start) == len(element):
		return name, element[start:], true
	case element[start] == '"' && skipQuotedString(element, start) == len(element):
		return name, element[start+1 : len(element)-1], true
	}
	return name, nil, false
}
