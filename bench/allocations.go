package main

import (
	"context"
	"fmt"
	"strings"
)

const (
	countedHits = 100_000
	// allocationLimit leaves room for what reading the count allocates, and for the runtime's strays.
	allocationLimit = 0.01
)

// countAllocations reads the process's own count before and after hits on one open connection.
func (t *trial) countAllocations(ctx context.Context) (sample, error) {
	c, err := t.dial(ctx)
	if err != nil {
		return sample{}, err
	}
	defer c.close()
	before, err := allocationsSoFar(c)
	if err != nil {
		return sample{}, err
	}
	for range countedHits {
		if _, err := t.fetchChecked(c, []string{t.scenario.path()}); err != nil {
			return sample{}, err
		}
	}
	after, err := allocationsSoFar(c)
	return sample{gauges: []gauge{limited("allocations per hit", (after-before)/countedHits, allocationLimit)}}, err
}

func allocationsSoFar(c *checker) (count float64, err error) {
	profile, err := c.fetch("/larder/debug/pprof/heap?debug=1")
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(profile[0].body), "\n# Mallocs = ")
	if _, err := fmt.Sscan(rest, &count); err != nil {
		return 0, fmt.Errorf("no count of allocations in the heap profile: %w", err)
	}
	return count, nil
}
