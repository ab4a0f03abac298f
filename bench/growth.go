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

// studyGrowth gives the factor by which each cost grows when a job is ten times the size.
func studyGrowth(ctx context.Context, r *rig, s scenario) (string, error) {
	var rows [][]string
	ours := slices.DeleteFunc(slices.Clone(r.servers), func(srv server) bool { return srv.role != subject })
	for _, srv := range ours {
		for _, d := range dimensions(s.keys) {
			factors, err := r.growthFactors(ctx, srv, d)
			if err != nil {
				return "", fmt.Errorf("%s, %s: %w", s, srv, err)
			}
			job := fmt.Sprintf("%d %s", d.usual, d.name)
			if len(ours) > 1 {
				job += ", " + srv.name
			}
			rows = append(rows, append([]string{job}, factors...))
		}
	}
	return markdownTable([]string{"ten times", "CPU per request", "CPU to fill", "CPU to reload", "memory"}, rows), nil
}

// growthFactors has the two sizes take turns. Starting and filling, reloading and peak memory are measured once.
func (r *rig) growthFactors(ctx context.Context, srv server, d dimension) (_ []string, err error) {
	pair := []*entrant{{server: srv, scenario: d.at(d.usual)}, {server: srv, scenario: d.at(growthFactor * d.usual)}}
	for _, e := range pair {
		if e.trial, err = r.startTrial(ctx, srv, e.scenario); err != nil {
			return nil, fmt.Errorf("%s: %w", e.scenario, err)
		}
		defer e.trial.close()
	}
	if err := takeTurns(ctx, pair, r.rounds); err != nil {
		return nil, err
	}
	var once [2][3]float64
	for i, e := range pair {
		peakMiB, err := residentMiB(procFS, e.trial.pid, "VmHWM")
		if err != nil {
			return nil, err
		}
		reload, err := e.trial.reloadCost(ctx)
		if err != nil {
			return nil, e.trial.withLog(err)
		}
		once[i] = [3]float64{e.trial.filledAt.Seconds(), reload.Seconds(), peakMiB}
	}
	factors := []string{pair[1].over(pair[0], cost).String()}
	for i, usual := range once[0] {
		factors = append(factors, threeDigits(once[1][i]/usual))
	}
	return factors, nil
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
