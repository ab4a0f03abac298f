package acl

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

// word is one word of a condition, with its quotes and escapes resolved.
type word struct {
	text   string
	quoted bool // some of it was quoted or escaped, so it is data even if it reads "}" or "-i"
}

func (w word) is(syntax string) bool { return !w.quoted && w.text == syntax }

const blanks = " \t\r\n"

// lexer cuts text into words by section 2.2 of HAProxy's manual.
type lexer struct {
	scope *Scope
	rest  string
	text  []byte // the word so far
}

func (s *Scope) split(text string) ([]word, error) {
	var words []word
	l := lexer{scope: s, rest: text}
	for {
		l.rest = strings.TrimLeft(l.rest, blanks)
		if l.rest == "" {
			return words, nil
		}
		if l.rest[0] == '#' {
			_, l.rest, _ = strings.Cut(l.rest, "\n")
			continue
		}
		w, err := l.word()
		if err != nil {
			return nil, err
		}
		words = append(words, w)
	}
}

func (l *lexer) take() byte {
	c := l.rest[0]
	l.rest = l.rest[1:]
	return c
}

func (l *lexer) word() (w word, err error) {
	l.text = l.text[:0]
	for err == nil && l.rest != "" && strings.IndexByte(blanks+"#", l.rest[0]) < 0 {
		switch c := l.take(); c {
		case '\'':
			w.quoted, err = true, l.strongQuote()
		case '"':
			w.quoted, err = true, l.weakQuote()
		case '\\':
			w.quoted, err = true, l.escape(" \t#\\'\"")
		default:
			l.text = append(l.text, c)
		}
	}
	w.text = string(l.text)
	return w, err
}

func (l *lexer) strongQuote() error {
	inside, rest, closed := strings.Cut(l.rest, "'")
	if !closed {
		return fmt.Errorf(`the quote before %q is never closed; add a ', or write \' for the character`, inside)
	}
	l.text, l.rest = append(l.text, inside...), rest
	return nil
}

func (l *lexer) weakQuote() (err error) {
	inside := l.rest
	for err == nil {
		if l.rest == "" {
			return fmt.Errorf(`the quote before %q is never closed; add a ", or write \" for the character`, inside)
		}
		switch c := l.take(); c {
		case '"':
			return nil
		case '\\':
			err = l.escape(" \t#\\'\"$")
		case '$':
			err = l.variable()
		default:
			l.text = append(l.text, c)
		}
	}
	return err
}

// escape reads what follows a backslash. Before anything it does not know the backslash stays, which is what lets
// the regular expression \.jpg$ go unquoted.
func (l *lexer) escape(literal string) error {
	switch {
	case strings.HasPrefix(l.rest, "x"):
		digits := l.rest[1:min(3, len(l.rest))]
		value, err := hex.DecodeString(digits)
		if err != nil || len(value) != 1 {
			return fmt.Errorf(`\x%s is not a byte; write two hexadecimal digits, as in \x20`, digits)
		}
		l.text, l.rest = append(l.text, value...), l.rest[3:]
	case l.rest != "" && strings.IndexByte("nrt", l.rest[0]) >= 0:
		l.text = append(l.text, "\n\r\t"[strings.IndexByte("nrt", l.take())])
	case l.rest != "" && strings.IndexByte(literal, l.rest[0]) >= 0:
		l.text = append(l.text, l.take())
	default:
		l.text = append(l.text, '\\')
	}
	return nil
}

// variable reads NAME, {NAME} or {NAME-default} after a dollar sign. Before anything else the sign stays.
func (l *lexer) variable() error {
	var reference string
	if inside, braced := strings.CutPrefix(l.rest, "{"); braced {
		var closed bool
		if reference, l.rest, closed = strings.Cut(inside, "}"); !closed || strings.Contains(reference, `"`) {
			return errors.New(`"${" is never closed; add a "}", or write \$ for a dollar sign`)
		}
	} else {
		end := 0
		for end < len(l.rest) && isWordByte(l.rest[end]) {
			end++
		}
		if end == 0 {
			l.text = append(l.text, '$')
			return nil
		}
		reference, l.rest = l.rest[:end], l.rest[end:]
	}
	if l.scope.sealed {
		return errSealed
	}
	name, fallback, hasFallback := strings.Cut(reference, "-")
	value, set := l.scope.lookupEnv(name)
	if !set {
		// An empty pattern in its place would be a prefix of everything.
		if !hasFallback {
			return fmt.Errorf("the environment variable %q is not set; set it, or give a default as in ${%s-default}", name, name)
		}
		value = fallback
	}
	l.text = append(l.text, value...)
	return nil
}

// expand replaces each ${NAME} in a file name, which needs no quotes for it.
func (s *Scope) expand(name string) (string, error) {
	l := lexer{scope: s, rest: name}
	for l.rest != "" {
		if c := l.take(); c != '$' || !strings.HasPrefix(l.rest, "{") {
			l.text = append(l.text, c)
		} else if err := l.variable(); err != nil {
			return "", err
		}
	}
	return string(l.text), nil
}
