package action

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"larder/internal/base/spell"
	"larder/internal/rules/acl"
)

// LineError is a mistake in one line of a list.
type LineError struct {
	Index int // from 0
	Err   error
}

func (e *LineError) Error() string { return fmt.Sprintf("action %d: %v", e.Index+1, e.Err) }
func (e *LineError) Unwrap() error { return e.Err }

// CompileRequest compiles request actions. Without lines the list is nil. The error joins, as [errors.Join] does, a
// *LineError for each line that is wrong.
func CompileRequest(scope *acl.Scope, lines []string) (*List, error) {
	return compileList(scope, lines, onRequest)
}

// CompileResponse is CompileRequest for response actions.
func CompileResponse(scope *acl.Scope, lines []string) (*List, error) {
	return compileList(scope, lines, onResponse)
}

func compileList(scope *acl.Scope, lines []string, on side) (list *List, err error) {
	if len(lines) > 0 {
		list = new(List)
	}
	var mistakes []error
	for at, line := range lines {
		p := parser{scope: scope, side: on}
		r, err := p.parse(line)
		if err != nil {
			mistakes = append(mistakes, &LineError{at, err})
		}
		list.rules, list.needs = append(list.rules, r), list.needs|p.needs
	}
	if len(mistakes) > 0 {
		return nil, errors.Join(mistakes...)
	}
	return list, nil
}

type verb struct {
	sides side
	parse func(*parser) effect
	usage string
}

const replyUsage = "[content-type TYPE] [string TEXT | lf-string FORMAT | file FILE | lf-file FILE] [hdr NAME FORMAT]..."

var verbs = map[string]verb{
	"allow":          {onRequest | onResponse, func(*parser) effect { return nil }, ""},
	"deny":           {onRequest | onResponse, (*parser).deny, " [deny_status CODE] " + replyUsage},
	"return":         {onRequest | onResponse, (*parser).fixedReply, " [status CODE] " + replyUsage},
	"redirect":       {onRequest | onResponse, (*parser).redirect, " location|prefix|scheme FORMAT [code CODE] [drop-query] [append-slash]"},
	"auth":           {onRequest, (*parser).auth, " [realm REALM] [user NAME:PASSWORD]... [-f FILE]"},
	"set-header":     {onRequest | onResponse, (*parser).setHeader, " NAME FORMAT"},
	"add-header":     {onRequest | onResponse, (*parser).addHeader, " NAME FORMAT"},
	"del-header":     {onRequest | onResponse, (*parser).deleteHeader, " NAME [-m str|beg|end|sub|reg]"},
	"replace-header": {onRequest | onResponse, (*parser).replaceHeader, " NAME REGEX FORMAT"},
	"set-path":       {onRequest, (*parser).setPath, " FORMAT"},
	"replace-path":   {onRequest, (*parser).replacePath, " REGEX FORMAT"},
	"set-query":      {onRequest, (*parser).setQuery, " FORMAT"},
	"set-var":        {onRequest | onResponse, (*parser).setVariable, "(txn.NAME) SAMPLE"},
	"set-status":     {onResponse, (*parser).setStatus, " CODE [reason TEXT]"},
}

// parser reads one line. It keeps the first mistake and carries on with harmless values, so that an action's
// grammar reads straight through; the effect of a line with a mistake is never run.
type parser struct {
	scope  *acl.Scope
	side   side
	args   []acl.Argument // not yet read
	usage  string
	inside string // the parentheses of set-var(NAME), without the first
	needs  acl.Needs
	err    error
}

func (p *parser) parse(line string) (r rule, err error) {
	if p.args, r.cond, err = p.scope.SplitAction(line); err != nil {
		return r, err
	}
	p.accept("http-" + p.side.String())
	if len(p.args) == 0 {
		return r, errors.New(`the action is missing; write one such as "deny if { path_beg /private/ }"`)
	}
	name := p.word()
	if inside, ok := strings.CutPrefix(name, "set-var("); ok {
		name, p.inside = "set-var", inside
	}
	v, err := findVerb(name, p.side)
	if err != nil {
		return r, err
	}
	p.usage, p.needs = name+v.usage, r.cond.Needs()
	if r.run = v.parse(p); len(p.args) > 0 {
		p.unexpected(p.word())
	}
	if p.side == onRequest && p.needs&acl.NeedsResponse != 0 {
		p.failf("this reads the response, but request actions run before there is one; move it to the response actions")
	}
	if p.side == onResponse && p.needs&acl.NeedsBody != 0 {
		p.failf("the request's body is gone once there is a response; keep what is needed with set-var in the request actions")
	}
	return r, p.err
}

func findVerb(name string, on side) (verb, error) {
	v, known := verbs[name]
	switch {
	case known && v.sides&on != 0:
		return v, nil
	case known:
		return v, fmt.Errorf("%q cannot act on a %v; move it to the %v actions", name, on, v.sides)
	case name == "http-request" || name == "http-response":
		return v, fmt.Errorf("%q is among the %v actions; move the line to the other list", name, on)
	}
	names := slices.Sorted(maps.Keys(verbs))
	if nearest := spell.Nearest(name, names); nearest != "" {
		return v, fmt.Errorf("unknown action %q; did you mean %q?", name, nearest)
	}
	return v, fmt.Errorf("unknown action %q; use one of: %s", name, strings.Join(names, ", "))
}

func (p *parser) check(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *parser) failf(format string, args ...any) { p.check(fmt.Errorf(format, args...)) }

func (p *parser) unexpected(word string) {
	p.failf("%q is not expected here; write %s, with quotes around a value that has spaces", word, p.usage)
}

func (p *parser) argument() acl.Argument {
	if len(p.args) == 0 {
		p.failf("a word is missing; write %s", p.usage)
		return acl.Argument{}
	}
	a := p.args[0]
	p.args = p.args[1:]
	return a
}

func (p *parser) word() string { return p.argument().Text }

// accept reads the next word if it is this one.
func (p *parser) accept(word string) bool {
	found := len(p.args) > 0 && p.args[0].Text == word
	if found {
		p.args = p.args[1:]
	}
	return found
}

func (p *parser) status() int {
	text := p.word()
	code, err := strconv.Atoi(text)
	if err != nil || code < 200 || code > 599 {
		p.failf("%q is not the status of a final response; write a number from 200 to 599", text)
	}
	return code
}

// text reads a word that goes into a message's head as it is.
func (p *parser) text() string {
	text := p.word()
	p.checkText(text)
	return text
}

func (p *parser) checkText(text string) {
	if !madeOf(fieldBytes, text) {
		p.failf("%q has a control character, which a header cannot carry; remove it", text)
	}
}

// format compiles a format, in which \0 to \9 stand for the groups of a regular expression if it has any.
func (p *parser) format(text string, groups int) *Template {
	t, err := compileFormat(p.scope, text, groups)
	if err != nil {
		p.check(err)
		return new(Template)
	}
	p.needs |= t.needs
	return t
}

func (p *parser) setVariable() effect {
	name, closed := strings.CutSuffix(p.inside, ")")
	if !closed {
		p.failf("the variable is missing; write %s", p.usage)
	}
	p.check(acl.CheckVariable(name))
	expr, err := p.scope.CompileExpr(p.word())
	if p.check(err); err == nil {
		p.needs |= expr.Needs()
	}
	return func(e *acl.Env, s *State) *Reply {
		var present bool
		if s.value, present = expr.Append(s.value[:0], e); present && !e.SetVariable(name, s.value, expr.Form(e)) {
			return tooLarge
		}
		return nil
	}
}
