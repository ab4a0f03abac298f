// Package server joins listeners, loops and the proxy into a running process.
package server

import (
	"cmp"
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"larder/internal/base/budget"
	"larder/internal/config"
	"larder/internal/control/cluster"
	"larder/internal/control/daemon"
	"larder/internal/control/handover"
	"larder/internal/control/live"
	"larder/internal/control/manager"
	"larder/internal/control/setup"
	"larder/internal/front"
	"larder/internal/observe/logs"
	"larder/netpoll"
)

const (
	// reservedFiles are left for logs, loops and name lookups.
	reservedFiles = 64
	// The zones' segments may keep one in diskFileShare of the open files, and at most maxDiskFiles.
	diskFileShare = 8
	maxDiskFiles  = 8192
	// filesPerDisk are left for a zone's directory, and for the files that its writer and readers open for a moment.
	filesPerDisk = 12
	// streamCallShare: one in so many open files may be an origin connection that an HTTP/2 client has beyond its first.
	streamCallShare = 4
)

// Options are what a server is given by the command that runs it.
type Options struct {
	Config *config.Config
	// Load reads the configuration again. It is nil if that has no file.
	Load func() (*config.Config, error)
	Logs *logs.Logs
	// Version is the binary's, for the metrics.
	Version string
	// Signals brings SIGHUP, SIGUSR1 and SIGUSR2. It may be nil.
	Signals <-chan os.Signal
	// Predecessor is the process to take over from, if an upgrade has started this one.
	Predecessor *handover.Predecessor
	// Ready, if set, is called with the listeners' addresses once they accept.
	Ready func(addresses []string)
}

type server struct {
	load        func() (*config.Config, error)
	log         *logs.Logs
	loops       []*netpoll.Loop
	running     sync.WaitGroup
	failed      chan error // with room for every loop
	dispatchers map[*netpoll.Loop]*front.Dispatcher
	room        budget.Budget
	proxy       *setup.Proxy
	rules       *live.Rules
	version     string
	node        *cluster.Node // nil without a cluster
	process     *daemon.Process
	yielded     *atomic.Bool // set for good when the present setups are sealed

	// mu makes reloads, the steps of an upgrade and the start of a drain take turns.
	mu        sync.Mutex
	config    *config.Config
	ports     []*port          // by the listener's index
	manager   *manager.Manager // nil if it is off
	draining  bool
	setup     *setup.Setup
	upgrading bool
}

// Run serves until ctx ends or a successor has taken over, and then drains.
func Run(ctx context.Context, o Options) (err error) {
	s := &server{load: o.Load, log: o.Logs, version: o.Version, config: new(config.Config), dispatchers: map[*netpoll.Loop]*front.Dispatcher{}}
	defer func() { err = errors.Join(err, s.stop()) }()
	if err := s.start(ctx, o.Config, o.Predecessor); err != nil {
		return err
	}
	if o.Ready != nil {
		o.Ready(s.addresses())
	}
	for {
		select {
		case err := <-s.failed:
			return err
		case signal := <-o.Signals:
			if signal != syscall.SIGUSR2 {
				s.obey(ctx, signal)
			} else if replaced, err := s.upgrade(ctx, o.Signals); err != nil {
				return err
			} else if replaced {
				s.drain()
				return nil
			}
		case <-ctx.Done():
			s.process.Stopping()
			s.drain()
			return nil
		}
	}
}

func (s *server) start(ctx context.Context, cfg *config.Config, from *handover.Predecessor) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken, err := s.claimPorts(cfg, from)
	if err != nil {
		return err
	}
	if err := s.settle(cfg, from); err != nil {
		return err
	}
	if err := s.startLoops(&cfg.Server); err != nil {
		return err
	}
	s.proxy = setup.New(s.loops, s.log, openFiles()/streamCallShare)
	s.proxy.LimitDiskFiles(diskFiles())
	for i, loop := range s.loops {
		s.dispatchers[loop] = front.NewDispatcher(s.proxy.Worker(i), &s.room, s.log.Logger)
	}
	s.rules = live.New(s.log.Logger)
	if from != nil {
		return s.succeed(ctx, cfg, from, taken)
	}
	setup, err := s.proxy.Prepare(cfg, maxConnections(cfg))
	if err != nil {
		return err
	}
	if err := s.open(ctx, setup, nil); err != nil {
		return err
	}
	s.announce()
	return nil
}

// open puts in force a setup that follows no other, with the changes to its rules that an upgrade carries.
func (s *server) open(ctx context.Context, setup *setup.Setup, changes []byte) error {
	s.yielded = new(atomic.Bool)
	s.newNode(setup)
	m := s.managerFor(setup)
	if err := s.rules.Resume(ctx, setup.Config(), manager.Target{Setup: setup}, changes); err != nil {
		return errors.Join(err, setup.Abandon())
	}
	if err := s.startNode(ctx, setup.Config()); err != nil {
		return err
	}
	s.switchTo(setup, m, s.ports)
	return nil
}

func (s *server) obey(ctx context.Context, signal os.Signal) {
	switch signal {
	case syscall.SIGHUP:
		_ = s.Reload(ctx) // it has told the log
	case syscall.SIGUSR1:
		s.reopenLogs()
	}
}

func (s *server) reopenLogs() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.log.Reopen(); err != nil {
		s.log.Error("cannot reopen a log; its old file stays in use", "error", s.process.Explain(err))
	} else {
		s.log.Info("reopened the logs")
	}
}

// maxConnections allows each client a connection to an origin as well.
func maxConnections(cfg *config.Config) int {
	if cfg.Server.MaxConnections > 0 {
		return cfg.Server.MaxConnections
	}
	forDisks := 0
	for _, z := range cfg.Zones {
		if z.Dir != "" {
			forDisks = cmp.Or(forDisks, diskFiles()) + filesPerDisk
		}
	}
	return max((openFiles()-reservedFiles-forDisks)/2, 1)
}

func diskFiles() int { return min(openFiles()/diskFileShare, maxDiskFiles) }

func openFiles() int {
	limit := syscall.Rlimit{Cur: 1024}
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // the runtime has raised it as far as it may
	return int(min(limit.Cur, 1<<30))
}

func (s *server) startLoops(cfg *config.Server) error {
	count := cmp.Or(cfg.Loops, cpus)
	spareProcessors(count, nil)
	paceCollector()
	s.failed = make(chan error, count)
	for range count {
		loop, err := netpoll.NewLoop(s.log.Logger)
		if err != nil {
			return err
		}
		if cfg.Batch {
			loop.Batch()
		}
		s.loops = append(s.loops, loop)
		s.running.Go(func() {
			if err := loop.Run(); err != nil {
				s.failed <- err
			}
		})
	}
	return nil
}

// stop undoes as much of start as has been done.
func (s *server) stop() (err error) {
	s.mu.Lock()
	s.draining = true
	closePorts(s.ports, nil)
	s.mu.Unlock()
	for _, loop := range s.loops {
		loop.Stop()
	}
	s.running.Wait()
	s.closeNode()
	if s.rules != nil {
		err = s.rules.Close()
	}
	if s.proxy != nil {
		err = errors.Join(err, s.proxy.Close())
	}
	if s.process != nil {
		s.process.Close()
	}
	return err
}

// onEachLoop runs f on one loop after another.
func (s *server) onEachLoop(f func(*front.Dispatcher)) {
	for _, l := range s.loops {
		l.Call(func() { f(s.dispatchers[l]) })
	}
}
