package main

import (
	"context"
	"fmt"
	"log"
)

// A result is one scenario's measurements.
type result struct {
	scenario scenario
	entrants []*entrant
}

// An entrant is a server under one load, with a sample for each round.
type entrant struct {
	server   server
	scenario scenario
	baseline *entrant // the same server in the scenario's baseline
	samples  []sample
}

func entrantsFor(s scenario, candidates []server) []*entrant {
	var entrants []*entrant
	for _, srv := range candidates {
		if !s.admits(srv) {
			continue
		}
		e := &entrant{server: srv, scenario: s}
		entrants = append(entrants, e)
		if s.baseline != nil {
			e.baseline = &entrant{server: srv, scenario: *s.baseline}
			entrants = append(entrants, e.baseline)
		}
	}
	return entrants
}

// runScenario lets the entrants take turns, with another going first in each
// round, so that a machine whose speed drifts favours none of them.
func (r *rig) runScenario(ctx context.Context, s scenario) (result, error) {
	entrants := entrantsFor(s, r.servers)
	for round := range r.rounds {
		for turn := range entrants {
			e := entrants[(round+turn)%len(entrants)]
			got, err := r.runTrial(ctx, e.server, e.scenario)
			if err != nil {
				return result{}, fmt.Errorf("%s, %s: %w", e.scenario, e.server, err)
			}
			e.samples = append(e.samples, got)
			log.Printf("round %d/%d  %-10s %-8s %8.2f µs %9.0f/s", round+1, r.rounds, e.scenario, e.server, got.cost, got.rate)
		}
	}
	return result{s, entrants}, nil
}
