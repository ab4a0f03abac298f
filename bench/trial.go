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
	stepTimeout     = 30 * time.Minute // for a fill or a round
	fillConnections = 64               // a server takes the misses of one connection in turn, so depth alone leaves it waiting
	fillDepth       = 16
	keyRangeSize    = 1_000_000_000 // more keys than one run of wrk can use
)

// A trial is a server that stays up, with its cache filled, for all the rounds of a scenario.
type trial struct {
	*process
	rig       *rig
	server    server
	scenario  scenario
	site      site
	body      []byte
	keyRanges int

	emptyMiB  float64       // resident before anything was stored
	filledAt  time.Duration // the CPU time that starting and filling took
	idleBytes float64       // what an idle connection added to the resident memory
}

// A sample is one round's figures.
type sample struct {
	cost    float64 // CPU microseconds per request, or per MiB of ranges
	rate    float64 // requests a second
	p99     float64 // milliseconds
	size    float64 // bytes per response
	fetched float64 // the origin's bytes per byte of ranges
	diskMiB float64 // the most that the cache's files took
	gauges  []gauge
}

// startTrial returns a server that is ready to be measured. The caller must close it.
func (r *rig) startTrial(ctx context.Context, srv server, s scenario) (_ *trial, err error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	t := &trial{rig: r, server: srv, scenario: s}
	if err := t.prepareSite(ctx); err != nil {
		return nil, err
	}
	if s.twoLoops {
		srv = srv.onBoth(r.serverCore, r.loadCore)
	}
	if t.process, err = startServer(ctx, r.serverCore, srv, t.site); err != nil {
		return nil, err
	}
	t.emptyMiB = familyMiB(procFS, t.pid)
	if err := t.warm(ctx); err != nil {
		defer t.close()
		return nil, t.withLog(fmt.Errorf("filling the cache: %w", err))
	}
	return t, nil
}

func (t *trial) prepareSite(ctx context.Context) (err error) {
	s, origin, at := t.scenario, t.rig.origin, &t.site
	var object reply
	if s.ranged() {
		err = origin.publishLibrary(s.titles)
	} else {
		object, err = origin.publish(ctx, s)
	}
	if err != nil {
		return origin.withLog(fmt.Errorf("origin: %w", err))
	}
	if *at, err = t.rig.newSite(ctx, t.server); err != nil {
		return err
	}
	t.body = object.body
	at.Origin, at.OriginHead, at.Body = origin.address, object.head(), string(object.body)
	at.AccessLog, at.TwoLoops, at.OtherRoutes = s.accessLog, s.twoLoops, s.otherRoutes
	if s.traffic == crowded {
		// nginx closes idle connections once fifteen sixteenths of its places are taken.
		at.Connections = s.connections + spareFiles
		if err := allowFiles(at.Connections); err != nil {
			return err
		}
	}
	at.Cache, at.MemoryMiB, at.Gzip, at.SkippedRules = s.traffic != uncached, s.memoryMiB(), s.gzip, s.skippedRules
	at.DiskMiB, at.DiskOnly, at.Evicting = s.diskMiB, s.traffic == diskRanges, s.traffic == viewing
	if at.Values, at.Manager = s.keyValue(), s.purging() || s.traffic == counted; at.Values {
		t.body = valueBody(s.size)
	}
	at.TCP, at.H2 = s.tcp, s.streams > 0
	if s.tls {
		at.Certificate = t.rig.certificatePath()
	}
	if s.traffic == hoarded {
		at.Env = traceCollector
	}
	if s.traffic == pooledPages {
		at.Cache = false
		if at.Memcached, err = t.rig.storePage(ctx, s.path(), t.body); err != nil {
			return fmt.Errorf("memcached: %w", err)
		}
	}
	return nil
}

func (t *trial) close() {
	t.stop()
	_ = os.RemoveAll(t.site.Dir)
}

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

func (t *trial) runRound(ctx context.Context, round int) (sample, error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	switch t.scenario.traffic {
	case viewing, diskRanges:
		return t.rangeRound(ctx, round)
	case restarted:
		return t.restart(ctx)
	case hoarded:
		return t.weigh(ctx)
	case valueReads, valueWrites:
		return t.valueRound(ctx)
	case durableWrites:
		return t.rig.onLoadCore(ctx, t.durableRound)
	case handshakes:
		return t.rig.onLoadCore(ctx, t.handshakeRound)
	case crowded:
		return t.rig.onLoadCore(ctx, t.crowdRound)
	case counted:
		return t.countAllocations(ctx)
	case clustered:
		return t.rig.onLoadCore(ctx, t.clusterRound)
	case purged, purgedOnDisk:
		return t.rig.onLoadCore(ctx, t.purgeRound)
	default:
		return t.requestRound(ctx)
	}
}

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
	if t.scenario.traffic == valueWrites {
		bodySize = 0 // the answer to a write is little more than a head
	}
	if err := m.check(t.scenario, bodySize, m.originRequests); err != nil {
		return sample{}, err
	}
	return m.per(float64(m.requests)), nil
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
		p99:  m.p99.Seconds() * 1e3,
		size: float64(m.bytes) / float64(m.requests),
	}
}

// unusedKeys returns the start of a range of keys that the server has not seen.
func (t *trial) unusedKeys() int {
	t.keyRanges++
	return t.keyRanges * keyRangeSize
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

// inspect looks at the server as the load left it: bodies are right, and a repeated
// request is a hit unless caching is off. It returns the size of a body on the wire.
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
