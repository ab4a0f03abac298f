package httpparse

// caseBit is the bit in which an ASCII letter differs from its capital.
const caseBit = 0x20

// EqualFold reports whether b and s are equal but for the case of ASCII letters.
func EqualFold(b []byte, s string) bool {
	return sameFolded(b, s)
}

func sameFolded[T string | []byte](a []byte, b T) bool {
	if len(a) != len(b) {
		return false
	}
	for i, c := range a {
		if d := b[i]; c != d && (c^d != caseBit || (c|caseBit)-'a' > 'z'-'a') {
			return false
		}
	}
	return true
}

// NextElement returns the first element of a comma-separated list (RFC 9110 5.6.1), trimmed, and what follows it.
// Empty elements are skipped, and a comma in a quoted string does not separate. At the end element is nil.
func NextElement(list []byte) (element, rest []byte) {
	start := 0
	for start < len(list) && (list[start] == ',' || isBlank(list[start])) {
		start++
	}
	if start == len(list) {
		return nil, nil
	}
	quoted := false
	for i := start; i < len(list); i++ {
		switch c := list[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		case c == ',' && !quoted:
			return trimBlanks(list[start:i]), list[i+1:]
		}
	}
	return trimBlanks(list[start:]), nil
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func skipBlanks(b []byte, i int) int {
	for i < len(b) && isBlank(b[i]) {
		i++
	}
	return i
}

func trimBlanks(b []byte) []byte {
	end := len(b)
	for end > 0 && isBlank(b[end-1]) {
		end--
	}
	return b[skipBlanks(b[:end], 0):end]
}
