package acl

import "errors"

// Form says what the punctuation in a value means, and so how the value is written into a URL.
type Form uint8

// The forms of a value.
const (
	Plain       Form = iota // text such as a header's, which may have percent escapes
	Encoded                 // a piece of the request target as sent
	Decoded                 // the outcome of url_dec: every byte stands for itself
	DecodedPath             // the same, but the normalised path, whose reader expects it as it would be sent
)

// Expr is a compiled "sample[,converter...]", read for its value.
type Expr struct {
	run      predicate
	needs    Needs
	form     Form
	variable string
}

// capture is the caller's buffer while an Expr runs. The value starts at mark.
type capture struct {
	buffer  []byte
	mark    int
	present bool
}

// CompileExpr compiles a sample and its converters. Of several values it reads the last, as HAProxy does, but of a
// query parameter the first.
func (s *Scope) CompileExpr(text string) (*Expr, error) {
	if text == "" {
		return nil, errors.New(`the sample is missing; write one such as "src" or "hdr(host),lower"`)
	}
	smp, err := s.compileCriterion(text)
	if err != nil {
		return nil, err
	}
	run := smp.each(func(e *Env, value []byte) bool {
		e.found.buffer, e.found.present = append(e.found.buffer[:e.found.mark], value...), true
		return smp.firstOnly
	})
	return &Expr{run: run, needs: smp.needs, form: smp.form, variable: smp.variable}, nil
}

// Needs reports which inputs the expression reads.
func (x *Expr) Needs() Needs { return x.needs }

// Append appends the value, and reports whether there is one.
func (x *Expr) Append(dst []byte, e *Env) ([]byte, bool) {
	e.found = capture{buffer: dst, mark: len(dst)}
	x.run(e)
	found := e.found
	e.found.buffer = nil
	return found.buffer, found.present
}

// Form returns the form of the value that Append gives.
func (x *Expr) Form(e *Env) Form {
	if x.variable != "" {
		return e.formOf(x.variable)
	}
	return x.form
}
