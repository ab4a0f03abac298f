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
			e.samples = append(e.samples, sample{cost: cost, rate: 1e6 / cost, p50: cost / 10, p99: cost / 4, fetched: cost, size: 1300})
		}
	}
	return result{scenario: s, entrants: entrants}
}

func TestSummary(t *testing.T) {
	named := func(list string) []server {
		chosen, _ := pick("server", servers, list)
		return chosen
	}
	many := scenario{name: "many", baseline: &smallHit, baselineRatio: 1.25}
	pair := []server{{name: "old", role: subject}, {name: "new", role: subject}}
	films := measured(scenario{name: "films", traffic: viewing, peerRatio: 1}, named("larder,nginx"), []float64{400, 400}, []float64{500, 500})
	for i, used := range []float64{120, 70} {
		films.entrants[0].samples[i].gauges = []gauge{limited("memory", used, 112), minor("trifle", 1)}
	}
	tests := []struct {
		name    string
		results []result
		rows    []string
		absent  string
	}{
		{
			name: "peers and a baseline",
			results: []result{
				measured(smallHit, named("larder,nginx,haproxy,floor"),
					[]float64{40, 8, 10}, []float64{80, 24, 30}, []float64{40, 16, 15}, []float64{8, 8, 8}),
				measured(many, servers, []float64{12}, []float64{8}),
			},
			rows: []string{
				"| scenario | Larder | nginx | HAProxy | floor | ratio | target |",
				"| `hit-1k` | 10.0 | 30.0 | 16.0 | 8.00 | **1.50 (1.25–1.75)** | ≥2 |",
				"| `many` | CPU, over `hit-1k` | **1.50 (1.50–1.50)** | ≤1.25 |",
				"| `hit-1k` | 100000; 1.00, 2.50 | HAProxy 62500; 1.60, 4.00 | 1.50 (1.25–1.75) | |",
			},
			absent: "| `many` | 12.0",
		},
		{
			name:    "two builds",
			results: []result{measured(smallHit, pair, []float64{10, 20, 12}, []float64{9, 16, 18})},
			rows:    []string{"| `hit-1k` new | CPU, over old | 0.90 (0.85–1.20) | |"},
			absent:  "old | CPU",
		},
		{
			name:    "ranges and limits",
			results: []result{films},
			rows: []string{
				"| `films` | 400 | 500 | 1.25 (1.25–1.25) | ≥1 |",
				"| `films` | origin bytes, over nginx | 0.80 (0.80–0.80) | ≤1 |",
				"| `films` | memory | **120** | ≤112 |",
			},
			absent: "trifle",
		},
		{
			name: "durable writes",
			results: []result{
				measured(scenario{name: "sync", traffic: durableWrites, rateRatio: 1}, servers, []float64{20, 40}, []float64{10, 20}),
			},
			rows:   []string{"| `sync` | writes/s, over Redis | **0.50 (0.50–0.50)** | ≥1 |"},
			absent: "per request",
		},
	}
	for _, test := range tests {
		report := formatSummary(test.results)
		for _, row := range test.rows {
			if !strings.Contains(unpadded(report), row) {
				t.Errorf("%s: no row %q in\n%s", test.name, row, report)
			}
		}
		if strings.Contains(unpadded(report), test.absent) {
			t.Errorf("%s: unwanted %q in\n%s", test.name, test.absent, report)
		}
	}
}

func TestDetailsNeedNoLarder(t *testing.T) {
	report := formatDetails(measured(smallHit, []server{{name: "a", role: peer}, {name: "b", role: peer}}, []float64{20}, []float64{10}))
	if row := "| b | 10.0 (10.0–10.0) | 0.50 (0.50–0.50) | 100000 | 1.00 | 2.50 | 124 |"; !strings.Contains(unpadded(report), row) {
		t.Errorf("no row %q in\n%s", row, report)
	}
}

func unpadded(text string) string { return strings.Join(strings.Fields(text), " ") }

func TestMarkdownTableAlignsByCharacter(t *testing.T) {
	const want = "| µs  | b     |\n| --- | ---   |\n| 1   | wider |\n"
	if got := markdownTable([]string{"µs", "b"}, [][]string{{"1", "wider"}}); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
