package main

import (
	"fmt"
	"strings"
	"testing"
)

// optimals returns ten optimal tests, of which the first so many pass.
func optimals(passing int) []result {
	results := make([]result, 10)
	for i := range results {
		results[i] = result{ID: fmt.Sprint("optimal-", i), Kind: optimal, Passed: i < passing}
	}
	return results
}

func TestReport(t *testing.T) {
	excuses := map[string]string{"old": "the RFC says otherwise"}
	tests := []struct {
		name    string
		results []result
		want    string
		ok      bool
	}{
		{"90% is enough", optimals(9), "optimal   9 of 10 pass (90.0%)", true},
		{"80% is not", optimals(8), "optimal-8 failed", false},
		{"a required test fails", append(optimals(10), result{ID: "a", Kind: required, Message: "from cache"}), "a failed: from cache", false},
		{"an overruled one fails", append(optimals(10), result{ID: "old", Kind: required}), "0 of 1 pass, 1 overruled, 0 fail", true},
		{"a check answers no", append(optimals(10), result{ID: "c", Kind: check}), "checks    0 of 1", true},
		{"a dependency fails two steps away", append(optimals(9),
			result{ID: "c", Kind: check, Passed: true, DependsOn: []string{"optimal-9"}},
			result{ID: "a", Kind: required, Passed: true, DependsOn: []string{"c"}}), "a depends on c", false},
		{"a dependency did not run", append(optimals(10),
			result{ID: "a", Kind: required, Passed: true, DependsOn: []string{"b"}}), "a depends on b", false},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			text, err := report(tt.results, excuses, false)
			if (err == nil) != tt.ok || !strings.Contains(text, tt.want) {
				t.Errorf("error %v, want ok = %v and %q in:\n%s", err, tt.ok, tt.want, text)
			}
		})
	}
}
