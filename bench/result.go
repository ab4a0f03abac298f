package main

import (
	"iter"
	"slices"
)

// A result is one scenario's measurements.
type result struct {
	scenario scenario
	entrants []*entrant
	table    string // a study has this in place of entrants
}

// withRole leaves out the entrants that only provide a baseline.
func (r result) withRole(want role) []*entrant {
	return slices.DeleteFunc(slices.Clone(r.entrants), func(e *entrant) bool {
		return e.server.role != want || e.scenario.name != r.scenario.name
	})
}

// find returns nil for a server that took no part.
func (r result) find(srv server) *entrant {
	for _, e := range r.entrants {
		if e.server.name == srv.name {
			return e
		}
	}
	return nil
}

// label names the scenario, and the build if there are several.
func (r result) label(ours *entrant) string {
	label := "`" + r.scenario.name + "`"
	if len(r.withRole(subject)) > 1 {
		label += " " + ours.server.name
	}
	return label
}

// builds yields each build of Larder in each result.
func builds(results []result) iter.Seq2[result, *entrant] {
	return func(yield func(result, *entrant) bool) {
		for _, res := range results {
			for _, ours := range res.withRole(subject) {
				if !yield(res, ours) {
					return
				}
			}
		}
	}
}

func (e *entrant) worstGauges() []gauge {
	worst := slices.Clone(e.samples[0].gauges)
	for _, s := range e.samples {
		for i, g := range s.gauges {
			worst[i].value = max(worst[i].value, g.value)
		}
	}
	return worst
}
