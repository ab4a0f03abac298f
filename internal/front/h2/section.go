package h2

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/front/h2/fieldblock"
	"larder/internal/msg"
)

// The pseudo-header fields of a request (RFC 9113 8.3.1), as places in a section.
const (
	method = iota
	scheme
	authority
	path
	pseudoCount
)

// A section turns the fields of one block into the text of HTTP/1.1. It checks what is particular
// to HTTP/2, and that no field can pass for two; httpparse then judges the text.
type section struct {
	pseudo    [pseudoCount][]byte
	present   uint8 // a bit for each of pseudo
	regular   bool  // another field has come
	malformed bool

	lines, cookie, head []byte
}

func (s *section) reset() {
	s.present, s.regular, s.malformed = 0, false, false
	s.lines, s.cookie = s.lines[:0], s.cookie[:0]
}

func (s *section) has(pseudo int) bool { return s.present&(1<<pseudo) != 0 }

func (s *section) add(f *fieldblock.Field) {
	var ok bool
	switch {
	case !f.Valid:
	case f.Name[0] == ':':
		ok = s.addPseudo(f)
	default:
		s.regular, ok = true, s.addRegular(f)
	}
	s.malformed = s.malformed || !ok
}

func (s *section) addPseudo(f *fieldblock.Field) bool {
	var i int
	switch string(f.Name) {
	case ":method":
		i = method
	case ":scheme":
		i = scheme
	case ":authority":
		i = authority
	case ":path":
		i = path
	default:
		return false
	}
	if s.regular || s.has(i) || len(f.Value) == 0 {
		return false
	}
	s.present |= 1 << i
	s.pseudo[i] = append(s.pseudo[i][:0], f.Value...)
	return true
}

func (s *section) addRegular(f *fieldblock.Field) bool {
	switch {
	case string(f.Name) == "cookie": // RFC 9113 8.2.3
		if len(s.cookie) > 0 && len(f.Value) > 0 {
			s.cookie = append(s.cookie, "; "...)
		}
		s.cookie = append(s.cookie, f.Value...)
		return true
	case string(f.Name) == "host" && s.has(authority):
		// Of equal length, so that no other letter folds into one of ASCII.
		host, named := s.withoutDefaultPort(f.Value), s.withoutDefaultPort(s.pseudo[authority])
		return len(host) == len(named) && bytes.EqualFold(host, named)
	case fieldblock.ConnectionSpecific(f.Name):
		return string(f.Name) == "te" && httpparse.EqualFold(f.Value, "trailers")
	}
	s.lines = msg.AppendField(s.lines, f.Name, f.Value)
	return true
}

// withoutDefaultPort is the normalisation by scheme that comes before a comparison (RFC 9113 8.3.1).
func (s *section) withoutDefaultPort(host []byte) []byte {
	port := ":80"
	if httpparse.EqualFold(s.pseudo[scheme], "https") {
		port = ":443"
	}
	return bytes.TrimSuffix(bytes.TrimSuffix(host, []byte(port)), []byte(":"))
}

// request returns the head, unless it is malformed. A space in the method or the target gives
// the request line too many parts to be parsed.
func (s *section) request() (head []byte, ok bool) {
	target, ok := s.target()
	if !ok || s.malformed {
		return nil, false
	}
	head = append(append(s.head[:0], s.pseudo[method]...), ' ')
	head = append(append(head, target...), " HTTP/1.1\r\n"...)
	if s.has(authority) {
		head = msg.AppendField(head, "Host", s.pseudo[authority])
	}
	if head = append(head, s.lines...); len(s.cookie) > 0 {
		head = msg.AppendField(head, "cookie", s.cookie)
	}
	head = append(head, "\r\n"...)
	s.head = head
	return head, true
}

// requestLine returns what there is of one, for the log.
func (s *section) requestLine() []byte {
	if !s.has(method) || !s.has(path) {
		return nil
	}
	s.head = append(append(append(s.head[:0], s.pseudo[method]...), ' '), s.pseudo[path]...)
	return s.head
}

func (s *section) target() (target []byte, ok bool) {
	if s.has(method) && string(s.pseudo[method]) == "CONNECT" { // RFC 9113 8.5
		return s.pseudo[authority], s.present == 1<<method|1<<authority
	}
	if !s.has(method) || !s.has(scheme) || !s.has(path) {
		return nil, false
	}
	target = s.pseudo[path]
	web := httpparse.EqualFold(s.pseudo[scheme], "https") || httpparse.EqualFold(s.pseudo[scheme], "http")
	return target, web && (target[0] == '/' || string(target) == "*")
}

func (s *section) trailer() (lines []byte, ok bool) { return s.lines, !s.malformed && s.present == 0 }
