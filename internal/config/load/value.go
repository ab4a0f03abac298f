package load

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// source is what all the values of one document share.
type source struct {
	file   string
	dir    string // where relative paths start
	errors Errors
	origin func(line int) int // for a translation: the line of the original
}

// value is one entry of a decoded document, which may be TOML or JSON. Its
// readers note a mistake and carry on with a default, so that one pass finds
// every mistake.
type value struct {
	raw    any
	set    bool
	key    string // for messages: "upstream.app.servers"
	kind   string // the key without the user's names: "upstream.servers"
	at     *place
	source *source
}

// line returns where the operator has written v.
func (v value) line() int {
	if v.source.origin != nil {
		return v.source.origin(v.at.line)
	}
	return v.at.line
}

func (v value) fail(format string, args ...any) {
	v.source.errors = append(v.source.errors,
		Error{File: v.source.file, Line: v.line(), Key: v.key, Message: fmt.Sprintf(format, args...)})
}

// refuseSet reports each of values that is present.
func refuseSet(message string, values ...value) {
	for _, v := range values {
		if v.set {
			v.fail("%s", message)
		}
	}
}

func (v value) wrongType(want string) {
	v.fail("must be %s, not %s", want, describe(v.raw))
}

func describe(raw any) string {
	switch raw := raw.(type) {
	case nil:
		return "null"
	case string:
		return "the string " + strconv.Quote(raw)
	case map[string]any:
		return "a table"
	case []any, []map[string]any:
		return "a list"
	case time.Time:
		return "a date"
	}
	return fmt.Sprint(raw)
}

// list returns the elements of v. A lone value counts as a list of one.
func (v value) list() []value {
	var items []value
	add := func(raw any) {
		item := v
		item.raw, item.at = raw, v.at.item(len(items))
		items = append(items, item)
	}
	switch raw := v.raw.(type) {
	case []any:
		for _, element := range raw {
			add(element)
		}
	case []map[string]any:
		for _, element := range raw {
			add(element)
		}
	default:
		if v.set {
			items = append(items, v)
		}
	}
	return items
}

// filledList is list where an empty one could be read as "all" or as "none".
func (v value) filledList() []value {
	items := v.list()
	if v.set && len(items) == 0 {
		v.fail("is an empty list; give it at least one entry")
	}
	return items
}

// parsed reads a string through parse, without the space around it. The result
// is false, with the zero T, if v is absent or wrong.
func parsed[T any](v value, parse func(string) (T, error)) (T, bool) {
	var zero T
	text, ok := v.raw.(string)
	if !ok {
		if v.set {
			v.wrongType("a string in quotes")
		}
		return zero, false
	}
	result, err := parse(strings.TrimSpace(text))
	if err != nil {
		v.fail("%v", err)
		return zero, false
	}
	return result, true
}

// parsedList reads each of items through parse and keeps the good ones.
func parsedList[T any](items []value, parse func(string) (T, error)) []T {
	var results []T
	for _, item := range items {
		if result, ok := parsed(item, parse); ok {
			results = append(results, result)
		}
	}
	return results
}

// choice returns the index of v among words, in any case, and otherwise def.
func (v value) choice(def int, words ...string) int {
	index, ok := parsed(v, func(text string) (int, error) {
		if index := slices.Index(words, strings.ToLower(text)); index >= 0 {
			return index, nil
		}
		return 0, fmt.Errorf("unknown value %q; %s", text, suggest(text, words))
	})
	if !ok {
		return def
	}
	return index
}

// is reports whether v is the string word, in any case.
func (v value) is(word string) bool {
	text, _ := v.raw.(string)
	return strings.EqualFold(strings.TrimSpace(text), word)
}

func (v value) asSwitch() (on, ok bool) {
	if on, ok := v.raw.(bool); ok {
		return on, true
	}
	on = v.is("on") || v.is("true")
	return on, on || v.is("off") || v.is("false")
}

func (v value) toggle(def bool) bool {
	on, ok := v.asSwitch()
	if ok {
		return on
	}
	if v.set {
		v.wrongType(`true or false (or "on" or "off")`)
	}
	return def
}

// numeral returns a number or a string as text. JSON has floats only, so 4.0 is "4".
func (v value) numeral() (string, bool) {
	switch raw := v.raw.(type) {
	case int64:
		return strconv.FormatInt(raw, 10), true
	case float64:
		if math.Abs(raw) > math.MaxInt64 {
			return fmt.Sprint(raw), true
		}
		return strconv.FormatFloat(raw, 'f', -1, 64), true
	case string:
		return raw, true
	}
	return "", false
}

func (v value) integer(def, least, most int) int {
	if !v.set {
		return def
	}
	text, _ := v.numeral()
	n, err := strconv.Atoi(strings.TrimSpace(text))
	if err != nil || n < least || n > most {
		v.wrongType(fmt.Sprintf("a whole number from %d to %d", least, most))
		return def
	}
	return n
}

// fraction reads a number that need not be whole.
func (v value) fraction(def, least, most float64) float64 {
	if !v.set {
		return def
	}
	text, _ := v.numeral()
	n, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || math.IsNaN(n) || n < least || n > most {
		v.wrongType(fmt.Sprintf("a number from %g to %.0f", least, most))
		return def
	}
	return n
}

// measure reads a number, or a string with a unit, through parse.
func measure[T any](v value, example string, parse func(string) (T, error)) (T, bool) {
	if text, ok := v.numeral(); ok {
		v.raw = text
		return parsed(v, parse)
	}
	if v.set {
		v.wrongType(example)
	}
	var zero T
	return zero, false
}

func (v value) size(def, least, most int64) int64 {
	size, ok := measure(v, `a size such as "256k"`, ParseSize)
	if !ok {
		return def
	}
	if size < least || size > most {
		v.fail("must be from %s to %s, not %s", formatSize(least), formatSize(most), formatSize(size))
		return def
	}
	return size
}

// duration reads a time that may be 0. also names what else the key takes, for messages.
func (v value) duration(def time.Duration, also string) time.Duration {
	d, ok := measure(v, `a time such as "30s"`+also, func(text string) (time.Duration, error) {
		d, err := ParseTime(text)
		if err != nil {
			err = fmt.Errorf("%w%s", err, also)
		}
		return d, err
	})
	if !ok {
		return def
	}
	return d
}

// positiveDuration is duration for keys where 0 could be read as "at once" or as "never".
func (v value) positiveDuration(def time.Duration, also string) time.Duration {
	switch d := v.duration(-1, also); {
	case d > 0:
		return d
	case d == 0:
		v.fail(`must be more than 0; write a time such as "30s"%s`, also)
	}
	return def
}

// instant reads a date and time. The offset is required, so that the file means
// the same on every machine.
func (v value) instant() time.Time {
	switch raw := v.raw.(type) {
	case time.Time:
		// The TOML library marks the forms without an offset by the name of their zone.
		if !strings.HasSuffix(raw.Location().String(), "-local") {
			return raw.UTC()
		}
	case string:
		if t, err := time.Parse(time.RFC3339, strings.Replace(strings.TrimSpace(raw), " ", "T", 1)); err == nil {
			return t.UTC()
		}
	}
	if v.set {
		v.fail("must be a date and time with an offset, as in 2026-12-24T18:00:00Z or 2026-12-24T19:00:00+01:00")
	}
	return time.Time{}
}
