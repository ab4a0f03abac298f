package main

import (
	"fmt"
	"slices"
	"strings"
)

// formatReport returns the Markdown tables: costs side by side, ratios, then the details.
func formatReport(results []result) string {
	sections := []string{"### Server CPU per request, in microseconds\n\n" + costTable(results)}
	if rows := ratioRows(results); len(rows) > 0 {
		sections = append(sections, "### Ratios of CPU per request\n\n"+
			markdownTable([]string{"scenario", "ratio", "value", "target", "met"}, rows))
	}
	sections = append(sections, "### Spread, throughput and latency\n\n"+detailTable(results))
	return strings.Join(sections, "\n")
}

func costTable(results []result) string {
	header := []string{"scenario (connections)"}
	for _, res := range results {
		for _, e := range res.contenders() {
			if !slices.Contains(header, e.server.name) {
				header = append(header, e.server.name)
			}
		}
	}
	var rows [][]string
	for _, res := range results {
		row := slices.Repeat([]string{"-"}, len(header))
		row[0] = fmt.Sprintf("%s (%d)", res.scenario, res.scenario.connections)
		for _, e := range res.contenders() {
			row[slices.Index(header, e.server.name)] = threeDigits(e.cost())
		}
		rows = append(rows, row)
	}
	return markdownTable(header, rows)
}

func detailTable(results []result) string {
	var rows [][]string
	for _, res := range results {
		for _, e := range res.entrants {
			name := e.server.name
			if e.scenario.name != res.scenario.name {
				name += " in " + e.scenario.name
			}
			costs := e.sorted(func(s sample) float64 { return s.cost })
			rows = append(rows, []string{
				res.scenario.name, name,
				fmt.Sprintf("%s (%s to %s)", threeDigits(median(costs)), threeDigits(costs[0]), threeDigits(costs[len(costs)-1])),
				fmt.Sprintf("%.0f", median(e.sorted(func(s sample) float64 { return s.rate }))),
				threeDigits(median(e.sorted(func(s sample) float64 { return s.p99 }))),
				fmt.Sprintf("%.0f", median(e.sorted(func(s sample) float64 { return s.size }))),
			})
		}
	}
	return markdownTable([]string{"scenario", "server", "CPU µs (least to most)", "requests/s", "p99 ms", "bytes/response"}, rows)
}

// ratioRows compares each build of Larder with whatever else was measured.
func ratioRows(results []result) [][]string {
	var rows [][]string
	for _, res := range results {
		s := res.scenario
		add := func(over, under string, value float64, verdict []string) {
			rows = append(rows, append([]string{s.name, over + " / " + under, fmt.Sprintf("%.3f", value)}, verdict...))
		}
		builds := res.withRole(subject)
		for _, ours := range builds {
			name := ours.server.name
			if best := cheapest(res.withRole(peer)); best != nil {
				value := best.cost() / ours.cost()
				add("best peer ("+best.server.name+")", name, value, verdict("at least", s.minPeerRatio, value >= s.minPeerRatio))
			}
			if least := cheapest(res.withRole(floor)); least != nil {
				value := ours.cost() / least.cost()
				add(name, "floor", value, verdict("at most", s.maxFloorRatio, value <= s.maxFloorRatio))
			}
			if ours.baseline != nil {
				value := ours.cost() / ours.baseline.cost()
				add(name, "its "+s.baseline.name, value, verdict("at most", s.maxBaselineRatio, value <= s.maxBaselineRatio))
			}
			if first := builds[0]; ours != first {
				add(name, first.server.name, ours.cost()/first.cost(), noTarget)
			}
		}
	}
	return rows
}

var noTarget = []string{"-", "-"}

// verdict returns a ratio's "target" and "met" cells.
func verdict(bound string, target float64, met bool) []string {
	if target == 0 {
		return noTarget
	}
	answer := "**no**"
	if met {
		answer = "yes"
	}
	return []string{fmt.Sprintf("%s %.2f", bound, target), answer}
}

// contenders leaves out the entrants that only provide a baseline.
func (r result) contenders() []*entrant {
	return slices.DeleteFunc(slices.Clone(r.entrants), func(e *entrant) bool { return e.scenario.name != r.scenario.name })
}

func (r result) withRole(want role) []*entrant {
	return slices.DeleteFunc(r.contenders(), func(e *entrant) bool { return e.server.role != want })
}

func cheapest(entrants []*entrant) (best *entrant) {
	for _, e := range entrants {
		if best == nil || e.cost() < best.cost() {
			best = e
		}
	}
	return best
}

func (e *entrant) cost() float64 { return median(e.sorted(func(s sample) float64 { return s.cost })) }

func (e *entrant) sorted(figure func(sample) float64) []float64 {
	values := make([]float64, len(e.samples))
	for i, s := range e.samples {
		values[i] = figure(s)
	}
	slices.Sort(values)
	return values
}

func median(sorted []float64) float64 {
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// threeDigits shows zero as a dash: it is wrk's answer when it has no percentile.
func threeDigits(value float64) string {
	switch {
	case value == 0:
		return "-"
	case value < 10:
		return fmt.Sprintf("%.2f", value)
	case value < 100:
		return fmt.Sprintf("%.1f", value)
	default:
		return fmt.Sprintf("%.0f", value)
	}
}

// markdownTable pads its columns, so that it also reads well in a terminal.
func markdownTable(header []string, rows [][]string) string {
	rows = append([][]string{header, slices.Repeat([]string{"---"}, len(header))}, rows...)
	widths := make([]int, len(header))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], len([]rune(cell)))
		}
	}
	var table []byte
	for _, row := range rows {
		for i, cell := range row {
			table = fmt.Appendf(table, "| %-*s ", widths[i], cell)
		}
		table = append(table, "|\n"...)
	}
	return string(table)
}
