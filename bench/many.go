package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"
)

const (
	restartLimitSeconds = 3
	heapLimitMiB        = 32
	// An object may take so many bytes beyond its content, and this share of that for rounding.
	overheadLimitBytes = 128
	roundingLimit      = 0.15
	// sampledKeys are spread evenly over a scenario's keys, from the first to the last.
	sampledKeys = 1000
)

// restart times a new process from its start until the sampled keys are hits, and then fetches every key.
func (t *trial) restart(ctx context.Context) (sample, error) {
	filledMiB, err := heldMiB(t.pid)
	if err != nil {
		return sample{}, err
	}
	t.stop()
	var took time.Duration
	var peak peaks
	misses, err := t.rig.origin.requestsDuring(ctx, func() error {
		p, err := startServer(ctx, t.rig.serverCore, t.server, t.site)
		if err != nil {
			return err
		}
		t.process = p
		stop := t.watch()
		if took, err = t.awaitHits(ctx); err == nil {
			err = t.fill(ctx)
		}
		var watchErr error
		peak, watchErr = stop()
		return errors.Join(err, watchErr)
	})
	if err != nil {
		return sample{}, err
	}
	if misses > 0 {
		return sample{}, fmt.Errorf("%d requests for %d keys reached the origin after the restart", misses, t.scenario.keys)
	}
	return sample{gauges: []gauge{
		limited("seconds until all hit", took.Seconds(), restartLimitSeconds),
		t.memoryGauge(max(filledMiB, peak.memoryMiB)),
		minor("MiB on disk", peak.diskMiB),
	}}, nil
}

// awaitHits returns the age of the process when the whole sample is stored.
func (t *trial) awaitHits(ctx context.Context) (time.Duration, error) {
	var last error
	err := t.await(ctx, "load its objects", func(ctx context.Context) bool {
		last = t.fetchSample(ctx)
		return !errors.Is(last, errStatus)
	})
	return time.Since(t.started), errors.Join(err, last)
}

// fetchSample fails with errStatus at the first key that is not stored. With
// only-if-cached, asking does not store it (RFC 9111 5.2.1.7).
func (t *trial) fetchSample(ctx context.Context) error {
	c, err := dialChecker(ctx, t.site.Address, []string{"Cache-Control: only-if-cached"})
	if err != nil {
		return err
	}
	defer c.close()
	for i := range sampledKeys {
		key := 1 + i*(t.scenario.keys-1)/(sampledKeys-1)
		if _, err := t.fetchChecked(c, []string{t.scenario.target(key)}); err != nil {
			return err
		}
	}
	return nil
}

// weigh reads the memory of a server that holds all of the scenario's objects, and again once its
// zone has overflowed: room to spare would hide memory used outside the zone.
func (t *trial) weigh(ctx context.Context) (sample, error) {
	misses, err := t.rig.origin.requestsDuring(ctx, func() error { return t.fetchSample(ctx) })
	if err == nil && misses > 0 {
		err = fmt.Errorf("%d requests reached the origin", misses)
	}
	if err != nil {
		return sample{}, fmt.Errorf("not all objects are stored: %w", err)
	}
	keys := t.scenario.keys
	fullMiB, err := residentMiB(procFS, t.pid, "VmRSS")
	if err != nil {
		return sample{}, err
	}
	overhead := t.overheadGauge((familyMiB(procFS, t.pid) - t.emptyMiB) * mib / float64(keys))
	if err := t.fetchKeys(ctx, keys+1, keys/6); err != nil {
		return sample{}, err
	}
	peakMiB, err := residentMiB(procFS, t.pid, "VmHWM")
	if err != nil {
		return sample{}, err
	}
	trace, err := os.ReadFile(t.logPath)
	if err != nil {
		return sample{}, err
	}
	return sample{gauges: []gauge{
		limited("Go heap, MiB", heapBoundMiB(string(trace)), heapLimitMiB),
		t.memoryGauge(peakMiB),
		minor("resident bytes per object", fullMiB*mib/float64(keys)),
		overhead,
	}}, nil
}

// overheadGauge takes the bytes that each object added to the resident memory, its share of the index included.
// It reads too high with few keys.
func (t *trial) overheadGauge(each float64) gauge {
	key := "GET" + t.site.url(t.scenario.target(t.scenario.keys/2))
	content := float64(len(key) + len(t.site.OriginHead) + len(t.body))
	return limited("overhead per object, bytes", each-content, atMost(overheadLimitBytes+int(roundingLimit*content)))
}
