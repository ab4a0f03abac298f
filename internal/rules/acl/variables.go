package acl

import (
	"fmt"
	"strconv"
	"strings"
)

// maxVariableBytes bounds all the values that one exchange gives to its variables.
const maxVariableBytes = 256 << 10

// variable is found by its name: an exchange has few, and no more than the configuration names.
type variable struct {
	name       string
	start, end int // in Env.values
	form       Form
}

// CheckVariable reports what is wrong with the name of a variable.
func CheckVariable(name string) error {
	scope, rest, _ := strings.Cut(name, ".")
	switch {
	case scope == "sess" || scope == "proc":
		return fmt.Errorf("%q would outlive its request, which no variable does; write txn.%s", name, rest)
	case scope != "txn" && scope != "req" && scope != "res" || !validName("."+rest) || rest == "":
		return fmt.Errorf(`%q cannot name a variable; write txn.NAME, with letters, digits, "_" and "."`, name)
	}
	return nil
}

// SetVariable copies value into a variable. It reports false if the exchange has no room left for it.
func (e *Env) SetVariable(name string, value []byte, form Form) bool {
	start := len(e.values)
	if start+len(value) > maxVariableBytes {
		return false
	}
	e.values = append(e.values, value...)
	set := variable{name, start, len(e.values), form}
	if v := e.variable(name); v != nil {
		*v = set
	} else {
		e.variables = append(e.variables, set)
	}
	return true
}

// CopyVariables replaces the variables of e with copies of those of from.
func (e *Env) CopyVariables(from *Env) {
	e.variables = append(e.variables[:0], from.variables...)
	e.values = append(e.values[:0], from.values...)
}

func (e *Env) clearVariables() {
	e.variables, e.values = e.variables[:0], e.values[:0]
	if cap(e.values) > maxKeptScratch {
		e.values = nil
	}
}

func (e *Env) variable(name string) *variable {
	for i := range e.variables {
		if e.variables[i].name == name {
			return &e.variables[i]
		}
	}
	return nil
}

func (e *Env) formOf(name string) Form {
	if v := e.variable(name); v != nil {
		return v.form
	}
	return Plain
}

// addValues enters variables, and the constants that they are set to.
func (t keywordTable) addValues() {
	t.add("var", 2, variableSample)
	t.add("str", 1, func(_ *Scope, c call) (sample, error) {
		text := []byte(c.arg(0))
		return textSample(0, func(*Env) []byte { return text }), nil
	})
	t.add("int", 1, func(_ *Scope, c call) (sample, error) {
		n, err := strconv.ParseInt(c.arg(0), 10, 64)
		if err != nil {
			return sample{}, fmt.Errorf("%q is not a whole number; write one as in int(5)", c.arg(0))
		}
		return numberSample(0, func(*Env) (int64, bool) { return n, true }), nil
	})
	t.add("bool", 1, func(_ *Scope, c call) (sample, error) {
		truth, err := strconv.ParseBool(c.arg(0))
		if err != nil {
			return sample{}, fmt.Errorf("%q is not a boolean; write bool(true) or bool(false)", c.arg(0))
		}
		return boolSample(0, func(*Env) bool { return truth }), nil
	})
}

func variableSample(_ *Scope, c call) (sample, error) {
	name, fallback, hasFallback := c.arg(0), []byte(c.arg(1)), len(c.args) > 1
	return sample{method: methodStr, variable: name, each: func(test textTest) predicate {
		return func(e *Env) bool {
			if v := e.variable(name); v != nil {
				return test(e, e.values[v.start:v.end])
			}
			return hasFallback && test(e, fallback)
		}
	}}, CheckVariable(name)
}
