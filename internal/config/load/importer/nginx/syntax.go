package nginx

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const (
	maxDepth      = 16
	maxStatements = 20_000 // some of the work on a file grows with the square of its length
)

// statement is a directive, with the block after it if it has one.
type statement struct {
	line  int
	name  string
	args  []string
	block []*statement

	places map[string][]int // in block, by name; made when it is first searched
}

func (s *statement) index() map[string][]int {
	if s.places == nil {
		s.places = map[string][]int{}
		for at, inner := range s.block {
			s.places[inner.name] = append(s.places[inner.name], at)
		}
	}
	return s.places
}

// settings counts the block's directives that a location inside it may have to read.
func (s *statement) settings() int {
	places := s.index()
	return len(s.block) - len(places["location"]) - len(places["server"]) - len(places["upstream"])
}

// named returns the block's directives of those names, in their order. Every location searches the blocks around it.
func (s *statement) named(names []string) (found []*statement) {
	var places []int
	for _, name := range names {
		places = append(places, s.index()[name]...)
	}
	slices.Sort(places)
	for _, at := range places {
		found = append(found, s.block[at])
	}
	return found
}

func (s *statement) arg(at int) string {
	if s != nil && at < len(s.args) {
		return s.args[at]
	}
	return ""
}

// all returns the statements of that name in the block.
func (s *statement) all(name string) (found []*statement) {
	for _, inner := range s.block {
		if inner.name == name {
			found = append(found, inner)
		}
	}
	return found
}

type parser struct {
	rest        string
	line, count int
}

func (p *parser) take() byte {
	c := p.rest[0]
	if p.rest = p.rest[1:]; c == '\n' {
		p.line++
	}
	return c
}

// skip passes over blanks and comments, and reports whether anything is left.
func (p *parser) skip() bool {
	for p.rest != "" {
		switch p.rest[0] {
		case '#':
			p.rest = p.rest[strings.IndexByte(p.rest, '\n'):] // The text ends with one.
		case ' ', '\t', '\n':
			p.take()
		default:
			return true
		}
	}
	return false
}

func (p *parser) block(depth int) (block []*statement, err error) {
	for p.skip() {
		if p.rest[0] == '}' && depth > 0 {
			p.take()
			return block, nil
		}
		if p.count++; p.count > maxStatements || depth > maxDepth {
			return nil, fmt.Errorf("the file has over %d directives, or is nested more than %d deep", maxStatements, maxDepth)
		}
		s, err := p.statement(depth)
		if err != nil {
			return nil, err
		}
		block = append(block, s)
	}
	if depth > 0 {
		p.line--
		return nil, errors.New(`the file ends inside a block; add a "}"`)
	}
	return block, nil
}

func (p *parser) statement(depth int) (s *statement, err error) {
	s = &statement{line: p.line}
	var words []string
	for p.skip() && strings.IndexByte(";{}", p.rest[0]) < 0 {
		words = append(words, p.word())
	}
	if len(words) == 0 {
		return nil, fmt.Errorf("%q has no directive before it", p.rest[:1])
	}
	if s.name, s.args = words[0], words[1:]; p.rest == "" || p.rest[0] == '}' {
		p.line = s.line
		return nil, fmt.Errorf(`%q is not ended; add a ";", or close its quotes`, s.name)
	}
	if p.take() == '{' {
		s.block, err = p.block(depth + 1)
	}
	return s, err
}

func (p *parser) word() string {
	var word []byte
	ends := " \t\n;{"
	quoted := p.rest[0] == '"' || p.rest[0] == '\''
	if quoted {
		ends = string(rune(p.take()))
	}
	for p.rest != "" {
		inVariable := p.rest[0] == '{' && len(word) > 0 && word[len(word)-1] == '$'
		if strings.IndexByte(ends, p.rest[0]) >= 0 && !inVariable {
			break
		}
		c := p.take()
		if c == '\\' && p.rest != "" {
			if at := strings.IndexByte(`"'\trn`, p.rest[0]); at >= 0 {
				p.take()
				c = "\"'\\\t\r\n"[at]
			}
		}
		word = append(word, c)
	}
	if quoted && p.rest != "" {
		p.take()
	}
	return string(word)
}
