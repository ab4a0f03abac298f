package acl

import (
	"errors"
	"fmt"
	"slices"
)

// method is a way to compare a sample with patterns: the argument of -m.
type method uint8

const (
	methodUnset method = iota
	methodStr
	methodBeg
	methodEnd
	methodSub
	methodDir
	methodDom
	methodReg
	methodBin
	methodLen
	methodInt
	methodIP
	methodBool
	methodFound
)

var methodNames = [...]string{
	methodStr: "str", methodBeg: "beg", methodEnd: "end", methodSub: "sub", methodDir: "dir", methodDom: "dom",
	methodReg: "reg", methodBin: "bin", methodLen: "len", methodInt: "int", methodIP: "ip", methodBool: "bool",
	methodFound: "found",
}

func methodNamed(name string) (method, error) {
	for m := methodStr; m <= methodFound; m++ {
		if methodNames[m] == name {
			return m, nil
		}
	}
	_, err := choose("match method", name, methodNames[methodStr:])
	return methodUnset, err
}

// compileTest compiles "sample[,converter...] [flags] [patterns]".
func (s *Scope) compileTest(words []word) (*Cond, error) {
	if len(words) == 0 {
		return nil, errors.New(`the test is empty; write a sample and its patterns, such as "path_beg /api/"`)
	}
	criterion := words[0].text
	smp, err := s.compileCriterion(criterion)
	if err != nil {
		return nil, err
	}
	ops, err := s.readOperands(smp, words[1:])
	if err != nil {
		return nil, err
	}
	if err := ops.check(smp, criterion); err != nil {
		return nil, err
	}
	holds, err := ops.compile(smp)
	if err != nil {
		return nil, err
	}
	return newTest(holds, smp.needs), nil
}

// check refuses tests that cannot mean what their author wants, though HAProxy lets some of them pass.
func (ops operands) check(smp sample, criterion string) error {
	name := methodNames[ops.method]
	takesPatterns := ops.method != methodBool && ops.method != methodFound
	switch {
	case ops.method == methodUnset:
		return fmt.Errorf(`%q has a converter after a shorthand; give the method with -m, as in "path,lower -m beg /api/"`, criterion)
	case takesPatterns && len(ops.patterns) == 0 && !ops.hasFile:
		return fmt.Errorf(`%q has nothing to be compared with; add a pattern, or "-m found" to test that it is present`, criterion)
	case !takesPatterns && len(ops.patterns) > 0:
		return fmt.Errorf(`%q is matched by -m %s, which takes no pattern; remove %q, and negate the test with "!" if need be`,
			criterion, name, ops.patterns[0].text)
	case smp.variable != "" && ops.method == methodStr && len(ops.patterns) > 1 &&
		slices.Contains([]string{"eq", "ge", "gt", "le", "lt"}, ops.patterns[0].text):
		return fmt.Errorf("%q is text, which %q cannot compare; put -m int before it", criterion, ops.patterns[0].text)
	case ops.method == methodIP && smp.number != nil:
		return fmt.Errorf("%q is a number, which -m ip cannot match; leave -m out", criterion)
	case (ops.method == methodInt || ops.method == methodBool) && smp.address != nil:
		return fmt.Errorf("%q is an address, which -m %s cannot match; leave -m out", criterion, name)
	}
	return nil
}

func (ops operands) compile(smp sample) (predicate, error) {
	switch ops.method {
	case methodFound:
		return smp.each(func(*Env, []byte) bool { return true }), nil
	case methodBool:
		return smp.eachNumber(func(n int64) bool { return n != 0 }), nil
	case methodInt:
		set, err := parseIntervals(ops.patterns)
		return smp.eachNumber(set.contains), err
	case methodLen:
		set, err := parseIntervals(ops.patterns)
		return smp.each(func(_ *Env, value []byte) bool { return set.contains(int64(len(value))) }), err
	case methodIP:
		set, err := parseNetworks(ops.patterns)
		return smp.eachAddress(set), err
	case methodReg:
		test, err := compileRegexps(ops.patterns, smp.normalised)
		return smp.each(test), err
	default:
		return compileStrings(smp, ops.method, ops.patterns)
	}
}
