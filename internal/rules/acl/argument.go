package acl

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"larder/internal/base/textfile"
)

// Argument is one word of an action, with its quotes and escapes resolved.
type Argument struct {
	Text   string
	Quoted bool // some of it was quoted or escaped
}

// Split cuts a line into its words, and drops any comment.
func (s *Scope) Split(line string) ([]string, error) {
	words, err := s.split(line)
	texts := make([]string, len(words))
	for at, w := range words {
		texts[at] = w.text
	}
	return texts, err
}

// SplitAction cuts a line into the words before its "if" or "unless", and the condition, which is nil without either.
func (s *Scope) SplitAction(line string) ([]Argument, *Cond, error) {
	words, err := s.split(line)
	if err != nil {
		return nil, nil, err
	}
	var args []Argument
	for at, w := range words {
		if w.is("if") || w.is("unless") {
			cond, err := s.compileWords(words[at+1:])
			if err == nil && w.is("unless") {
				cond = cond.Not()
			}
			return args, cond, err
		}
		args = append(args, Argument{w.text, w.quoted})
	}
	return args, nil, nil
}

// Expand replaces each ${NAME} in an argument without quotes. In one with quotes, they have decided that already.
func (s *Scope) Expand(a Argument) (string, error) {
	if a.Quoted {
		return a.Text, nil
	}
	return s.expand(a.Text)
}

// ReadFile returns the bytes of the file that an argument names, of which there may be limit, a number of whole MiB.
func (s *Scope) ReadFile(a Argument, limit int64) ([]byte, error) {
	if s.sealed {
		return nil, errSealed
	}
	name, err := s.Expand(a)
	if err != nil {
		return nil, err
	}
	if !filepath.IsAbs(name) {
		name = filepath.Join(s.Dir, name)
	}
	// Opening a pipe would wait for a writer, so the kind of file is checked first.
	switch info, err := os.Stat(name); {
	case err != nil:
		return nil, fmt.Errorf("%w; a relative name starts at the configuration file's directory", err)
	case !info.Mode().IsRegular():
		return nil, errors.New("it is not a regular file; name one that is")
	case info.Size() > limit:
		return nil, fmt.Errorf("it is larger than %d MiB; split it or shorten it", limit>>20)
	}
	return os.ReadFile(filepath.Clean(name))
}

// ReadText is ReadFile for text, which it returns as UTF-8.
func (s *Scope) ReadText(a Argument, limit int64) (string, error) {
	data, err := s.ReadFile(a, limit)
	if err == nil {
		data, err = textfile.Decode(data)
	}
	return string(data), err
}
