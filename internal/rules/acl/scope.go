package acl

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"larder/internal/base/spell"
)

// Scope holds what the names in a condition refer to. Its zero value is ready. It is for one goroutine, at load;
// the conditions it compiles do not refer to it.
type Scope struct {
	// Dir is where the relative file names of -f start.
	Dir string
	// LookupEnv reads the environment, as os.LookupEnv does. With nil, no variable is set.
	LookupEnv func(name string) (string, bool)
	// Upstreams and Listeners give the names that counter samples may use. [Load] is asked by position in them.
	Upstreams []Upstream
	Listeners []string

	named  map[string][]*Cond
	sealed bool
}

// errSealed is the same whatever was asked for, so that it does not tell what exists.
var errSealed = errors.New("files and the environment can be read only from the configuration file; " +
	"define the test under [acl] there, and use its name")

// Sealed returns a scope with the same names, for conditions from someone who may not read this machine's files and
// environment: -f, env() and ${NAME} are errors in it. Several goroutines may call its Compile.
func (s *Scope) Sealed() *Scope {
	return &Scope{Upstreams: s.Upstreams, Listeners: s.Listeners, named: maps.Clone(s.named), sealed: true}
}

// Upstream is the name of an upstream and those of its servers.
type Upstream struct {
	Name    string
	Servers []string
}

// predefined are the ACLs of section 7.4 of HAProxy's manual that concern HTTP.
var predefined = map[string]string{
	"TRUE":           "always_true",
	"FALSE":          "always_false",
	"HTTP":           "req.proto_http",
	"HTTP_1.0":       "req.ver 1.0",
	"HTTP_1.1":       "req.ver 1.1",
	"HTTP_2.0":       "req.ver 2.0",
	"HTTP_CONTENT":   "req.hdr_val(content-length) gt 0",
	"HTTP_URL_ABS":   "url_reg ^[^/:]*://",
	"HTTP_URL_SLASH": "url_beg /",
	"HTTP_URL_STAR":  "url *",
	"LOCALHOST":      "src 127.0.0.1/8 ::1",
	"METH_CONNECT":   "method CONNECT",
	"METH_DELETE":    "method DELETE",
	"METH_GET":       "method GET HEAD",
	"METH_HEAD":      "method HEAD",
	"METH_OPTIONS":   "method OPTIONS",
	"METH_POST":      "method POST",
	"METH_PUT":       "method PUT",
	"METH_TRACE":     "method TRACE",
}

// Predefined reports whether an ACL of that name exists without being defined.
func Predefined(name string) bool { return predefined[name] != "" }

// Define names an ACL that holds when any of its tests does. A test is written without braces, as in
// "src 10.0.0.0/8", or is "if" and a whole condition. Defining a name again adds to it, and a predefined name is replaced.
//
// The name is known even when a test is wrong, so that one mistake is not reported again at every use.
func (s *Scope) Define(name string, tests ...string) error {
	if !validName(name) {
		return fmt.Errorf(`%q cannot name an ACL; use letters, digits, "-", "_", "." and ":", and not the word "or"`, name)
	}
	if s.named == nil {
		s.named = map[string][]*Cond{}
	}
	s.named[name] = slices.Clip(s.named[name])
	if len(tests) == 0 {
		return fmt.Errorf(`the ACL %q has no test; give it one, such as "path_beg /api/"`, name)
	}
	for _, text := range tests {
		test, err := s.compileBare(text)
		if err != nil {
			return err
		}
		s.named[name] = append(s.named[name], test)
	}
	return nil
}

func validName(name string) bool {
	for _, c := range []byte(name) {
		if !isWordByte(c) && c != '-' && c != '.' && c != ':' {
			return false
		}
	}
	return name != "" && !strings.EqualFold(name, "or")
}

func (s *Scope) compileBare(text string) (*Cond, error) {
	words, err := s.split(text)
	if err != nil {
		return nil, err
	}
	if len(words) > 0 && words[0].is("if") {
		return s.compileWords(words[1:])
	}
	for _, w := range words {
		if w.is("{") || w.is("!{") || w.is("}") || w.is("||") {
			return nil, fmt.Errorf("%q has no place in a named ACL, which is a bare test; "+
				"list several tests to mean any of them, or put \"if\" before a whole condition", w.text)
		}
	}
	return s.compileTest(words)
}

// Compile compiles what follows "if": alternatives separated by "||" or "or", each a row of terms that must all hold.
func (s *Scope) Compile(text string) (*Cond, error) {
	words, err := s.split(text)
	if err != nil {
		return nil, err
	}
	return s.compileWords(words)
}

