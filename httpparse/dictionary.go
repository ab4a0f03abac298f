package httpparse

// Member is one member of a structured dictionary (RFC 8941 3.2), such as CDN-Cache-Control.
type Member struct {
	Key []byte
	// Value is the item or inner list as it is written, without its parameters, so that its first byte tells
	// its type. It is nil for a key that stands alone, which means true.
	Value []byte
}

var (
	keyStartBytes       = newByteSet("abcdefghijklmnopqrstuvwxyz*")
	keyBytes            = newByteSet("abcdefghijklmnopqrstuvwxyz0123456789_-.*")
	structuredWordBytes = newByteSet(alphanumerics + "!#$%&'*+-.^_`|~:/")
	base64Bytes         = newByteSet(alphanumerics + "+/=")
	decimalBytes        = newByteSet("0123456789")
)

// NextMember parses the first member of a dictionary, which has no white space before it. rest is empty after
// the last member. If ok is false the dictionary is empty or malformed, and RFC 8941 has the whole field
// ignored, earlier members included.
func NextMember(dictionary []byte) (m Member, rest []byte, ok bool) {
	b := dictionary
	i := skipKey(b, 0)
	if i < 0 {
		return Member{}, nil, false
	}
	m.Key = b[:i]
	if byteAt(b, i) == '=' {
		start := i + 1
		if i = skipMemberValue(b, start); i < 0 {
			return Member{}, nil, false
		}
		m.Value = b[start:i]
	}
	if i = skipParameters(b, i); i < 0 {
		return Member{}, nil, false
	}
	if i = skipBlanks(b, i); i == len(b) {
		return m, nil, true
	}
	rest = b[skipBlanks(b, i+1):]
	if b[i] != ',' || len(rest) == 0 {
		return Member{}, nil, false
	}
	return m, rest, true
}

// byteAt returns 0, which no rule accepts, outside b. So the functions below, which return the index after what
// they pass or -1 if it is malformed, may be handed one another's failures.
func byteAt(b []byte, i int) byte {
	if i < 0 || i >= len(b) {
		return 0
	}
	return b[i]
}

func skipKey(b []byte, i int) int {
	if !keyStartBytes[byteAt(b, i)] {
		return -1
	}
	return keyBytes.skip(b, i)
}

func skipSpaces(b []byte, i int) int {
	for byteAt(b, i) == ' ' {
		i++
	}
	return i
}

func skipParameters(b []byte, i int) int {
	for byteAt(b, i) == ';' {
		if i = skipKey(b, skipSpaces(b, i+1)); byteAt(b, i) == '=' {
			i = skipBareItem(b, i+1)
		}
	}
	return i
}

func skipMemberValue(b []byte, i int) int {
	if byteAt(b, i) != '(' {
		return skipBareItem(b, i)
	}
	for i = skipSpaces(b, i+1); byteAt(b, i) != ')'; i = skipSpaces(b, i) {
		i = skipParameters(b, skipBareItem(b, i))
		if next := byteAt(b, i); next != ' ' && next != ')' {
			return -1
		}
	}
	return i + 1
}

func skipBareItem(b []byte, i int) int {
	switch c := byteAt(b, i); {
	case c == '-':
		return skipStructuredNumber(b, i+1)
	case isDecimal(c):
		return skipStructuredNumber(b, i)
	case c == '"':
		return skipStructuredString(b, i)
	case c == '*' || 'a' <= c|caseBit && c|caseBit <= 'z':
		return structuredWordBytes.skip(b, i)
	case c == ':':
		if end := base64Bytes.skip(b, i+1); byteAt(b, end) == ':' {
			return end + 1
		}
	case c == '?':
		if value := byteAt(b, i+1); value == '0' || value == '1' {
			return i + 2
		}
	}
	return -1
}

// skipStructuredNumber passes an integer of up to 15 digits, or a decimal of up to 12 and 3.
func skipStructuredNumber(b []byte, i int) int {
	point := decimalBytes.skip(b, i)
	if point == i || point-i > 15 {
		return -1
	}
	if byteAt(b, point) != '.' {
		return point
	}
	end := decimalBytes.skip(b, point+1)
	if fraction := end - point - 1; point-i > 12 || fraction < 1 || fraction > 3 {
		return -1
	}
	return end
}

func skipStructuredString(b []byte, i int) int {
	for i++; ; i++ {
		switch c := byteAt(b, i); {
		case c == '"':
			return i + 1
		case c == '\\' && (byteAt(b, i+1) == '"' || byteAt(b, i+1) == '\\'):
			i++
		case c == '\\' || c < ' ' || c > '~':
			return -1
		}
	}
}
