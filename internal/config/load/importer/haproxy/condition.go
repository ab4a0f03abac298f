package haproxy

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"larder/internal/config/load/importer/draft"
	"larder/internal/rules/acl"
)

// namedACL belongs to one section. It is written out on first use, under a name that is free in the whole file.
type namedACL struct {
	name, section string
	tests         []directive
	written       string
}

// term is a named ACL, a test in braces, or with neither a predefined ACL.
type term struct {
	negated    bool
	acl        *namedACL
	test       []string
	predefined string
}

func (t term) tests() [][]string {
	var tests [][]string
	if t.acl != nil {
		for _, d := range t.acl.tests {
			tests = append(tests, d.words)
		}
	} else if t.test != nil {
		tests = append(tests, t.test)
	}
	return tests
}

// condition is alternatives, each a row of terms that must all hold. A nil *condition always holds.
type condition struct {
	line   int
	unless bool
	rows   [][]term
}

func (cond *condition) tests() (tests [][]string) {
	if cond != nil {
		seen := map[*namedACL]bool{}
		for _, t := range slices.Concat(cond.rows...) {
			if t.acl == nil || !seen[t.acl] {
				tests, seen[t.acl] = append(tests, t.tests()...), true
			}
		}
	}
	return tests
}

func (cond *condition) samples() (samples []string) {
	for _, test := range cond.tests() {
		samples = append(samples, test[0])
	}
	slices.Sort(samples)
	return slices.Compact(samples)
}

func (c *converter) readACL(p *proxy, d directive) {
	if len(d.words) < 3 {
		c.Fail(d.line, "write acl NAME and a test, as in acl office src 10.0.0.0/8")
		return
	}
	name := d.words[1]
	if p.acls[name] == nil {
		p.acls[name] = &namedACL{name: name, section: p.name}
	}
	p.acls[name].tests = append(p.acls[name].tests, directive{d.line, d.from(2)})
}

// cutCondition parts the words from start on into those before any if or unless, and the condition.
func (c *converter) cutCondition(p *proxy, d directive, start int) (words []string, cond *condition, ok bool) {
	words = d.from(start)
	at := slices.IndexFunc(words, func(word string) bool { return word == "if" || word == "unless" })
	if at < 0 {
		return words, nil, true
	}
	rows, err := parseRows(p, words[at+1:])
	if err != nil {
		c.Fail(d.line, "%v", err)
	}
	return words[:at], &condition{d.line, words[at] == "unless", rows}, err == nil
}

func parseRows(p *proxy, words []string) (rows [][]term, err error) {
	var row []term
	negated := false
	for len(words) > 0 {
		name := strings.TrimLeft(words[0], "!")
		t := term{negated: negated != ((len(words[0])-len(name))%2 == 1)}
		words, negated = words[1:], false
		switch {
		case name == "":
			negated = t.negated
			continue
		case (name == "||" || strings.EqualFold(name, "or")) && len(row) > 0 && !t.negated:
			rows, row = append(rows, row), nil
			continue
		case name == "{":
			end := slices.Index(words, "}")
			if end < 1 {
				return nil, errors.New(`a test is empty or not closed; end it with "}", with a space on each side`)
			}
			t.test, words = words[:end], words[end+1:]
		case p.acls[name] != nil:
			t.acl = p.acls[name]
		case p.parent.acls[name] != nil:
			t.acl = p.parent.acls[name]
		case acl.Predefined(name):
			t.predefined = name
		default:
			return nil, fmt.Errorf("no ACL is named %q; define it above, in this section", name)
		}
		row = append(row, t)
	}
	if len(row) == 0 || negated {
		return nil, errors.New("the condition ends where a test should come; add one")
	}
	return append(rows, row), nil
}

// formula is a condition in Larder's words: alternatives of terms. nil always holds.
type formula [][]string

func (f formula) String() string {
	rows := make([]string, len(f))
	for i, row := range f {
		rows[i] = strings.Join(row, " ")
	}
	return strings.Join(rows, " || ")
}

// stated returns the formula after the if or unless.
func (c *converter) stated(cond *condition) (f formula) {
	for _, row := range cond.rows {
		var terms []string
		for _, t := range row {
			text := t.predefined
			if t.acl != nil {
				text = c.use(t.acl)
			} else if t.test != nil {
				text = "{ " + draft.Words(t.test...) + " }"
			}
			if c.hasSocket && t.predefined == "LOCALHOST" || t.test != nil && c.takesSocketClients(t.test) {
				text = c.group(cond.line, formula{{text, draft.OverIP}})
			}
			if t.negated {
				text = "!" + text
			}
			terms = append(terms, text)
		}
		f = append(f, terms)
	}
	return f
}

// holds returns the formula that is true when the directive applies.
func (c *converter) holds(cond *condition) formula {
	switch {
	case cond == nil:
		return nil
	case cond.unless:
		return formula{c.noneOf(cond.line, c.stated(cond))}
	}
	return c.stated(cond)
}

// fails returns terms that are all true when the directive does not apply.
func (c *converter) fails(cond *condition) []string {
	f := c.stated(cond)
	switch {
	case !cond.unless:
		return c.noneOf(cond.line, f)
	case len(f) == 1:
		return f[0]
	}
	return []string{c.group(cond.line, f)}
}

func (c *converter) noneOf(line int, f formula) (terms []string) {
	if slices.ContainsFunc(f, func(row []string) bool { return len(row) > 1 }) {
		return []string{"!" + c.group(line, f)}
	}
	for _, row := range f {
		terms = append(terms, strings.TrimPrefix("!"+row[0], "!!"))
	}
	return terms
}

// guarded returns the formula that holds when all of guards and f do.
func (c *converter) guarded(guards []string, f formula) formula {
	if len(guards) == 0 {
		return f
	}
	if f == nil {
		return formula{guards}
	}
	var rows formula
	for _, row := range f {
		if !c.Spend(len(guards)) {
			break
		}
		rows = append(rows, slices.Concat(guards, row))
	}
	return rows
}

// definition is an entry of [acl].
type definition struct {
	name  string
	tests []string
}

// group names a formula, since conditions have no parentheses.
func (c *converter) group(line int, f formula) string {
	return c.define([]draft.Value{{Line: line, Data: draft.Syntax("if " + f.String())}}, fmt.Sprintf("line%d", line))
}

func (c *converter) use(a *namedACL) string {
	if a.written == "" {
		var tests []draft.Value
		for _, d := range a.tests {
			text := draft.Words(d.words...)
			if c.takesSocketClients(d.words) {
				text = "if { " + text + " } " + draft.OverIP
			}
			tests = append(tests, d.value(draft.Syntax(text)))
		}
		if acl.Predefined(a.name) || strings.EqualFold(a.name, "or") {
			c.aclNames[a.name] = 1
		}
		a.written = c.define(tests, a.name, a.section+"."+a.name)
	}
	return a.written
}

// define returns the name of an ACL with these tests. One that was asked for under the same name and is alike will do.
func (c *converter) define(tests []draft.Value, wishes ...string) string {
	var texts []string
	for _, test := range tests {
		texts = append(texts, fmt.Sprint(test.Data))
	}
	for _, d := range c.defined {
		if d.name == wishes[0] && slices.Equal(d.tests, texts) {
			return d.name
		}
	}
	name := c.aclNames.Take(wishes...)
	c.defined = append(c.defined, definition{name, texts})
	if len(tests) == 1 {
		c.aclTable.Put(name, tests[0])
	} else {
		c.aclTable.List(name, tests)
	}
	return name
}
