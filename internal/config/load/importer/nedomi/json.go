package nedomi

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

const maxDepth = 16

// node is a JSON value that knows its line.
type node struct {
	line     int
	key      string // in the object that holds it
	scalar   any    // a string, a json.Number, a bool or nil
	children []*node
	opener   json.Delim // of an object or an array
}

type parser struct {
	decoder *json.Decoder
	text    string
	seen    int // the bytes whose lines are counted
	line    int
}

// parse returns the line of a mistake with its error.
func parse(text string) (root *node, line int, err error) {
	text = withoutComments(text)
	p := parser{decoder: json.NewDecoder(strings.NewReader(text)), text: text, line: 1}
	p.decoder.UseNumber()
	if root, err = p.value(0); err == nil {
		if _, end := p.token(); !errors.Is(end, io.EOF) {
			err = errors.New("there is more after the closing brace")
		}
	} else if errors.Is(err, io.EOF) {
		err = errors.New("the file ends before its last bracket is closed")
	}
	return root, p.line, err
}

var stringOrComment = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"|//.*|/\*(?s:.*?)(?:\*/|$)`)

// withoutComments takes out those that nedomi's own examples have, and keeps the lines where they are.
func withoutComments(text string) string {
	return stringOrComment.ReplaceAllStringFunc(text, func(found string) string {
		if found[0] == '"' {
			return found
		}
		return " " + strings.Repeat("\n", strings.Count(found, "\n"))
	})
}

func (p *parser) token() (json.Token, error) {
	token, err := p.decoder.Token()
	end := int(p.decoder.InputOffset())
	p.line += strings.Count(p.text[p.seen:end], "\n")
	p.seen = end
	return token, err
}

func (p *parser) value(depth int) (*node, error) {
	token, err := p.token()
	n := &node{line: p.line}
	if n.opener, _ = token.(json.Delim); n.opener == 0 {
		n.scalar = token
		return n, err
	}
	if depth == maxDepth {
		return nil, fmt.Errorf("nested more than %d deep", maxDepth)
	}
	for p.decoder.More() {
		var key json.Token
		if n.opener == '{' {
			if key, err = p.token(); err != nil {
				return nil, err
			}
		}
		child, err := p.value(depth + 1)
		if err != nil {
			return nil, err
		}
		child.key, _ = key.(string)
		n.children = append(n.children, child)
	}
	_, err = p.token()
	return n, err
}
