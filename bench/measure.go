package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// keyRangeSize is more keys than one run of wrk can use.
const keyRangeSize = 1_000_000_000

func (t *trial) requestRound(ctx context.Context) (sample, error) {
	m, err := t.measure(ctx, t.unusedKeys())
	if err != nil {
		return sample{}, err
	}
	bodySize, err := t.inspect(ctx)
	if err == nil && t.site.H2 {
		err = t.inspectH2(ctx)
	}
	if err != nil {
		return sample{}, err
	}
	if t.scenario.noUring && holdsRing(t.pid) {
		return sample{}, errors.New("the server has an io_uring, which should be denied")
	}
	if t.scenario.traffic == valueWrites {
		bodySize = 0 // the answer to a write is little more than a head
	}
	if err := m.check(t.scenario, bodySize, m.originRequests); err != nil {
		return sample{}, err
	}
	return m.per(float64(m.requests)), nil
}

// watchedRound also gauges the server's memory.
func (t *trial) watchedRound(ctx context.Context) (sample, error) {
	stop := t.watch()
	got, err := t.requestRound(ctx)
	peak, watchErr := stop()
	got.gauges = []gauge{t.memoryGauge(peak.memoryMiB)}
	return got, errors.Join(err, watchErr)
}

// A measurement is a run of the load, and what it cost the server and the origin.
type measurement struct {
	wrkResult
	cpu            time.Duration
	originRequests int
}

// measure includes the work that the server does for the load just after its end.
func (t *trial) measure(ctx context.Context, seed int) (m measurement, err error) {
	before, err := readCPU(procFS, t.pid)
	if err != nil {
		return m, err
	}
	m.originRequests, err = t.rig.origin.requestsDuring(ctx, func() (err error) {
		m.wrkResult, err = t.runLoad(ctx, t.scenario.roundLength(t.rig.duration), seed)
		return err
	})
	if err != nil {
		return m, err
	}
	after, err := readCPU(procFS, t.pid)
	m.cpu = after.since(before)
	return m, err
}

// per spreads the CPU time over so many units of work.
func (m measurement) per(units float64) sample {
	return sample{
		cost: m.cpu.Seconds() * 1e6 / units,
		rate: float64(m.requests) / m.elapsed.Seconds(),
		p50:  m.p50.Seconds() * 1e3,
		p99:  m.p99.Seconds() * 1e3,
		size: float64(m.bytes) / float64(m.requests),
	}
}

// unusedKeys returns the start of a range of keys that the server has not seen.
func (t *trial) unusedKeys() int {
	t.keyRanges++
	return t.keyRanges * keyRangeSize
}

// inspect looks at the server as the load left it: bodies are right, and a repeated
// request is a hit unless the rules forbid caching. It returns the size of a body on the wire.
func (t *trial) inspect(ctx context.Context) (int, error) {
	s := t.scenario
	c, err := t.dial(ctx)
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
