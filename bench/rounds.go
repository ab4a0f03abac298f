package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"time"
)

// An entrant is a server under one load, with a sample for each round.
type entrant struct {
	server   server
	scenario scenario
	baseline *entrant // the same server in the scenario's baseline
	trial    *trial
	samples  []sample
}

func entrantsFor(s scenario, candidates []server) []*entrant {
	var entrants []*entrant
	for _, srv := range candidates {
		if !s.admits(srv) {
			continue
		}
		e := &entrant{server: srv, scenario: s.facing(srv)}
		entrants = append(entrants, e)
		if s.baseline != nil {
			e.baseline = &entrant{server: srv, scenario: *s.baseline}
			entrants = append(entrants, e.baseline)
		}
	}
	return entrants
}

func (r *rig) runScenario(ctx context.Context, s scenario) (_ result, err error) {
	began := time.Now()
	defer func() {
		// The other scenarios' results must outlive a bug in this one.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s: panic: %v\n%s", s, cause, debug.Stack())
		}
		log.Printf("%s took %.0f s", s, time.Since(began).Seconds())
	}()
	if s.study != nil {
		table, err := s.study(ctx, r, s)
		return result{scenario: s, table: table}, err
	}
	entrants := entrantsFor(s, r.servers)
	for _, e := range entrants {
		log.Printf("filling    %-10s %s", e.scenario, e.server)
		if e.trial, err = r.startTrial(ctx, e.server, e.scenario); err != nil {
			return result{}, fmt.Errorf("%s, %s: %w", e.scenario, e.server, err)
		}
		defer e.trial.close()
	}
	res := result{scenario: s, entrants: entrants}
	if r.profile != "" {
		perf, err := r.startProfile(ctx, res.withRole(subject)[0].trial.pid)
		if err != nil {
			return result{}, fmt.Errorf("perf: %w", err)
		}
		defer perf.stop()
	}
	if !s.timed() {
		return res, takeTurns(ctx, entrants, 1)
	}
	return res, takeTurns(ctx, entrants, r.rounds)
}

// takeTurns has another entrant go first in each round, so that a machine whose
// speed drifts favours none of them.
func takeTurns(ctx context.Context, entrants []*entrant, rounds int) error {
	for round := range rounds {
		for turn := range entrants {
			e := entrants[(round+turn)%len(entrants)]
			got, err := e.trial.runRound(ctx, round)
			if err != nil {
				return fmt.Errorf("%s, %s: %w", e.scenario, e.server, e.trial.withLog(err))
			}
			e.samples = append(e.samples, got)
			if e.scenario.timed() {
				log.Printf("round %d/%d  %-10s %-8s %8.2f µs %9.0f/s", round+1, rounds, e.scenario, e.server, got.cost, got.rate)
			}
		}
	}
	return nil
}

// startProfile returns once perf is recording. It runs on the load's core, and
// a server that waits for its turn adds next to nothing to the profile.
func (r *rig) startProfile(ctx context.Context, pid int) (*process, error) {
	earlier, _ := os.Stat(r.profile) // perf sets such a file aside
	args := []string{"record", "-g", "--pid", strconv.Itoa(pid), "--output", r.profile}
	perf, err := startProcess(ctx, r.loadCore, "perf", args, nil, filepath.Join(r.dir, "perf.log"))
	if err != nil {
		return nil, err
	}
	err = perf.await(ctx, "record", func(context.Context) bool {
		file, err := os.Stat(r.profile)
		return err == nil && file.Size() > 0 && (earlier == nil || file.ModTime().After(earlier.ModTime()))
	})
	if err != nil {
		perf.stop()
		return nil, perf.withLog(err)
	}
	return perf, nil
}
