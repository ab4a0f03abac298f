package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"syscall"
	"time"
)

const (
	growthFactor = 10
	// reloads are averaged, as one of a short file takes little more than the server's idle work.
	reloads = 5
)

// A dimension is something that a job can have more of.
type dimension struct {
	name  string
	usual int
	grow  func(s *scenario, n int)
}

func dimensions(keys int) []dimension {
	return []dimension{
		{"objects", max(keys/2/growthFactor, 1), func(s *scenario, n int) { s.traffic, s.keys = zipfKeys, n }},
		{"rules", 100, func(s *scenario, n int) { s.skippedRules = n - 2 }},
		{"routes", 100, func(s *scenario, n int) { s.otherRoutes = n - 1 }},
		{"variants", 6, func(s *scenario, n int) { s.variants = n }},
		{"connections", crowdSize / growthFactor, func(s *scenario, n int) { s.traffic, s.connections = crowded, n }},
	}
}

func (d dimension) at(n int) scenario {
	s := scenario{name: d.name + "-" + strconv.Itoa(n), size: smallHit.size, connections: smallHit.connections, brief: true}
	d.grow(&s, n)
	return s
}

// A footprint is what a job costs, in the order of footprintNames.
type footprint [4]float64

var footprintNames = [...]string{"CPU µs per request", "CPU ms to start and fill", "CPU ms to reload", "resident MiB"}

// studyGrowth sets each job against one of ten times the size.
func studyGrowth(ctx context.Context, r *rig, s scenario) (string, error) {
	var rows [][]string
	for _, srv := range r.servers {
		if srv.role != subject {
			continue
		}
		for _, d := range dimensions(s.keys) {
			prints, err := r.footprints(ctx, srv, d.at(d.usual), d.at(growthFactor*d.usual))
			if err != nil {
				return "", fmt.Errorf("%s, %s: %w", s, srv, err)
			}
			job := fmt.Sprintf("%d to %d %s", d.usual, growthFactor*d.usual, d.name)
			rows = append(rows, append([]string{job, srv.name}, growthCells(prints[0], prints[1])...))
		}
	}
	return markdownTable(slices.Concat([]string{"job", "server"}, footprintNames[:]), rows), nil
}

func growthCells(usual, grown footprint) (cells []string) {
	for i := range usual {
		cells = append(cells, fmt.Sprintf("%.2f× (%s to %s)", grown[i]/usual[i], threeDigits(usual[i]), threeDigits(grown[i])))
	}
	return cells
}

// footprints has the jobs take turns.
func (r *rig) footprints(ctx context.Context, srv server, jobs ...scenario) (_ []footprint, err error) {
	var entrants []*entrant
	for _, job := range jobs {
		e := &entrant{server: srv, scenario: job}
		if e.trial, err = r.startTrial(ctx, srv, job); err != nil {
			return nil, fmt.Errorf("%s: %w", job, err)
		}
		defer e.trial.close()
		entrants = append(entrants, e)
	}
	if err := takeTurns(ctx, entrants, r.rounds); err != nil {
		return nil, err
	}
	var prints []footprint
	for _, e := range entrants {
		peakMiB, err := residentMiB(procFS, e.trial.pid, "VmHWM")
		if err != nil {
			return nil, err
		}
		reload, err := e.trial.reloadCost(ctx)
		if err != nil {
			return nil, e.trial.withLog(err)
		}
		prints = append(prints, footprint{e.median(cost), e.trial.filledAt.Seconds() * 1e3, reload.Seconds() * 1e3, peakMiB})
	}
	return prints, nil
}

// reloadCost is measured with the scenario's connections open, if it is about them.
func (t *trial) reloadCost(ctx context.Context) (time.Duration, error) {
	if t.scenario.traffic == crowded {
		all, err := t.gatherCrowd(ctx)
		if err != nil {
			return 0, err
		}
		defer all.disperse()
	}
	before, err := readCPU(procFS, t.pid)
	if err != nil {
		return 0, err
	}
	for done := range reloads {
		if err := syscall.Kill(t.pid, syscall.SIGHUP); err != nil {
			return 0, err
		}
		err := t.await(ctx, "reload", func(context.Context) bool {
			log, _ := os.ReadFile(t.logPath) // an unreadable log ends in a time-out
			return bytes.Count(log, []byte("msg=reloaded")) > done
		})
		if err != nil {
			return 0, err
		}
	}
	after, err := readCPU(procFS, t.pid)
	return after.since(before) / reloads, err
}

// fillVariants stores each variant that scripts/load.lua asks for.
func (t *trial) fillVariants(ctx context.Context) error {
	for variant := range t.scenario.variants {
		c, err := dialChecker(ctx, t.site.Address, []string{"X-Variant: " + strconv.Itoa(variant)})
		if err != nil {
			return err
		}
		_, err = t.fetchChecked(c, []string{t.scenario.path()})
		c.close()
		if err != nil {
			return err
		}
	}
	return nil
}
