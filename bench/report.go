package main

import (
	"fmt"
	"slices"
	"strings"
)

// formatReport returns the Markdown tables that have rows: costs side by side, targets, then the details.
func formatReport(results []result) string {
	only := func(keep func(scenario) bool) []result {
		return slices.DeleteFunc(slices.Clone(results), func(res result) bool { return !keep(res.scenario) })
	}
	byRequest := only(func(s scenario) bool { return s.timed() && !s.ranged() })
	var sections []string
	add := func(title, table string) {
		if table != "" {
			sections = append(sections, "### "+title+"\n\n"+table)
		}
	}
	add("Server CPU per request, in microseconds", costTable(byRequest))
	add("Ranges", rangeTable(only(scenario.ranged)))
	add("Ratios, of CPU time unless stated",
		markdownTable([]string{"scenario", "ratio", "value", "target", "met"}, ratioRows(only(scenario.timed))))
	add("Limits", gaugeTable(results))
	for _, res := range results {
		add(res.scenario.name, res.table)
	}
	add("Spread, throughput and latency", detailTable(byRequest))
	return strings.Join(sections, "\n")
}

func rangeTable(results []result) string {
	var rows [][]string
	for _, res := range results {
		for _, e := range res.entrants {
			rows = append(rows, []string{
				res.scenario.name, e.server.name, e.costSpread(),
				fmt.Sprintf("%.0f", median(e.sorted(func(s sample) float64 { return s.rate * s.size / mib }))),
				fmt.Sprintf("%.3f", e.fetched()),
				fmt.Sprintf("%.0f", slices.Max(e.sorted(func(s sample) float64 { return s.diskMiB }))),
			})
		}
	}
	return markdownTable([]string{
		"scenario", "server", "CPU µs/MiB (least to most)", "MiB/s", "origin bytes/byte", "most MiB on disk",
	}, rows)
}

// gaugeTable gives each gauge's worst round.
func gaugeTable(results []result) string {
	var rows [][]string
	for _, res := range results {
		for _, e := range res.contenders() {
			for i, g := range e.samples[0].gauges {
				if e.server.role != subject {
					g.limit = 0
				}
				worst := slices.Max(e.sorted(func(s sample) float64 { return s.gauges[i].value }))
				row := []string{res.scenario.name, e.server.name, g.name, threeDigits(worst)}
				rows = append(rows, append(row, verdict("at most", g.limit, worst <= g.limit)...))
			}
		}
	}
	return markdownTable([]string{"scenario", "server", "figure", "value", "target", "met"}, rows)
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
			rows = append(rows, []string{
				res.scenario.name, name,
				e.costSpread(),
				fmt.Sprintf("%.0f", e.rate()),
				threeDigits(median(e.sorted(func(s sample) float64 { return s.p99 }))),
				threeDigits(median(e.sorted(func(s sample) float64 { return s.size }))),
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
				if s.traffic == durableWrites {
					add("writes a second: "+name, best.server.name, ours.rate()/best.rate(), noTarget)
				}
				if s.traffic == handshakes {
					add("handshakes a second: "+name, best.server.name, ours.rate()/best.rate(), noTarget)
				}
				if s.traffic == viewing {
					value := ours.fetched() / best.fetched()
					add("origin bytes: "+name, best.server.name, value, verdict("under", 1, value < 1))
				}
			}
			if least := cheapest(res.withRole(floor)); least != nil {
				value := ours.cost() / least.cost()
				add(name, "floor", value, verdict("at most", s.maxFloorRatio, value <= s.maxFloorRatio))
			}
			if ours.baseline != nil {
				value := ours.cost() / ours.baseline.cost()
				add(name, "its "+s.baseline.name, value, verdict("at most", s.maxBaselineRatio, value <= s.maxBaselineRatio))
				if s.twoLoops {
					add("requests a second: "+name, "its "+s.baseline.name, ours.rate()/ours.baseline.rate(), noTarget)
				}
			}
			if first := builds[0]; ours != first {
				ratios := ours.costsOver(first)
				quartiles := fmt.Sprintf(", round by round (quartiles %.3f and %.3f)", ratios[len(ratios)/4], ratios[len(ratios)*3/4])
				add(name, first.server.name+quartiles, median(ratios), noTarget)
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

// costsOver returns the ratio of each round's costs, in order. Unlike a ratio of medians, they hardly drift with the machine.
func (e *entrant) costsOver(other *entrant) []float64 {
	ratios := make([]float64, len(e.samples))
	for i, s := range e.samples {
		ratios[i] = s.cost / other.samples[i].cost
	}
	slices.Sort(ratios)
	return ratios
}

func (e *entrant) rate() float64 { return median(e.sorted(func(s sample) float64 { return s.rate })) }

func (e *entrant) costSpread() string {
	costs := e.sorted(func(s sample) float64 { return s.cost })
	return fmt.Sprintf("%s (%s to %s)", threeDigits(median(costs)), threeDigits(costs[0]), threeDigits(costs[len(costs)-1]))
}

func (e *entrant) fetched() float64 {
	return median(e.sorted(func(s sample) float64 { return s.fetched }))
}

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
	case value < 0.1:
		return fmt.Sprintf("%.3f", value)
	case value < 10:
		return fmt.Sprintf("%.2f", value)
	case value < 100:
		return fmt.Sprintf("%.1f", value)
	default:
		return fmt.Sprintf("%.0f", value)
	}
}

// markdownTable pads its columns, so that it also reads well in a terminal. Without rows it is empty.
func markdownTable(header []string, rows [][]string) string {
	if len(rows) == 0 {
		return ""
	}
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
