package main

import (
	"strings"
	"testing"
)

// measured gives the entrants of a scenario their costs, in order.
func measured(s scenario, candidates []server, costs ...[]float64) result {
	entrants := entrantsFor(s, candidates)
	for i, e := range entrants {
		for _, cost := range costs[i] {
			e.samples = append(e.samples, sample{cost: cost, rate: 1e6 / cost, p99: cost / 4, size: 1300})
		}
	}
	return result{scenario: s, entrants: entrants}
}

func TestReport(t *testing.T) {
	many := scenario{name: "many", connections: 8, baseline: &smallHit, maxBaselineRatio: 1.25}
	builds := []server{{name: "old", role: subject}, {name: "new", role: subject}}
	tests := []struct {
		name    string
		results []result
		rows    []string
		absent  string
	}{
		{
			name: "all servers",
			results: []result{
				measured(smallHit, servers, []float64{40, 8, 10}, []float64{20}, []float64{125}, []float64{14, 16}, []float64{8}),
				measured(many, servers, []float64{12}, []float64{8}),
			},
			rows: []string{
				"| scenario (connections) | larder | nginx | varnish | haproxy | floor |",
				"| hit-1k (256) | 10.0 | 20.0 | 125 | 15.0 | 8.00 |",
				"| many (8) | 12.0 | - | - | - | - |",
				"| hit-1k | best peer (haproxy) / larder | 1.500 | at least 1.50 | yes |",
				"| hit-1k | larder / floor | 1.250 | at most 1.10 | **no** |",
				"| many | larder / its hit-1k | 1.500 | at most 1.25 | **no** |",
				"| hit-1k | larder | 10.0 (8.00 to 40.0) | 100000 | 2.50 | 1300 |",
				"| many | larder in hit-1k | 8.00 (8.00 to 8.00) | 125000 | 2.00 | 1300 |",
			},
			absent: "many | best peer",
		},
		{
			name:    "two builds",
			results: []result{measured(smallHit, builds, []float64{10, 20, 12}, []float64{9, 16, 18})},
			rows:    []string{"| hit-1k | new / old, round by round (quartiles 0.800 and 1.500) | 0.900 | - | - |"},
			absent:  "old / old",
		},
		{
			name: "ranges and limits",
			results: []result{{scenario: scenario{name: "films", traffic: viewing, minPeerRatio: 1}, entrants: []*entrant{
				{server: builds[0], scenario: scenario{name: "films"}, samples: []sample{
					{cost: 400, rate: 50, size: 2 * mib, fetched: 0.25, diskMiB: 500, gauges: []gauge{{"memory", 120, 112}}},
					{cost: 400, rate: 50, size: 2 * mib, fetched: 0.25, diskMiB: 510, gauges: []gauge{{"memory", 70, 112}}},
				}},
				{server: server{name: "nginx", role: peer}, scenario: scenario{name: "films"}, samples: []sample{{cost: 500, fetched: 0.5}}},
			}}},
			rows: []string{
				"| films | old | 400 (400 to 400) | 100 | 0.250 | 510 |",
				"| films | best peer (nginx) / old | 1.250 | at least 1.00 | yes |",
				"| films | origin bytes: old / nginx | 0.500 | under 1.00 | yes |",
				"| films | old | memory | 120 | at most 112.00 | **no** |",
			},
			absent: "per request",
		},
		{
			name:    "one peer",
			results: []result{measured(smallHit, []server{{name: "nginx", role: peer}}, []float64{20})},
			rows:    []string{"| hit-1k (256) | 20.0 |"},
			absent:  "Ratios",
		},
	}
	for _, test := range tests {
		report := formatReport(test.results)
		unpadded := strings.Join(strings.Fields(report), " ")
		for _, row := range test.rows {
			if !strings.Contains(unpadded, row) {
				t.Errorf("%s: no row %q in\n%s", test.name, row, report)
			}
		}
		if strings.Contains(unpadded, test.absent) {
			t.Errorf("%s: unwanted %q in\n%s", test.name, test.absent, report)
		}
	}
}

func TestMarkdownTableAlignsByCharacter(t *testing.T) {
	const want = "| µs  | b     |\n| --- | ---   |\n| 1   | wider |\n"
	if got := markdownTable([]string{"µs", "b"}, [][]string{{"1", "wider"}}); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
