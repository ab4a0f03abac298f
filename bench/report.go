package main

import (
	"fmt"
	"slices"
	"strings"
)

// formatSummary returns the tables that have rows, as docs/benchmarks.md shows them.
func formatSummary(results []result) string {
	var sections []string
	add := func(title, table string) {
		if table != "" {
			sections = append(sections, "### "+title+"\n\n"+table)
		}
	}
	add("CPU per request", costTable(results))
	add("Other ratios", ratioTable(results))
	add("Throughput and latency", latencyTable(results))
	add("Memory and pauses", gaugeTable(results))
	for _, res := range results {
		add(res.scenario.title, res.table)
	}
	return strings.Join(sections, "\n")
}

// costTable has a row for each build of Larder that met a peer or the floor.
func costTable(results []result) string {
	var others []server
	header := []string{"scenario", "Larder"}
	for _, srv := range servers {
		if srv.role != subject && !srv.redis && slices.ContainsFunc(results, func(res result) bool { return res.find(srv) != nil }) {
			others, header = append(others, srv), append(header, srv.title)
		}
	}
	var rows [][]string
	for res, ours := range builds(results) {
		if res.scenario.latencyOnly || !slices.ContainsFunc(others, func(srv server) bool { return res.find(srv) != nil }) {
			continue
		}
		row := []string{res.label(ours), threeDigits(ours.median(cost))}
		for _, srv := range others {
			cell := ""
			if e := res.find(srv); e != nil {
				cell = threeDigits(e.median(cost))
			}
			row = append(row, cell)
		}
		verdict := []string{"", ""}
		if best := res.cheapestPeer(ours); best != nil {
			ratio := best.over(ours, cost)
			verdict = res.scenario.peerRatio.cells(ratio.median, ratio.String())
		}
		rows = append(rows, append(row, verdict...))
	}
	return markdownTable(append(header, "ratio", "target"), rows)
}

func ratioTable(results []result) string {
	var rows [][]string
	for res, ours := range builds(results) {
		s := res.scenario
		add := func(name string, other *entrant, f figure, cells func(float64, string) []string) {
			ratio := ours.over(other, f)
			rows = append(rows, append([]string{res.label(ours), name}, cells(ratio.median, ratio.String())...))
		}
		if ours.baseline != nil {
			add("CPU, over `"+s.baseline.name+"`", ours.baseline, cost, s.baselineRatio.cells)
		}
		if best := res.fastestPeer(ours); best != nil && s.traffic == durableWrites {
			add("writes/s, over "+best.server.title, best, rate, s.rateRatio.cells)
		}
		if best := res.cheapestPeer(ours); best != nil && s.traffic == viewing {
			add("origin bytes, over "+best.server.title, best, fetched, atMost(1).cells)
		}
		if first := res.withRole(subject)[0]; ours != first && s.timed() {
			add("CPU, over "+first.server.name, first, cost, atMost(0).cells)
			add("requests/s, over "+first.server.name, first, rate, atLeast(0).cells)
		}
	}
	return markdownTable([]string{"scenario", "Larder's", "ratio", "target"}, rows)
}

func latencyTable(results []result) string {
	speed := func(e *entrant) string {
		return fmt.Sprintf("%.0f; %s, %s", e.median(rate), threeDigits(e.median(p50)), threeDigits(e.median(p99)))
	}
	var rows [][]string
	for res, ours := range builds(results) {
		if !res.scenario.latency && !res.scenario.latencyOnly {
			continue
		}
		against := []string{"", "", ""}
		if best := res.fastestPeer(ours); best != nil {
			ratio := ours.over(best, rate)
			against = append([]string{best.server.title + " " + speed(best)}, res.scenario.rateRatio.cells(ratio.median, ratio.String())...)
		}
		rows = append(rows, append([]string{res.label(ours), speed(ours)}, against...))
	}
	return markdownTable([]string{"scenario", "requests/s; median, p99 ms", "fastest peer", "ratio of requests/s", "target"}, rows)
}

// gaugeTable gives the worst round of each of Larder's gauges, but for the minor ones.
func gaugeTable(results []result) string {
	var rows [][]string
	for res, ours := range builds(results) {
		for _, g := range ours.worstGauges() {
			if !g.minor {
				rows = append(rows, append([]string{res.label(ours), g.name}, g.limit.cells(g.value, threeDigits(g.value))...))
			}
		}
	}
	return markdownTable([]string{"scenario", "figure", "measured", "target"}, rows)
}

// formatDetails returns every server's own figures in one scenario.
func formatDetails(res result) string {
	var figures, gauges [][]string
	for _, e := range res.entrants {
		name := e.server.name
		if e.scenario.name != res.scenario.name {
			name += " in " + e.scenario.name
		}
		if res.scenario.timed() {
			figures = append(figures, []string{
				name, spreadOf(e.rounds(cost)).String(), e.over(res.entrants[0], cost).String(),
				fmt.Sprintf("%.0f", e.median(rate)), threeDigits(e.median(p50)), threeDigits(e.median(p99)),
				threeDigits(e.median(func(s sample) float64 { return s.rate * s.size / mib })),
			})
		}
		for _, g := range e.worstGauges() {
			if !g.own || e.server.role == subject {
				gauges = append(gauges, []string{name, g.name, threeDigits(g.value)})
			}
		}
	}
	tables := []string{
		markdownTable([]string{"server", "CPU µs", "over the first", "requests/s", "median ms", "p99 ms", "MiB/s"}, figures),
		markdownTable([]string{"server", "figure", "worst round"}, gauges),
	}
	return strings.Join(slices.DeleteFunc(tables, func(table string) bool { return table == "" }), "\n")
}
