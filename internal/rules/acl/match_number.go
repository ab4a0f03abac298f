package acl

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sort"
	"strconv"
	"strings"
)

// interval includes both its ends.
type interval struct{ low, high int64 }

type intervals []interval

// merged sorts the list in place, and joins the intervals that overlap.
func (set intervals) merged() intervals {
	slices.SortFunc(set, func(a, b interval) int { return cmp.Compare(a.low, b.low) })
	apart := set[:0]
	for _, i := range set {
		if last := len(apart) - 1; last >= 0 && i.low <= apart[last].high {
			apart[last].high = max(apart[last].high, i.high)
		} else {
			apart = append(apart, i)
		}
	}
	return apart
}

// contains is for a merged list.
func (set intervals) contains(n int64) bool {
	at := sort.Search(len(set), func(at int) bool { return set[at].high >= n })
	return at < len(set) && set[at].low <= n
}

var (
	operators = []string{"eq", "ge", "gt", "le", "lt"}
	// mistakenOperators are those of other languages, with what to write here.
	mistakenOperators = map[string]string{
		"=": "eq", "==": "eq", ">=": "ge", ">": "gt", "<=": "le", "<": "lt",
		"!=": `"!" before the test`, "ne": `"!" before the test`,
	}
)

// parseIntervals reads numbers and ranges. An operator applies to every number after it, up to the next operator;
// in a file it applies to its own line.
func parseIntervals(patterns []pattern) (intervals, error) {
	var set intervals
	for len(patterns) > 0 {
		first := patterns[0]
		words := strings.Fields(first.text)
		for patterns = patterns[1:]; first.file == "" && len(patterns) > 0; patterns = patterns[1:] {
			words = append(words, strings.Fields(patterns[0].text)...)
		}
		var err error
		if set, err = appendIntervals(set, words); err != nil {
			return nil, first.blame(err)
		}
	}
	return set.merged(), nil
}

func appendIntervals(set intervals, words []string) (intervals, error) {
	if len(words) == 0 {
		return nil, notANumber("")
	}
	operator := "eq"
	for at, text := range words {
		if slices.Contains(operators, text) {
			if operator = text; at+1 == len(words) || slices.Contains(operators, words[at+1]) {
				return nil, fmt.Errorf(`%q needs a number after it, as in "%s 100"`, text, text)
			}
			continue
		}
		i, err := parseInterval(operator, text)
		if err != nil {
			return nil, err
		}
		set = append(set, i)
	}
	return set, nil
}

func parseInterval(operator, text string) (interval, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		i, err := parseRange(text)
		if err == nil && operator != "eq" {
			err = fmt.Errorf("%q cannot be applied to the range %q; give one or the other", operator, text)
		}
		return i, err
	}
	switch {
	case operator == "eq":
		return interval{n, n}, nil
	case operator == "ge":
		return interval{n, math.MaxInt64}, nil
	case operator == "le":
		return interval{math.MinInt64, n}, nil
	case operator == "gt" && n < math.MaxInt64:
		return interval{n + 1, math.MaxInt64}, nil
	case operator == "lt" && n > math.MinInt64:
		return interval{math.MinInt64, n - 1}, nil
	}
	return interval{}, fmt.Errorf("no 64-bit number is %s %s; use a smaller one", operator, text)
}

// parseRange reads LOW:HIGH, where either end may be left out, or LOW-HIGH.
func parseRange(text string) (interval, error) {
	low, high, ok := strings.Cut(text, ":")
	if !ok {
		low, high, ok = strings.Cut(text, "-")
		ok = ok && low != ""
	}
	i := interval{math.MinInt64, math.MaxInt64}
	if !ok || !parseBound(low, &i.low) || !parseBound(high, &i.high) {
		return i, notANumber(text)
	}
	if i.low > i.high {
		return i, fmt.Errorf("the range %q runs backwards; write %s:%s", text, high, low)
	}
	return i, nil
}

func parseBound(text string, bound *int64) bool {
	n, err := strconv.ParseInt(text, 10, 64)
	if err == nil {
		*bound = n
	}
	return err == nil || text == ""
}

func notANumber(text string) error {
	if meant, ok := mistakenOperators[text]; ok {
		return fmt.Errorf("%q is not an operator; write %s", text, meant)
	}
	return unknown("number or operator", text, operators, "write a whole number, a range such as 200:299, or eq, ge, gt, le or lt and a number")
}

// leadingInteger reads text as HAProxy does: a sign and as many digits as follow, 0 with none. It saturates, so that
// a client cannot wrap a huge number around to a small one.
func leadingInteger(text []byte) int64 {
	sign := int64(1)
	if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		if text[0] == '-' {
			sign = -1
		}
		text = text[1:]
	}
	var n int64
	for _, c := range text {
		if !isDigit(c) {
			break
		}
		digit := int64(c - '0')
		if n > (math.MaxInt64-digit)/10 {
			return sign * math.MaxInt64
		}
		n = n*10 + digit
	}
	return sign * n
}
