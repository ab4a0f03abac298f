package main

import (
	"errors"
	"fmt"
	"strings"
)

// The kinds of test. A check has no right answer; it records a behaviour.
const (
	required = "required"
	optimal  = "optimal"
	check    = "check"
)

const minOptimalPercent = 90

// result is one test as the driver reports it.
type result struct {
	ID        string   `json:"id"`
	Kind      string   `json:"kind"`
	DependsOn []string `json:"dependsOn"`
	Passed    bool     `json:"passed"`
	Message   string   `json:"message"`
}

// failure returns why a test does not count as passed, or "" if it does. As in
// the suite's own tables, a pass counts only if all that it depends on does.
func failure(byID map[string]result, id string) string {
	r, ran := byID[id]
	switch {
	case !ran:
		return "did not run"
	case !r.Passed:
		return "failed: " + r.Message
	}
	for _, dependency := range r.DependsOn {
		if failure(byID, dependency) != "" {
			return "depends on " + dependency
		}
	}
	return ""
}

// tally is the score in one kind of test.
type tally struct {
	passed, total int
	// failures and excused hold one line for each test.
	failures, excused []string
}

func tallyKind(results []result, kind string, excuses map[string]string) tally {
	byID := make(map[string]result, len(results))
	for _, r := range results {
		byID[r.ID] = r
	}
	var t tally
	for _, r := range results {
		if r.Kind != kind {
			continue
		}
		t.total++
		switch why := failure(byID, r.ID); {
		case why == "":
			t.passed++
		case excuses[r.ID] != "":
			t.excused = append(t.excused, r.ID+": "+excuses[r.ID])
		default:
			t.failures = append(t.failures, r.ID+" "+why)
		}
	}
	return t
}

// report returns the failures and totals as text, and an error if the run misses its targets.
func report(results []result, excuses map[string]string, listChecks bool) (string, error) {
	must, should, may := tallyKind(results, required, excuses), tallyKind(results, optimal, nil), tallyKind(results, check, nil)
	var text strings.Builder
	if listChecks {
		text.WriteString(section("Checks that answer no", may.failures))
	}
	text.WriteString(section("Required tests that RFC 9111 overrules", must.excused))
	text.WriteString(section("Optimal tests that fail", should.failures))
	text.WriteString(section("Required tests that FAIL", must.failures))
	fmt.Fprintf(&text, "required  %d of %d pass, %d overruled, %d fail\n", must.passed, must.total, len(must.excused), len(must.failures))
	fmt.Fprintf(&text, "optimal   %d of %d pass (%.1f%%)\n", should.passed, should.total, 100*float64(should.passed)/float64(should.total))
	fmt.Fprintf(&text, "checks    %d of %d answer yes\n", may.passed, may.total)

	var err error
	if len(must.failures) > 0 {
		err = fmt.Errorf("required tests that fail: %d", len(must.failures))
	}
	if should.passed*100 < should.total*minOptimalPercent {
		err = errors.Join(err, fmt.Errorf("fewer than %d%% of the optimal tests pass", minOptimalPercent))
	}
	return text.String(), err
}

func section(title string, lines []string) string {
	if len(lines) == 0 {
		return ""
	}
	return title + ":\n  " + strings.Join(lines, "\n  ") + "\n\n"
}
