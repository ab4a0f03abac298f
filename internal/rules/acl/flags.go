package acl

import (
	"fmt"
	"strings"
)

// maxPatternFile bounds a file of patterns, which is read whole.
const maxPatternFile = 64 << 20

// pattern is one thing that a sample is compared with.
type pattern struct {
	text     string
	foldCase bool
	file     string // "" for a pattern written in the test
	line     int
}

// blame adds to err the place that the pattern comes from.
func (p pattern) blame(err error) error {
	if p.file == "" {
		return err
	}
	return fmt.Errorf("%s:%d: %w", p.file, p.line, err)
}

// operands are what follows the sample in a test.
type operands struct {
	method   method
	patterns []pattern
	foldCase bool // applies to the patterns read from here on
	hasFile  bool // a list may be empty today and filled tomorrow, so this counts as having patterns
}

// readOperands reads the flags, which end at "--" or at the first word that is not one, and then the patterns.
func (s *Scope) readOperands(smp sample, words []word) (operands, error) {
	ops := operands{method: smp.method, foldCase: smp.foldCase}
	for len(words) > 0 && !words[0].quoted && strings.HasPrefix(words[0].text, "-") {
		flag := words[0].text
		if words = words[1:]; flag == "--" {
			break
		}
		var err error
		if words, err = s.readFlag(&ops, flag, words); err != nil {
			return ops, err
		}
	}
	for _, w := range words {
		ops.patterns = append(ops.patterns, pattern{text: w.text, foldCase: ops.foldCase})
	}
	return ops, nil
}

// readFlag applies one flag, and returns the words after its argument.
func (s *Scope) readFlag(ops *operands, flag string, words []word) ([]word, error) {
	switch flag {
	case "-i":
		ops.foldCase = true
		return words, nil
	case "-n": // forbids name resolution, which is never done
		return words, nil
	case "-m", "-f", "-u":
	default:
		return nil, fmt.Errorf(`unknown flag %q; use -i, -m or -f, one to a word, or put "--" before a pattern that starts with "-"`, flag)
	}
	if len(words) == 0 {
		return nil, fmt.Errorf(`%q needs a word after it, as in "-m beg" or "-f list.txt"`, flag)
	}
	var err error
	switch flag { // -u numbers an ACL for HAProxy's socket, and changes nothing here
	case "-m":
		ops.method, err = methodNamed(words[0].text)
	case "-f":
		err = s.readPatternFile(ops, words[0])
	}
	return words[1:], err
}

// readPatternFile takes a pattern from each line that is neither blank nor a comment. Quotes and escapes mean nothing.
func (s *Scope) readPatternFile(ops *operands, w word) error {
	if s.sealed {
		return errSealed
	}
	text, err := s.ReadText(Argument{w.text, w.quoted}, maxPatternFile)
	if err != nil {
		return fmt.Errorf("cannot read the patterns of -f %q: %w", w.text, err)
	}
	ops.hasFile = true
	number := 0
	for line := range strings.Lines(text) {
		number++
		if line = strings.Trim(line, blanks); line != "" && line[0] != '#' {
			ops.patterns = append(ops.patterns, pattern{text: line, foldCase: ops.foldCase, file: w.text, line: number})
		}
	}
	return nil
}
