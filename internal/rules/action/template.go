package action

import (
	"fmt"
	"strings"

	"larder/internal/rules/acl"
)

// Template is text with %[sample,converters] in it: HAProxy's log format.
type Template struct {
	pieces []piece
	needs  acl.Needs
}

// piece is literal text, a sample or a group of a regular expression.
type piece struct {
	literal string
	expr    *acl.Expr
	group   int
}

// aliases are the short names of HAProxy's log format that have a sample here.
var aliases = map[string]string{"ci": "src", "fi": "dst", "fp": "dst_port", "HM": "method", "HU": "url", "ST": "status"}

// CompileTemplate compiles a format. In it "%%" is a percent sign, and so is one before two hexadecimal digits.
func CompileTemplate(scope *acl.Scope, text string) (*Template, error) {
	return compileFormat(scope, text, 0)
}

// compileFormat takes the number of groups that may be referred to, the whole match included.
func compileFormat(scope *acl.Scope, text string, groups int) (*Template, error) {
	t := new(Template)
	special := "%"
	if groups > 0 {
		special = `%\`
	}
	for text != "" {
		var err error
		switch at := strings.IndexAny(text, special); {
		case at < 0:
			t.addLiteral(text)
			return t, nil
		case at > 0:
			t.addLiteral(text[:at])
			text = text[at:]
		case text[0] == '%':
			text, err = t.readPercent(scope, text)
		default:
			text, err = t.readBackslash(text, groups)
		}
		if err != nil {
			return nil, err
		}
	}
	return t, nil
}

func (t *Template) addLiteral(text string) {
	if last := len(t.pieces) - 1; last >= 0 && t.pieces[last].literal != "" {
		t.pieces[last].literal += text
	} else {
		t.pieces = append(t.pieces, piece{literal: text})
	}
}

func (t *Template) readPercent(scope *acl.Scope, text string) (rest string, err error) {
	short := text[1:min(3, len(text))]
	sample := aliases[short]
	switch {
	case strings.HasPrefix(text, "%%"):
		t.addLiteral("%")
		return text[2:], nil
	case startsEscape(text):
		t.addLiteral("%")
		return text[1:], nil
	case sample != "":
		rest = text[3:]
	case strings.HasPrefix(text, "%["):
		var closed bool
		if sample, rest, closed = strings.Cut(text[2:], "]"); !closed {
			return "", fmt.Errorf(`%q lacks its "]"; close it, with no space inside`, text)
		}
	default:
		return "", fmt.Errorf("%q is not a sample; write one as in %%[src], or %%%% for a percent sign", "%"+short)
	}
	expr, err := scope.CompileExpr(sample)
	if err != nil {
		return "", err
	}
	t.pieces, t.needs = append(t.pieces, piece{expr: expr}), t.needs|expr.Needs()
	return rest, nil
}

func (t *Template) readBackslash(text string, groups int) (rest string, err error) {
	if len(text) == 1 || text[1]-'0' > 9 {
		t.addLiteral(`\`)
		return strings.TrimPrefix(text[1:], `\`), nil
	}
	group := int(text[1] - '0')
	if group >= groups {
		return "", fmt.Errorf("%s refers to a group that the regular expression lacks; put that part in parentheses", text[:2])
	}
	t.pieces = append(t.pieces, piece{group: group})
	return text[2:], nil
}

// Needs reports which inputs the template reads.
func (t *Template) Needs() acl.Needs { return t.needs }

// Append appends the text with nothing escaped. An absent sample adds nothing.
func (t *Template) Append(dst []byte, env *acl.Env) []byte {
	for _, p := range t.pieces {
		if dst = append(dst, p.literal...); p.expr != nil {
			dst, _ = p.expr.Append(dst, env)
		}
	}
	return dst
}

// constant returns the text of a template that has no samples or groups.
func (t *Template) constant() (string, bool) {
	if len(t.pieces) == 0 {
		return "", true
	}
	return t.pieces[0].literal, len(t.pieces) == 1 && t.pieces[0].literal != ""
}

// lead returns the literal text that the template starts with.
func (t *Template) lead() string {
	text, _ := t.constant()
	return text
}

// match is what a regular expression has found.
type match struct {
	subject []byte
	form    acl.Form
	bounds  []int
}

// render appends the text, with every sample and group passed through escape. It gives up once dst is beyond
// maxState, which ends the list.
func (t *Template) render(dst []byte, e *acl.Env, s *State, escape escaper, m *match) []byte {
	start := len(dst)
	for i := 0; i < len(t.pieces) && len(dst) <= maxState; i++ {
		switch p := &t.pieces[i]; {
		case p.literal != "":
			dst = append(dst, p.literal...)
		case p.expr != nil:
			s.value, _ = p.expr.Append(s.value[:0], e)
			dst = escape(dst, dst[start:], s.value, p.expr.Form(e))
		case m.bounds[2*p.group] >= 0:
			dst = escape(dst, dst[start:], m.subject[m.bounds[2*p.group]:m.bounds[2*p.group+1]], m.form)
		}
	}
	return dst
}
