package acl

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// call is a sample or a converter with its arguments, such as hdr(host,1).
type call struct {
	name string
	args []string
}

// arg returns "" for an argument that was left out.
func (c call) arg(at int) string {
	if at < len(c.args) {
		return c.args[at]
	}
	return ""
}

func (c call) checkArgs(most int) error {
	switch {
	case len(c.args) <= most:
		return nil
	case most == 0:
		return fmt.Errorf("%q takes no argument; remove the parentheses", c.name)
	}
	return fmt.Errorf("%q has %d arguments and takes at most %d; remove %q", c.name, len(c.args), most, c.args[most])
}

// splitCalls cuts the first word of a test into its sample and the converters after it.
func splitCalls(text string) ([]call, error) {
	var calls []call
	for rest, more := text, true; more; {
		end := strings.IndexAny(rest+",", "(,")
		c := call{name: rest[:end]}
		rest = rest[end:]
		if inside, open := strings.CutPrefix(rest, "("); open {
			var closed bool
			if inside, rest, closed = strings.Cut(inside, ")"); !closed {
				return nil, fmt.Errorf(`%q lacks its ")"; close it, with no space inside`, text)
			}
			if inside != "" {
				c.args = strings.Split(inside, ",")
			}
		}
		calls = append(calls, c)
		if rest, more = strings.CutPrefix(rest, ","); !more && rest != "" {
			return nil, fmt.Errorf(`%q has %q after its ")"; put a space before a pattern, or a comma before a converter`, text, rest)
		}
	}
	return calls, nil
}

// compileCriterion compiles the first word of a test. The sample's method is the one that applies without -m.
func (s *Scope) compileCriterion(text string) (sample, error) {
	calls, err := splitCalls(text)
	if err != nil {
		return sample{}, err
	}
	k, ok := keywords[calls[0].name]
	if !ok {
		return sample{}, unknownSample(calls[0].name)
	}
	if err := calls[0].checkArgs(k.maxArgs); err != nil {
		return sample{}, err
	}
	smp, err := k.build(s, calls[0])
	if err != nil {
		return sample{}, err
	}
	for _, converter := range calls[1:] {
		if smp, err = convert(smp, converter); err != nil {
			return sample{}, err
		}
	}
	if k.method != methodUnset {
		smp.method = k.method
		if len(calls) > 1 {
			// HAProxy silently drops a shorthand's method after a converter. Either reading would surprise someone.
			smp.method = methodUnset
		}
	}
	return smp, nil
}

func unknownSample(name string) error {
	if strings.HasPrefix(name, "!") {
		return fmt.Errorf(`%q is negated inside the test; put the "!" before the brace or the ACL's name`, name)
	}
	return unknown("sample", name, slices.Collect(maps.Keys(keywords)), "docs/conditions.md lists the samples")
}
