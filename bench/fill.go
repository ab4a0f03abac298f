package main

import (
	"cmp"
	"context"
	"sync"
	"time"
)

const (
	warmUp          = 300 * time.Millisecond
	fillConnections = 64 // a server takes the misses of one connection in turn, so depth alone leaves it waiting
	fillDepth       = 16
)

func (t *trial) warm(ctx context.Context) (err error) {
	switch t.scenario.traffic {
	case viewing:
		err = t.fillByViewing(ctx)
	case diskRanges:
		err = t.fillWithTitles(ctx)
	case valueReads, valueWrites:
		err = t.plantValue(ctx)
	case durableWrites:
		_, err = t.rig.onLoadCore(ctx, t.durableRound)
		return err
	case handshakes:
		return t.fill(ctx)
	case crowded:
		err = t.warmCrowd(ctx)
	default:
		err = cmp.Or(t.fill(ctx), t.fillVariants(ctx))
	}
	if err != nil {
		return err
	}
	used, err := readCPU(procFS, t.pid)
	t.filledAt = used.since(cpuReading{})
	if err == nil && t.scenario.timed() && t.scenario.traffic != crowded {
		_, err = t.runLoad(ctx, warmUp, t.unusedKeys())
	}
	return err
}

func (t *trial) fill(ctx context.Context) error { return t.fetchKeys(ctx, 1, t.scenario.keysToFill()) }

// fetchKeys checks every body.
func (t *trial) fetchKeys(ctx context.Context, first, total int) error {
	errs := make([]error, min(fillConnections, total))
	var workers sync.WaitGroup
	for i := range errs {
		workers.Go(func() { errs[i] = t.fillRange(ctx, first+total*i/len(errs), first-1+total*(i+1)/len(errs)) })
	}
	workers.Wait()
	return cmp.Or(errs...)
}

func (t *trial) fillRange(ctx context.Context, first, last int) error {
	c, err := t.dial(ctx)
	if err != nil {
		return err
	}
	defer c.close()
	for key := first; key <= last; key += fillDepth {
		targets := make([]string, min(fillDepth, last-key+1))
		for i := range targets {
			targets[i] = t.scenario.target(key + i)
		}
		if _, err := t.fetchChecked(c, targets); err != nil {
			return err
		}
	}
	return nil
}
