package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"time"
)

const (
	clusterNodes      = 3
	propagationLimit  = 20 // milliseconds, for the 99th percentile
	propagationPurges = 1000
	// Each of sharedObjects is asked for so often that nearly every node meets it.
	sharedObjects, visitsPerObject = 1000, 12
)

// A fleet is the nodes of one cluster, on the server's core, and their Redis, on the load's.
type fleet struct {
	processes []*process
	dirs      []string
	nodes     []string // their addresses
}

func (f *fleet) close() {
	for _, p := range slices.Backward(f.processes) {
		p.stop()
	}
	for _, dir := range f.dirs {
		_ = os.RemoveAll(dir)
	}
}

func (f *fleet) add(ctx context.Context, r *rig, core int, srv server, like site) (address string, err error) {
	at, err := r.newSite(ctx, srv)
	if err != nil {
		return "", err
	}
	f.dirs = append(f.dirs, at.Dir)
	like.Address, like.Dir, like.Config = at.Address, at.Dir, at.Config
	p, err := startServer(ctx, core, srv, like)
	if err == nil {
		f.processes = append(f.processes, p)
	}
	return at.Address, err
}

// withFleet runs work on a new cluster.
func (t *trial) withFleet(ctx context.Context, shared bool, work func(*fleet) error) error {
	f, r, like, node := new(fleet), t.rig, t.site, t.server
	defer f.close()
	program, err := findProgram("redis-server")
	if err != nil {
		return err
	}
	redis := server{program: program, args: func(s site) []string {
		return []string{"--bind", "127.0.0.1", "--port", s.Port(), "--dir", s.Dir, "--save", ""}
	}}
	if like.Redis, err = f.add(ctx, r, r.loadCore, redis, site{}); err != nil {
		return fmt.Errorf("redis: %w", err)
	}
	if shared {
		pool, err := r.startMemcached(ctx)
		if err != nil {
			return fmt.Errorf("memcached: %w", err)
		}
		f.processes, like.Memcached = append(f.processes, pool.process), pool.address
	}
	node.config = "node.toml"
	for range clusterNodes {
		address, err := f.add(ctx, r, r.serverCore, node, like)
		if err != nil {
			return err
		}
		f.nodes = append(f.nodes, address)
	}
	return work(f)
}

// dial returns a connection to each node, which ends with ctx.
func (f *fleet) dial(ctx context.Context, headers ...string) (all []*checker, _ error) {
	for _, address := range f.nodes {
		c, err := dialChecker(ctx, address, headers)
		if err != nil {
			return nil, err
		}
		all = append(all, c)
	}
	return all, nil
}

func (t *trial) clusterRound(ctx context.Context) (sample, error) {
	var times []float64
	var alone, shared int
	err := errors.Join(
		t.withFleet(ctx, false, func(f *fleet) (err error) { times, err = t.propagate(ctx, f); return err }),
		t.withFleet(ctx, false, func(f *fleet) (err error) { alone, err = t.countFetches(ctx, f); return err }),
		t.withFleet(ctx, true, func(f *fleet) (err error) { shared, err = t.countFetches(ctx, f); return err }),
	)
	if err != nil {
		return sample{}, err
	}
	slices.Sort(times)
	return sample{gauges: []gauge{
		minor("purge everywhere, median ms", quantile(times, 0.5)),
		limited("purge everywhere, p99 ms", quantile(times, 0.99), propagationLimit),
		minor("fetches per object", float64(alone)/sharedObjects),
		limited("fetches per object, shared tier", float64(shared)/sharedObjects, 0),
	}}, nil
}

// propagate returns the milliseconds from each purge's request until every node has been seen without the object.
func (t *trial) propagate(ctx context.Context, f *fleet) (times []float64, _ error) {
	clients, err := f.dial(ctx)
	if err != nil {
		return nil, err
	}
	probes, err := f.dial(ctx, "Cache-Control: only-if-cached")
	if err != nil {
		return nil, err
	}
	target := []string{t.scenario.path()}
	for i := range propagationPurges {
		for _, c := range slices.Concat(clients, probes) {
			if _, err := t.fetchChecked(c, target); err != nil {
				return nil, err
			}
		}
		began := time.Now()
		if _, err := clients[i%len(clients)].send("PURGE", target[0], nil); err != nil {
			return nil, err
		}
		for _, probe := range probes {
			if err := awaitMiss(probe, target[0]); err != nil {
				return nil, err
			}
		}
		times = append(times, millisecondsSince(began))
	}
	return times, nil
}

func awaitMiss(probe *checker, target string) error {
	for deadline := time.Now().Add(exchangeTimeout); time.Now().Before(deadline); {
		if _, err := probe.fetch(target); errors.Is(err, errStatus) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return errors.New("a node still serves an object that has been purged")
}

// countFetches sends the same requests on every run, each to a node and for an object drawn at random.
func (t *trial) countFetches(ctx context.Context, f *fleet) (int, error) {
	clients, err := f.dial(ctx)
	if err != nil {
		return 0, err
	}
	random := rand.New(rand.NewPCG(1, 2))
	return t.rig.origin.requestsDuring(ctx, func() error {
		for _, visit := range random.Perm(sharedObjects * visitsPerObject) {
			target := fmt.Sprint(t.scenario.path(), "?key=", visit%sharedObjects)
			if _, err := t.fetchChecked(clients[random.IntN(len(clients))], []string{target}); err != nil {
				return err
			}
		}
		return nil
	})
}
