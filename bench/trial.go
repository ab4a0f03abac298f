package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"
)

const (
	warmUp          = time.Second
	trialTimeout    = 20 * time.Minute
	fillConnections = 16
	fillDepth       = 16
	keyRangeSize    = 1_000_000_000 // more keys than one run of wrk can use
)

// A trial is one measurement of a freshly started server.
type trial struct {
	rig       *rig
	scenario  scenario
	address   string
	body      []byte
	keyRanges int
}

// A sample is a trial's figures.
type sample struct {
	cost float64 // CPU microseconds per request
	rate float64 // requests a second
	p99  float64 // milliseconds
	size float64 // bytes per response
}

func (r *rig) runTrial(ctx context.Context, srv server, s scenario) (sample, error) {
	ctx, cancel := context.WithTimeout(ctx, trialTimeout)
	defer cancel()
	object, err := r.origin.publish(ctx, s)
	if err != nil {
		return sample{}, r.origin.withLog(fmt.Errorf("origin: %w", err))
	}
	at, err := r.newSite(ctx, srv)
	if err != nil {
		return sample{}, err
	}
	defer func() { _ = os.RemoveAll(at.Dir) }()
	at.Origin, at.OriginHead, at.Body = r.origin.address, object.head(), string(object.body)
	at.Cache, at.MemoryMiB, at.Gzip, at.SkippedRules = s.traffic != uncached, s.memoryMiB(), s.gzip, s.skippedRules

	p, err := startServer(ctx, r.serverCore, srv, at)
	if err != nil {
		return sample{}, err
	}
	defer p.stop()
	t := &trial{rig: r, scenario: s, address: at.Address, body: object.body}
	got, err := t.run(ctx, p.pid)
	if err != nil {
		return sample{}, p.withLog(err)
	}
	return got, nil
}

func (t *trial) run(ctx context.Context, pid int) (sample, error) {
	if err := t.fill(ctx); err != nil {
		return sample{}, fmt.Errorf("filling the cache: %w", err)
	}
	if _, err := t.runWrk(ctx, warmUp); err != nil {
		return sample{}, err
	}
	var load wrkResult
	var cpu time.Duration
	originRequests, err := t.rig.origin.requestsDuring(ctx, func() (err error) {
		load, cpu, err = t.measure(ctx, pid)
		return err
	})
	if err != nil {
		return sample{}, err
	}
	bodySize, err := t.inspect(ctx)
	if err != nil {
		return sample{}, err
	}
	if err := load.check(t.scenario, bodySize, originRequests); err != nil {
		return sample{}, err
	}
	requests := float64(load.requests)
	return sample{
		cost: cpu.Seconds() * 1e6 / requests,
		rate: requests / load.elapsed.Seconds(),
		p99:  load.p99.Seconds() * 1e3,
		size: float64(load.bytes) / requests,
	}, nil
}

func (t *trial) measure(ctx context.Context, pid int) (wrkResult, time.Duration, error) {
	before, err := readCPU(procFS, pid)
	if err != nil {
		return wrkResult{}, 0, err
	}
	load, err := t.runWrk(ctx, t.rig.duration)
	if err != nil {
		return wrkResult{}, 0, err
	}
	after, err := readCPU(procFS, pid)
	return load, after.since(before), err
}

// unusedKeys returns the start of a range of keys that the server has not seen.
func (t *trial) unusedKeys() int {
	t.keyRanges++
	return t.keyRanges * keyRangeSize
}

// fill fetches the scenario's keys and checks every body.
func (t *trial) fill(ctx context.Context) error {
	total := t.scenario.keysToFill()
	errs := make([]error, min(fillConnections, total))
	var workers sync.WaitGroup
	for i := range errs {
		workers.Go(func() { errs[i] = t.fillRange(ctx, 1+total*i/len(errs), total*(i+1)/len(errs)) })
	}
	workers.Wait()
	return cmp.Or(errs...)
}

func (t *trial) fillRange(ctx context.Context, first, last int) error {
	c, err := dialChecker(ctx, t.address, t.scenario.headers)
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

// inspect looks at the server as the load left it: bodies are right, and a repeated
// request is a hit unless caching is off. It returns the size of a body on the wire.
func (t *trial) inspect(ctx context.Context) (int, error) {
	s := t.scenario
	c, err := dialChecker(ctx, t.address, s.headers)
	if err != nil {
		return 0, err
	}
	defer c.close()
	key := 1
	if s.traffic == newKeys {
		key = t.unusedKeys()
	}
	targets := slices.Repeat([]string{s.target(key)}, s.depth())
	if _, err := t.fetchChecked(c, targets); err != nil {
		return 0, err
	}
	var again reply
	originRequests, err := t.rig.origin.requestsDuring(ctx, func() (err error) {
		again, err = t.fetchChecked(c, targets)
		return err
	})
	switch {
	case err != nil:
		return 0, err
	case s.traffic != uncached && originRequests > 0:
		return 0, errors.New("a repeated request reached the origin: the response is not stored")
	case again.gzipped != s.gzip:
		return 0, fmt.Errorf("unexpected Content-Encoding %q", again.header.Get("Content-Encoding"))
	}
	return again.wireSize, nil
}

// fetchChecked compares each body with the origin's, and returns the last reply.
func (t *trial) fetchChecked(c *checker, targets []string) (reply, error) {
	replies, err := c.fetch(targets...)
	if err != nil {
		return reply{}, err
	}
	for i, r := range replies {
		if !bytes.Equal(r.body, t.body) {
			return reply{}, fmt.Errorf("GET %s: the body (%d bytes) differs from the origin's (%d)", targets[i], len(r.body), len(t.body))
		}
	}
	return replies[len(replies)-1], nil
}
