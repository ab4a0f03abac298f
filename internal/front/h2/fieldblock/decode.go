package fieldblock

import (
	"errors"

	"golang.org/x/net/http2/hpack"
)

// The first bits of each representation (RFC 7541 6).
const (
	indexed     = 0x80
	incremental = 0x40
	sizeUpdate  = 0x20
	huffman     = 0x80
)

// errCorrupt is a block that cannot be decoded, after which no other on its connection can.
var errCorrupt = errors.New("a field block cannot be decoded")

// A Decoder is what one connection remembers from block to block. The zero value is ready.
type Decoder struct{ table table }

// A Scanner reads the fields of one block after another, for any number of connections.
type Scanner struct {
	// Field is what Scan has found. It is valid until the next call.
	Field Field

	table    *table
	rest     []byte
	literals literals
	corrupt  bool
}

// literals receives what a block spells out.
type literals []byte

func (l *literals) Write(p []byte) (int, error) {
	*l = append(*l, p...)
	return len(p), nil
}

// Reset starts on a whole block, which has to be scanned to its end for d to stay in step.
func (s *Scanner) Reset(d *Decoder, block []byte) {
	s.table, s.rest, s.corrupt = &d.table, block, false
	for len(s.rest) > 0 && s.rest[0]&(indexed|incremental|sizeUpdate) == sizeUpdate {
		size := s.integer(5)
		if size > TableSize {
			s.fail()
			return
		}
		s.table.cut = TableSize - size
		s.table.makeRoom(0)
	}
}

// Scan reports whether there is another field.
func (s *Scanner) Scan() bool {
	if len(s.rest) == 0 {
		s.rest = nil
		return false
	}
	switch first := s.rest[0]; {
	case first&indexed != 0:
		if !s.table.get(s.integer(7), &s.Field) {
			s.fail()
		}
	case first&incremental != 0:
		if s.literal(6); !s.corrupt {
			s.table.add(&s.Field)
		}
	case first&sizeUpdate != 0:
		s.fail() // RFC 7541 4.2: only at the start
	default:
		s.literal(4)
	}
	return !s.corrupt
}

// Err returns errCorrupt if that is why Scan has stopped.
func (s *Scanner) Err() error {
	if s.corrupt {
		return errCorrupt
	}
	return nil
}

func (s *Scanner) fail() { s.rest, s.corrupt = nil, true }

func (s *Scanner) literal(prefix uint) {
	f := &s.Field
	s.literals = s.literals[:0]
	switch index := s.integer(prefix); {
	case index == 0:
		s.text()
	case s.table.get(index, f):
		s.literals = append(s.literals, f.Name...)
	default:
		s.fail()
	}
	split := len(s.literals)
	s.text()
	f.Name, f.Value = s.literals[:split], s.literals[split:]
	f.Valid = validName(f.Name) && validValue(f.Value)
}

// integer reads a number whose first byte is there (RFC 7541 5.1). None that is of use needs more than 28 bits.
func (s *Scanner) integer(prefix uint) int {
	mask := 1<<prefix - 1
	n := int(s.rest[0]) & mask
	if s.rest = s.rest[1:]; n < mask {
		return n
	}
	for i, b := range s.rest[:min(len(s.rest), 9)] {
		if b&0x7f != 0 && i >= 4 {
			break
		}
		if n += int(b&0x7f) << (7 * i); b < 0x80 {
			s.rest = s.rest[i+1:]
			return n
		}
	}
	s.fail()
	return 0
}

// text adds a string to the literals (RFC 7541 5.2).
func (s *Scanner) text() {
	if len(s.rest) == 0 {
		s.fail()
		return
	}
	coded := s.rest[0]&huffman != 0
	n := s.integer(7)
	if n > len(s.rest) {
		s.fail()
		return
	}
	text := s.rest[:n]
	if s.rest = s.rest[n:]; !coded {
		s.literals = append(s.literals, text...)
	} else if _, err := hpack.HuffmanDecode(&s.literals, text); err != nil {
		s.fail()
	}
}

var nameBytes = func() (set [256]bool) {
	for _, c := range "abcdefghijklmnopqrstuvwxyz0123456789!#$%&'*+-.^_`|~" {
		set[c] = true
	}
	return set
}()

func validName(name []byte) bool {
	if len(name) > 0 && name[0] == ':' {
		name = name[1:]
	}
	for _, c := range name {
		if !nameBytes[c] {
			return false
		}
	}
	return len(name) > 0
}

func validValue(value []byte) bool {
	for _, c := range value {
		if c <= '\r' && (c == 0 || c == '\r' || c == '\n') {
			return false
		}
	}
	return len(trim(value)) == len(value)
}

func trim(value []byte) []byte {
	for len(value) > 0 && (value[0] == ' ' || value[0] == '\t') {
		value = value[1:]
	}
	for n := len(value); n > 0 && (value[n-1] == ' ' || value[n-1] == '\t'); n-- {
		value = value[:n-1]
	}
	return value
}
