package acl

import (
	"net/netip"
	"strconv"
)

// textTest judges one value. It may use the Env's scratch stack, and must not keep the value.
type textTest func(e *Env, value []byte) bool

// sample is something a test can read. Every sample can be read as text; numbers and addresses also come in their own
// type, which spares their usual tests a round trip through it.
type sample struct {
	// each builds the predicate that some value of the sample passes test. An absent sample has no value.
	each    func(test textTest) predicate
	number  func(*Env) (int64, bool)
	address func(*Env) netip.Addr

	method     method // applies without -m
	needs      Needs
	foldCase   bool // -i is implied
	normalised bool // it holds the normalised path
	isPath     bool // it is exactly Env.Path

	form      Form
	firstOnly bool   // as a single value it is the first of its values, and not the last
	variable  string // the variable that it reads, whose form is known only then
}

func (smp sample) asSent() sample {
	smp.form = Encoded
	return smp
}

// textSample makes a sample of one value, which is absent when get returns nil.
func textSample(needs Needs, get func(*Env) []byte) sample {
	return sample{method: methodStr, needs: needs, each: func(test textTest) predicate {
		return func(e *Env) bool {
			value := get(e)
			return value != nil && test(e, value)
		}
	}}
}

// builtSample makes a sample whose one value has to be put together. build appends it, or reports that it is absent.
func builtSample(needs Needs, build func(dst []byte, e *Env) ([]byte, bool)) sample {
	return sample{method: methodStr, needs: needs, each: func(test textTest) predicate {
		return func(e *Env) bool {
			mark := len(e.scratch)
			grown, present := build(e.scratch, e)
			if !present {
				e.scratch = grown[:mark] // keeps what build may have grown
				return false
			}
			e.scratch = grown
			return e.testScratch(mark, test)
		}
	}}
}

func numberSample(needs Needs, get func(*Env) (int64, bool)) sample {
	smp := builtSample(needs, func(dst []byte, e *Env) ([]byte, bool) {
		n, present := get(e)
		return strconv.AppendInt(dst, n, 10), present
	})
	smp.number, smp.method = get, methodInt
	return smp
}

func boolSample(needs Needs, get predicate) sample {
	smp := numberSample(needs, func(e *Env) (int64, bool) {
		if get(e) {
			return 1, true
		}
		return 0, true
	})
	smp.method = methodBool
	return smp
}

func addressSample(needs Needs, get func(*Env) netip.Addr) sample {
	smp := builtSample(needs, func(dst []byte, e *Env) ([]byte, bool) {
		address := get(e)
		return address.Unmap().WithZone("").AppendTo(dst), address.IsValid()
	})
	smp.address, smp.method = get, methodIP
	return smp
}

// through returns the text sample whose values pass through stage on their way to a test.
func (smp sample) through(stage func(next textTest) textTest) sample {
	return sample{
		each:   func(test textTest) predicate { return smp.each(stage(test)) },
		method: methodStr, needs: smp.needs, normalised: smp.normalised,
		form: smp.form, firstOnly: smp.firstOnly, variable: smp.variable,
	}
}

// eachNumber builds the predicate that some value of the sample, read as an integer, passes test.
func (smp sample) eachNumber(test func(int64) bool) predicate {
	get := smp.number
	if get == nil {
		return smp.each(func(_ *Env, value []byte) bool { return len(value) > 0 && test(leadingInteger(value)) })
	}
	return func(e *Env) bool {
		n, present := get(e)
		return present && test(n)
	}
}

// eachAddress builds the predicate that some value of the sample, read as an address, is in set.
func (smp sample) eachAddress(set networks) predicate {
	get := smp.address
	if get == nil {
		return smp.each(func(_ *Env, value []byte) bool { return set.contains(readAddress(value)) })
	}
	return func(e *Env) bool { return set.contains(get(e)) }
}
