package main

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"syscall"
	"time"
)

const (
	idleLimitBytes = 2 << 10
	// spareFiles is what a process of the benchmark may have open besides its clients' connections.
	spareFiles = 1024
	// arrivals is how many connect before they have their hits: enough to be quick, and too few to fill a backlog.
	arrivals = 50
)

// A crowd is many connections that the runner holds itself. wrk would open them within the
// measured time, and accepting them would then be much of the cost.
type crowd []*checker

// allowFiles raises the limit of open files, for the servers too: they inherit only a limit that was set.
func allowFiles(needed int) error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	if limit.Max < uint64(needed) {
		return fmt.Errorf("%d open files are needed and %d allowed; raise ulimit -Hn", needed, limit.Max)
	}
	limit.Cur = limit.Max
	return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}

// gatherCrowd returns idle connections that have each had one hit.
func (t *trial) gatherCrowd(ctx context.Context) (crowd, error) {
	var all crowd
	for served := 0; len(all) < t.scenario.connections; {
		c, err := t.dial(ctx)
		if err == nil {
			all = append(all, c)
			if len(all)-served == arrivals || len(all) == t.scenario.connections {
				err, served = all[served:].sweep(t.scenario.path(), t.body), len(all)
			}
		}
		if err != nil {
			all.disperse()
			return nil, fmt.Errorf("with %d connections: %w", len(all), err)
		}
	}
	return all, nil
}

// disperse resets the connections, so that their ports are free for the next crowd.
func (all crowd) disperse() {
	for _, c := range all {
		if conn, ok := c.conn.(*net.TCPConn); ok {
			_ = conn.SetLinger(0)
		}
		c.close()
	}
}

// sweep has a request under way on every connection at once, and checks every body.
func (all crowd) sweep(target string, body []byte) error {
	request := []byte("GET " + target + " HTTP/1.1\r\n" + all[0].fields)
	for _, c := range all {
		if err := c.write(request); err != nil {
			return err
		}
	}
	for _, c := range all {
		r, err := c.readReply()
		if err != nil {
			return err
		}
		if !bytes.Equal(r.body, body) {
			return fmt.Errorf("GET %s: the body differs from the origin's", target)
		}
	}
	return nil
}

// warmCrowd weighs the first crowd, since a server keeps the memory for later ones. Socket buffers are not
// counted, and nginx sets most of its share aside as it starts, so compare the totals too.
func (t *trial) warmCrowd(ctx context.Context) error {
	if err := t.fill(ctx); err != nil {
		return err
	}
	before := familyMiB(procFS, t.pid)
	all, err := t.gatherCrowd(ctx)
	if err != nil {
		return err
	}
	defer all.disperse()
	t.idleBytes = (familyMiB(procFS, t.pid) - before) * mib / float64(len(all))
	return all.sweep(t.scenario.path(), t.body)
}

func (t *trial) crowdRound(ctx context.Context) (got sample, err error) {
	all, err := t.gatherCrowd(ctx)
	if err != nil {
		return got, err
	}
	defer all.disperse()
	misses, err := t.rig.origin.requestsDuring(ctx, func() (err error) {
		got, err = t.sweepForARound(all)
		return err
	})
	if err == nil && misses > 0 {
		err = fmt.Errorf("%d supposed hits reached the origin", misses)
	}
	got.gauges = []gauge{
		minor("resident MiB with every connection busy", familyMiB(procFS, t.pid)),
		limited("bytes per idle connection", t.idleBytes, idleLimitBytes),
	}
	return got, err
}

func (t *trial) sweepForARound(all crowd) (sample, error) {
	before, err := readCPU(procFS, t.pid)
	if err != nil {
		return sample{}, err
	}
	began, requests := time.Now(), 0.0
	for ; time.Since(began) < t.scenario.roundLength(t.rig.duration); requests += float64(len(all)) {
		if err := all.sweep(t.scenario.path(), t.body); err != nil {
			return sample{}, err
		}
	}
	elapsed := time.Since(began)
	after, err := readCPU(procFS, t.pid)
	return sample{cost: after.since(before).Seconds() * 1e6 / requests, rate: requests / elapsed.Seconds()}, err
}
