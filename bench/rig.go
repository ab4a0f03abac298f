package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"
)

// A rig is what all measurements share: the programs, the origin, two cores and a directory.
type rig struct {
	*options
	dir                  string
	serverCore, loadCore int
	wrk                  string
	trust                *tls.Config // for the runner's own connections
	origin               *origin
	pages                *pageStore // nil until a scenario needs it
}

// prepare may stop half-way; close undoes however much it did.
func (r *rig) prepare(ctx context.Context) (err error) {
	if r.serverCore, r.loadCore, err = firstTwoCores(); err != nil {
		return err
	}
	if r.dir, err = os.MkdirTemp("", "larder-bench-"); err != nil {
		return err
	}
	if err := openToWorkers(r.dir); err != nil {
		return err
	}
	if err := os.CopyFS(r.dir, wrkScripts); err != nil {
		return err
	}
	if err := r.prepareTLS(); err != nil {
		return err
	}
	if err := r.obtainPrograms(ctx); err != nil {
		return err
	}
	if r.origin, err = r.startOrigin(ctx); err != nil {
		return fmt.Errorf("origin: %w", err)
	}
	return nil
}

func (r *rig) close() {
	if r.origin != nil {
		r.origin.stop()
	}
	if r.pages != nil {
		r.pages.stop()
	}
	if r.dir != "" {
		_ = os.RemoveAll(r.dir)
	}
}

func (r *rig) scriptDir() string { return filepath.Join(r.dir, "scripts") }

func (r *rig) obtainPrograms(ctx context.Context) (err error) {
	packages := map[string]string{"wrk": "wrk", "nginx": "nginx"}
	for _, srv := range r.servers {
		if srv.debian != "" {
			packages[srv.program] = srv.debian
		}
	}
	if slices.ContainsFunc(r.scenarios, func(s scenario) bool { return s.traffic == pooledPages }) {
		packages["memcached"] = "memcached"
	}
	if slices.ContainsFunc(r.scenarios, func(s scenario) bool { return s.traffic == clustered }) {
		packages["memcached"], packages["redis-server"] = "memcached", "redis-server"
	}
	if r.needsH2load() {
		packages["h2load"] = "nghttp2-client"
	}
	if r.profile != "" {
		packages["perf"] = "linux-perf"
	}
	if err := installMissing(ctx, packages); err != nil {
		return err
	}
	for i := range r.servers {
		srv := &r.servers[i]
		if srv.source != "" {
			srv.program = filepath.Join(r.dir, srv.name)
			err = buildProgram(ctx, srv.source, srv.program)
		} else {
			srv.program, err = findProgram(srv.program)
		}
		if err != nil {
			return err
		}
	}
	r.wrk, err = findProgram("wrk")
	return err
}

// newSite gives a server a directory of its own and a free port.
func (r *rig) newSite(ctx context.Context, srv server) (at site, err error) {
	if at.Address, err = freeAddress(ctx); err != nil {
		return at, err
	}
	if at.Dir, err = os.MkdirTemp(r.dir, "site-"); err != nil {
		return at, err
	}
	at.Config = filepath.Join(at.Dir, srv.config)
	return at, openToWorkers(at.Dir)
}

// openToWorkers lets nginx's workers, which give up root, read a file or directory.
func openToWorkers(path string) error { return os.Chmod(path, 0o755) }

func makeOpenDir(dir string) error { return errors.Join(os.MkdirAll(dir, 0o700), openToWorkers(dir)) }

// onLoadCore runs a round in which the runner itself is the load, and so must keep off the server's core.
func (r *rig) onLoadCore(ctx context.Context, round func(context.Context) (sample, error)) (sample, error) {
	var usual unix.CPUSet
	if err := unix.SchedGetaffinity(0, &usual); err != nil {
		return sample{}, err
	}
	if err := confineThreads(os.Getpid(), only(r.loadCore)); err != nil {
		return sample{}, err
	}
	got, err := round(ctx)
	return got, errors.Join(err, confineThreads(os.Getpid(), &usual))
}

func only(core int) *unix.CPUSet {
	var one unix.CPUSet
	one.Set(core)
	return &one
}

func confineThreads(pid int, cores *unix.CPUSet) error {
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name()) // the kernel names them by number
		err = errors.Join(err, unix.SchedSetaffinity(id, cores))
	}
	return err
}

func firstTwoCores() (first, second int, err error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return 0, 0, err
	}
	if allowed.Count() < 2 {
		return 0, 0, errors.New("two cores are needed: one for the server, and one for wrk and the origin")
	}
	var cores []int
	for core := 0; len(cores) < 2; core++ {
		if allowed.IsSet(core) {
			cores = append(cores, core)
		}
	}
	return cores[0], cores[1], nil
}
