package main

import (
	"context"
	"fmt"
	"os"
	"time"
)

// stepTimeout is for a fill or a round.
const stepTimeout = 30 * time.Minute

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
	cost     float64 // CPU microseconds per request, or per MiB of ranges
	rate     float64 // requests a second
	p50, p99 float64 // milliseconds
	size     float64 // bytes per response
	fetched  float64 // the origin's bytes per byte of ranges
	gauges   []gauge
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
		srv = srv.under("taskset", "-c", fmt.Sprintf("%d,%d", r.serverCore, r.loadCore))
	}
	if s.noUring {
		if srv, err = srv.withoutUring(); err != nil {
			return nil, err
		}
	}
	if t.process, err = startServer(ctx, r.serverCore, srv, t.site); err != nil {
		return nil, err
	}
	t.emptyMiB = familyMiB(procFS, t.pid)
	if err := t.warm(ctx); err != nil {
		defer t.close()
		return nil, t.withLog(fmt.Errorf("filling the cache: %w", err))
	}
	if srv.strays {
		if err := confineThreads(t.pid, only(r.serverCore)); err != nil {
			t.close()
			return nil, fmt.Errorf("pinning its threads: %w", err)
		}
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
	at.Cache, at.MemoryMiB, at.Gzip, at.SkippedRules = !s.tcp, s.memoryMiB(), s.gzip, s.skippedRules
	at.DiskMiB, at.DiskOnly, at.Evicting, at.Slices = s.diskMiB, s.diskOnly, s.traffic == viewing, s.ranged()
	if at.Values, at.Manager = s.keyValue(), s.purging() || s.traffic == counted; at.Values {
		t.body = valueBody(s.size)
	}
	at.TCP, at.H2, at.NoPush = s.tcp, s.streams > 0, s.pipeline == 0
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
		if t.scenario.size >= mib && t.site.Cache {
			return t.watchedRound(ctx)
		}
		return t.requestRound(ctx)
	}
}