func (s *Scope) compileWords(words []word) (_ *Cond, err error) {
	if len(words) == 0 {
		return nil, errors.New(`the condition is empty; write a test such as "{ path_beg /api/ }", or leave it out`)
	}
	var alternatives, terms []*Cond
	for len(words) > 0 {
		if isOr(words[0]) {
			if len(terms) == 0 || len(words) == 1 {
				return nil, fmt.Errorf("%q needs a test on each side; add one, or remove it", words[0].text)
			}
			alternatives, terms, words = append(alternatives, allOf(terms)), nil, words[1:]
			continue
		}
		var term *Cond
		if term, words, err = s.compileTerm(words); err != nil {
			return nil, err
		}
		terms = append(terms, term)
	}
	return anyOf(append(alternatives, allOf(terms))), nil
}

func isOr(w word) bool { return w.is("||") || !w.quoted && strings.EqualFold(w.text, "or") }

// compileTerm compiles the name or inline test that words start with, and the exclamation marks before it.
func (s *Scope) compileTerm(words []word) (term *Cond, rest []word, err error) {
	name, negated := "", false
	for name == "" {
		if len(words) == 0 || isOr(words[0]) {
			return nil, nil, errors.New(`"!" or an empty word has no test after it; add a name or "{ test }"`)
		}
		name = strings.TrimLeft(words[0].text, "!")
		negated = negated != ((len(words[0].text)-len(name))%2 == 1)
		words = words[1:]
	}
	if name == "{" {
		term, words, err = s.compileInline(words)
	} else {
		term, err = s.lookup(name)
	}
	if err == nil && negated {
		term = term.Not()
	}
	return term, words, err
}

func (s *Scope) compileInline(words []word) (*Cond, []word, error) {
	end := slices.IndexFunc(words, func(w word) bool { return w.is("}") || w.is("{") || w.is("!{") || w.is("||") })
	if end < 0 || !words[end].is("}") {
		if end > 0 {
			words = words[:end]
		}
		last := "{"
		if len(words) > 0 {
			last = words[len(words)-1].text
		}
		return nil, nil, fmt.Errorf(`the test is not closed after %q; end it with "}", with a space on each side`, last)
	}
	test, err := s.compileTest(words[:end])
	return test, words[end+1:], err
}

func (s *Scope) lookup(name string) (*Cond, error) {
	if tests, ok := s.named[name]; ok {
		return anyOf(tests), nil
	}
	if text, ok := predefined[name]; ok {
		return s.compileBare(text)
	}
	sampleName, _, _ := strings.Cut(strings.ReplaceAll(name, ",", "("), "(")
	_, isSample := keywords[sampleName]
	switch {
	case name == "&&" || strings.EqualFold(name, "and"):
		return nil, fmt.Errorf("%q is not an operator; leave it out, as a space between tests means and", name)
	case name == "if" || name == "unless":
		return nil, fmt.Errorf("%q is the key, and not part of the condition; leave it out", name)
	case name == "}":
		return nil, errors.New(`"}" closes nothing; remove it, or open the test with "{"`)
	case strings.ContainsAny(name, "{}"):
		return nil, fmt.Errorf(`%q has a brace in it; put a space on each side, as in "{ path_beg /api/ }"`, name)
	case name[0] == '(':
		return nil, fmt.Errorf("%q starts a group, and conditions have none; name an ACL that lists the alternatives", name)
	case isSample:
		return nil, fmt.Errorf(`%q is a sample, not an ACL; put the test in braces, as in "{ %s ... }"`, name, name)
	}
	known := slices.AppendSeq(slices.Collect(maps.Keys(s.named)), maps.Keys(predefined))
	return nil, unknown("ACL", name, known, "define it under [acl]")
}

func (s *Scope) lookupEnv(name string) (string, bool) {
	if s.LookupEnv == nil {
		return "", false
	}
	return s.LookupEnv(name)
}

// unknown reports a word that is not among the known ones, with the nearest of them or else the remedy.
func unknown(what, name string, known []string, remedy string) error {
	if nearest := spell.Nearest(name, known); nearest != "" {
		return fmt.Errorf("unknown %s %q; did you mean %q?", what, name, nearest)
	}
	return fmt.Errorf("unknown %s %q; %s", what, name, remedy)
}

// choose returns the position of name among a few known ones, which its error lists.
func choose(what, name string, known []string) (int, error) {
	if at := slices.Index(known, name); at >= 0 {
		return at, nil
	}
	remedy := "none has a name, so give it one"
	if named := slices.DeleteFunc(slices.Clone(known), func(k string) bool { return k == "" }); len(named) > 0 {
		remedy = "use one of: " + strings.Join(named, ", ")
	}
	return 0, unknown(what, name, known, remedy)
}
