package msg

import (
	"bytes"
	"slices"

	"larder/httpparse"
)

var (
	errLongHead  = &httpparse.Error{Status: 502, Reason: "header section is too large"}
	errLineBreak = &httpparse.Error{Status: 502, Reason: "CR or NUL inside a line of the response's head"}
	errDoubtful  = &httpparse.Error{Status: 502, Reason: "a malformed line may change how the response is framed or cached"}
)

var (
	// framingFields are never mended, since the origin and Larder must agree on where the response ends.
	framingFields = []string{"content-length", "transfer-encoding"}
	// weightyFields are never lost, since the body would be misread or shared with the wrong clients.
	weightyFields = append([]string{"content-encoding", "content-range", "cache-control", "set-cookie", "vary"}, framingFields...)
	// cachingFields say who may have a response and for how long, or what purges it.
	cachingFields = []string{
		"age", "cache-control", "cache-tag", "cdn-cache-control", "expires", "pragma",
		"set-cookie", "surrogate-control", "surrogate-key", "vary", "xkey",
	}
)

// matchesNoRequest keeps a response from being reused, here and in caches further on (RFC 9111 4.1).
// Unlike no-store, it yields neither to a rule nor to another field.
const matchesNoRequest = "Vary: *\n"

// A Mender reads one response head, also one that httpparse refuses for being untidy. It writes the head
// anew, and httpparse judges the result. The zero value is ready.
type Mender struct {
	head []byte // the mended lines, each ending in LF
	read int    // how much of the input they stand for
	last lineKind
	// lossy says that a line was dropped, or that a fold may hide a field. Either may have restricted who gets the response.
	lossy bool
}

// A lineKind says what a folded line would continue.
type lineKind uint8

const (
	noField lineKind = iota
	plainField
	framingField
)

// Response is like httpparse.HeadParser's. r refers to the Mender's memory, and not to in.
func (m *Mender) Response(r *httpparse.Response, in []byte, limit int) (n int, err error) {
	in = in[:min(len(in), limit)]
	for {
		line, _, whole := bytes.Cut(in[m.read:], []byte("\n"))
		size := len(line) + 1
		line = bytes.TrimSuffix(line, []byte("\r"))
		switch {
		case m.head == nil && !BeginsResponse(line):
			return 0, parseWhole(r, line)
		case !whole && len(in) == limit:
			return 0, errLongHead
		case !whole:
			return 0, nil
		case len(line) == 0 && m.head != nil:
			if m.lossy {
				m.head = append(m.head, matchesNoRequest...)
			}
			if err := parseWhole(r, append(m.head, '\n')); err != nil {
				return 0, err
			}
			return m.read + size, nil
		case len(line) > 0:
			if err := m.add(line); err != nil {
				return 0, err
			}
		}
		m.read += size
	}
}

// BeginsResponse reports whether p could be the start of a status line.
func BeginsResponse(p []byte) bool {
	const version = "HTTP/"
	n := min(len(p), len(version))
	return string(p[:n]) == version[:n]
}

func parseWhole(r *httpparse.Response, head []byte) error {
	var parser httpparse.HeadParser
	_, err := parser.Response(r, head, len(head))
	return err
}

func (m *Mender) add(sent []byte) error {
	line := bytes.TrimRight(sent, "\r")
	if len(line) == 0 || bytes.ContainsAny(line, "\r\x00") {
		return errLineBreak
	}
	name, value, hasColon := bytes.Cut(line, []byte(":"))
	name = bytes.TrimRight(name, " \t")
	switch folded := line[0] == ' ' || line[0] == '\t'; {
	case m.head == nil:
		version, status, _ := bytes.Cut(line, []byte(" "))
		m.endLine(slices.Concat(version, []byte(" "), bytes.TrimLeft(status, " ")))
	case folded && m.last == framingField, folded && hasColon && isOneOf(bytes.TrimSpace(name), weightyFields):
		return errDoubtful
	case folded && m.last == plainField: // RFC 9112 5.2
		m.lossy = m.lossy || resemblesField(line)
		m.head[len(m.head)-1] = ' '
		m.endLine(bytes.TrimLeft(line, " \t"))
	case !hasColon || !isToken(name):
		if isOneOf(firstWord(line), weightyFields) {
			return errDoubtful
		}
		m.last, m.lossy = noField, true
	case isOneOf(name, framingFields):
		m.head, m.last = append(append(m.head, sent...), "\r\n"...), framingField
	default: // RFC 9112 5.1
		if httpparse.EqualFold(name, "connection") && !listsTokens(value) {
			value = []byte("close")
		}
		m.head, m.last = append(append(m.head, name...), ':'), plainField
		m.endLine(value)
	}
	return nil
}

// endLine appends text with spaces in place of control characters (RFC 9110 5.5).
func (m *Mender) endLine(text []byte) {
	for _, c := range text {
		if c < ' ' && c != '\t' || c == 0x7f {
			c = ' '
		}
		m.head = append(m.head, c)
	}
	m.head = append(m.head, '\n')
}

func isOneOf(name []byte, names []string) bool {
	return slices.ContainsFunc(names, func(known string) bool { return httpparse.EqualFold(name, known) })
}

func isLetter(c rune) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

// firstWord returns the name that a line which is no field may have been meant to have.
func firstWord(line []byte) []byte {
	line = bytes.TrimLeftFunc(line, func(c rune) bool { return !isLetter(c) })
	rest := bytes.TrimLeftFunc(line, func(c rune) bool { return isLetter(c) || c == '-' })
	return line[:len(line)-len(rest)]
}

// resemblesField reports whether a folded line may be a field that was indented by mistake. Any name counts,
// since a rule's condition can read any field, but not the scheme of a URL.
func resemblesField(line []byte) bool {
	name, value, hasColon := bytes.Cut(line, []byte(":"))
	return hasColon && isToken(bytes.TrimSpace(name)) && !bytes.HasPrefix(value, []byte("//")) || isOneOf(firstWord(line), cachingFields)
}

func isToken(text []byte) bool {
	return len(text) > 0 && !bytes.ContainsAny(text, `"(),/:;<=>?@[\]{}`) &&
		!slices.ContainsFunc(text, func(c byte) bool { return c <= ' ' || c >= 0x7f })
}

func listsTokens(list []byte) bool {
	for element, rest := httpparse.NextElement(list); element != nil; element, rest = httpparse.NextElement(rest) {
		if !isToken(element) {
			return false
		}
	}
	return true
}
