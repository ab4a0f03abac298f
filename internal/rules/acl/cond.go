// Package acl compiles HAProxy-style conditions and evaluates them against an exchange.
//
// A [Scope] turns text into a [Cond] when the configuration loads. A Cond is immutable, so any number of loops may
// use it at once; all that changes during an evaluation lives in the caller's [Env]. Once an Env's scratch space has
// grown to fit the traffic, evaluation does not allocate.
package acl

// Result is the answer to a condition whose facts may not all be known.
type Result uint8

// The answers of [Cond.Match].
const (
	No Result = iota
	Yes
	Undecided
)

// String returns the result in lower case.
func (r Result) String() string {
	return [...]string{No: "no", Yes: "yes", Undecided: "undecided"}[r]
}

func resultOf(holds bool) Result {
	if holds {
		return Yes
	}
	return No
}

// Needs is the set of inputs, beyond the request head and the client's address, that a condition reads.
// What no condition needs does not have to be collected.
type Needs uint16

// The members of a Needs. Each counter is named for the method of [Load] that supplies it.
const (
	NeedsBody Needs = 1 << iota
	NeedsResponse
	NeedsDst
	NeedsUpstreamConns
	NeedsUpstreamRate
	NeedsServers // UsableServers and ServerUp
	NeedsListenerConns
	NeedsListenerRate
	NeedsSourceConns
	NeedsSourceConnRate
	NeedsSourceRequestRate
	NeedsSourceBytesRate
	NeedsCookies // part of the head, and so always there; it shows that a configuration tells users apart

	// NeedsSource covers the counters kept per client address, and NeedsLoad every counter.
	NeedsSource = NeedsSourceConns | NeedsSourceConnRate | NeedsSourceRequestRate | NeedsSourceBytesRate
	NeedsLoad   = NeedsSource | NeedsUpstreamConns | NeedsUpstreamRate | NeedsServers | NeedsListenerConns | NeedsListenerRate

	// needsLater are the inputs that decide whether to store, and never whether to look up.
	needsLater = NeedsResponse | NeedsLoad
)

// Cond is a compiled condition. A nil *Cond is the absent condition, which always holds.
//
// Tests and their combinations share this one shape. A combination of one operand is that operand, so the usual
// condition of a single test costs one indirect call.
type Cond struct {
	holds predicate
	// early is the three-valued form. It is nil when the request alone decides, and holds is the whole answer.
	early func(*Env) Result
	needs Needs
}

type predicate func(*Env) bool

// Holds reads everything as it is now. A test on a sample that is absent, such as a response that has not arrived,
// is false.
func (c *Cond) Holds(e *Env) bool {
	return c == nil || c.holds(e)
}

// Match judges by the request alone. Tests on the response or on load are Undecided, and so is the condition unless
// its other tests settle it. After Yes or No, Holds agrees whatever the response and the load turn out to be.
func (c *Cond) Match(e *Env) Result {
	if c == nil {
		return Yes
	}
	if c.early != nil {
		return c.early(e)
	}
	return resultOf(c.holds(e))
}

// Needs reports which inputs the condition reads.
func (c *Cond) Needs() Needs {
	if c == nil {
		return 0
	}
	return c.needs
}

// Not returns the opposite condition, as "unless" asks for. What is Undecided stays so.
func (c *Cond) Not() *Cond {
	opposite := &Cond{holds: func(e *Env) bool { return !c.Holds(e) }, needs: c.Needs()}
	if opposite.needs&needsLater != 0 {
		opposite.early = func(e *Env) Result {
			return [...]Result{No: Yes, Yes: No, Undecided: Undecided}[c.early(e)]
		}
	}
	return opposite
}

func newTest(holds predicate, needs Needs) *Cond {
	test := &Cond{holds: holds, needs: needs}
	if needs&needsLater != 0 {
		test.early = func(*Env) Result { return Undecided }
	}
	return test
}

func anyOf(operands []*Cond) *Cond { return combine(operands, true) }
func allOf(operands []*Cond) *Cond { return combine(operands, false) }

// combine builds a condition that the first operand to answer decisive settles.
func combine(operands []*Cond, decisive bool) *Cond {
	if len(operands) == 1 {
		return operands[0]
	}
	c := &Cond{holds: func(e *Env) bool {
		for _, operand := range operands {
			if operand.holds(e) == decisive {
				return decisive
			}
		}
		return !decisive
	}}
	for _, operand := range operands {
		c.needs |= operand.needs
	}
	if c.needs&needsLater != 0 {
		c.early = func(e *Env) Result { return combineEarly(e, operands, decisive) }
	}
	return c
}

func combineEarly(e *Env, operands []*Cond, decisive bool) Result {
	result := resultOf(!decisive)
	for _, operand := range operands {
		switch answer := operand.Match(e); answer {
		case resultOf(decisive):
			return answer
		case Undecided:
			result = Undecided
		default:
		}
	}
	return result
}
