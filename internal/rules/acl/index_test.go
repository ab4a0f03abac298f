package acl

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestSubstringsAgreeWithALookAtEachPattern(t *testing.T) {
	text := func(most int) *rapid.Generator[string] {
		return rapid.StringOfN(rapid.SampledFrom([]rune("aab\x00é")), 0, most, -1)
	}
	rapid.Check(t, func(t *rapid.T) {
		s := newSubstrings(rapid.SliceOf(text(11)).Draw(t, "patterns"))
		for _, value := range append(rapid.SliceOfN(text(40), 10, 10).Draw(t, "values"), s.patterns...) {
			found := make([]bool, len(s.patterns))
			s.any([]byte(value), func(at int32) bool {
				found[at] = true
				return false
			})
			for at, p := range s.patterns {
				if found[at] != strings.Contains(value, p) {
					t.Fatalf("%q in %q: %v", p, value, found[at])
				}
			}
		}
	})
}

func TestARegexpIndexAgreesWithItsExpressions(t *testing.T) {
	pieces := []string{
		"a", "ks", "K", "\u212a", "ſ", "é", `\x{fffd}`, "(?i)", "(?i:sk)", ".", "^", "$", "|", "[ab]", "[Kk]", "b?", "(ab)*", "(ab)+", "(ka){0,2}", "(ka){2}",
		"(ak|sb)", "(ak|)", "(ak|b*)", `\b`,
	}
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			r := regexp.MustCompile(strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 1, 4).Draw(t, "pieces"), ""))
			x := newRegexpIndex([]*regexp.Regexp{r})
			for range 20 {
				letters := rapid.SampledFrom([]string{"a", "b", "k", "s", "K", "S", "\u212a", "ſ", "é", "É", "\xff", "ab", "ka"})
				value := []byte(strings.Join(rapid.SliceOfN(letters, 0, 6).Draw(t, "value"), ""))
				if got := x.test(new(Env), value); got != r.Match(value) {
					t.Fatalf("%q on %q: %v", r, value, got)
				}
			}
		}
	})
}

func TestALongListCostsAValueFewSearches(t *testing.T) {
	var patterns []string
	for n := range 200_000 {
		patterns = append(patterns, fmt.Sprintf("%x-probe", n*7919))
	}
	s, value, searches := newSubstrings(patterns), []byte("/shop/products/category/shoes/item-123456.html"), 0
	for at := range value {
		if s.mayStart(value[at:]) {
			searches++
		}
	}
	if searches > 5 {
		t.Errorf("%d searches", searches)
	}
}

func TestExpressionsAreFiledUnderWhatSetsThemApart(t *testing.T) {
	var expressions []*regexp.Regexp
	for n := range 1000 {
		expressions = append(expressions, regexp.MustCompile(fmt.Sprintf(`^/wp-content/plugins/[a-z]+/(v%d|release%[1]d)\.(php|js)$`, n)))
	}
	x := newRegexpIndex(expressions)
	if len(x.unfiled) > 0 || slices.ContainsFunc(x.filed, func(list []*regexp.Regexp) bool { return len(list) > 1 }) {
		t.Errorf("%d are not filed, and the others under %d literals", len(x.unfiled), len(x.filed))
	}
	e, value := new(Env), []byte("/wp-content/plugins/shop/main.js")
	if allocs := testing.AllocsPerRun(10, func() { x.test(e, value) }); allocs > 0 {
		t.Errorf("%v allocations", allocs)
	}
}

func TestIntervalsAgreeWithALookAtEach(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var list intervals
		for _, low := range rapid.SliceOf(rapid.Int64Range(0, 40)).Draw(t, "starts") {
			list = append(list, interval{low, low + rapid.Int64Range(0, 9).Draw(t, "length")})
		}
		set := slices.Clone(list).merged()
		for n := int64(-1); n < 52; n++ {
			if set.contains(n) != slices.ContainsFunc(list, func(i interval) bool { return i.low <= n && n <= i.high }) {
				t.Fatalf("%d in %v, merged as %v", n, list, set)
			}
		}
	})
}
