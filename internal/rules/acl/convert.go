package acl

import (
	"bytes"
	"fmt"
	"strconv"
)

// rewrite appends a changed copy of text to dst.
type rewrite func(dst, text []byte) []byte

// before returns a test that rewrites a value and hands it to next.
func (r rewrite) before(next textTest) textTest {
	return func(e *Env, value []byte) bool {
		mark := len(e.scratch)
		e.scratch = r(e.scratch, value)
		return e.testScratch(mark, next)
	}
}

// convert applies a converter to a sample of any type. The outcome is text.
func convert(smp sample, c call) (sample, error) {
	var change rewrite
	switch c.name {
	case "lower":
		change = AppendLower
	case "upper":
		change = appendUpper
	case "host_only":
		change = appendHostOnly
	case "url_dec":
		return urlDecoded(smp, c)
	default:
		_, err := choose("converter", c.name, []string{"lower", "upper", "host_only", "url_dec"})
		return sample{}, err
	}
	return smp.through(change.before), c.checkArgs(0)
}

func appendHostOnly(dst, authority []byte) []byte {
	if colon := bytes.LastIndexByte(authority, ':'); colon > bytes.LastIndexByte(authority, ']') {
		authority = authority[:colon]
	}
	return AppendLower(dst, authority)
}

func urlDecoded(smp sample, c call) (sample, error) {
	inForm := 0
	if len(c.args) > 0 {
		var err error
		if inForm, err = strconv.Atoi(c.args[0]); err != nil {
			return sample{}, fmt.Errorf(`url_dec cannot take %q; write url_dec(1) to read every "+" as a space`, c.args[0])
		}
	}
	decode := rewrite(func(dst, text []byte) []byte { return appendURLDecoded(dst, text, inForm != 0) })
	stage := func(next textTest) textTest {
		decoded := decode.before(next)
		return func(e *Env, value []byte) bool { return wellEscaped(value) && decoded(e, value) }
	}
	if smp.normalised {
		// The path is decoded already, and a second pass would read "%2541" as "A".
		stage = func(next textTest) textTest { return next }
	}
	if name := smp.variable; name != "" {
		// So is a variable that holds the path.
		decoding := stage
		stage = func(next textTest) textTest {
			decoded := decoding(next)
			return func(e *Env, value []byte) bool {
				if e.formOf(name) == DecodedPath {
					return next(e, value)
				}
				return decoded(e, value)
			}
		}
	}
	converted := smp.through(stage)
	converted.normalised, converted.form, converted.variable = false, Decoded, ""
	return converted, c.checkArgs(1)
}

// wellEscaped reports whether every '%' starts an escape. HAProxy drops a value in which one does not.
func wellEscaped(text []byte) bool {
	for at, c := range text {
		if _, ok := escapeAt(text, at); c == '%' && !ok {
			return false
		}
	}
	return true
}

// appendURLDecoded reads '+' as a space in a form, and otherwise only after a question mark.
func appendURLDecoded(dst, text []byte, inForm bool) []byte {
	if !inForm {
		query := bytes.IndexByte(text, '?')
		if query < 0 {
			query = len(text)
		}
		dst, text = appendUnescaped(dst, text[:query]), text[query:]
	}
	for {
		piece, rest, more := cutByte(text, '+')
		if dst = appendUnescaped(dst, piece); !more {
			return dst
		}
		dst, text = append(dst, ' '), rest
	}
}
