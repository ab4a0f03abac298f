// Package server joins listeners, loops and the proxy into a running process.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"sync"
	"syscall"
	"time"

	"larder/internal/config"
	"larder/internal/live"
	"larder/internal/manager"
	"larder/internal/proxy"
	"larder/netpoll"
)

const (
	// reservedFiles are left for logs, disk files, loops and name lookups.
	reservedFiles = 64
	// drainPoll is how often a drain looks whether it is over.
	drainPoll = 20 * time.Millisecond
)

type server struct {
	config    *config.Config
	log       *slog.Logger
	listeners []*netpoll.Listener
	loops     []*netpoll.Loop
	desks     map[*netpoll.Loop]*desk
	manager   *manager.Manager // nil if it is off
	running   sync.WaitGroup
}

// Run serves cfg until ctx ends, and then drains. It calls ready with the listeners' addresses once they accept.
func Run(ctx context.Context, cfg *config.Config, log *slog.Logger, ready func(addresses []string)) (err error) {
	s := &server{config: cfg, log: log, desks: map[*netpoll.Loop]*desk{}}
	defer s.closeListeners()
	if err := s.listen(); err != nil {
		return err
	}
	p, err := proxy.New(cfg, maxConnections(cfg), log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, p.Close()) }()
	rules, err := live.Open(ctx, cfg, manager.Target{Proxy: p}, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rules.Close()) }()
	if cfg.Manager != nil {
		s.manager = manager.New(cfg, p, rules, log)
		p.SetManager(s.manager)
	}
	defer s.stopLoops()
	failed, err := s.startLoops(p)
	if err != nil {
		return err
	}
	ready(s.serve())
	select {
	case err = <-failed:
		s.closeListeners()
	case <-ctx.Done():
		s.drain()
	}
	return err
}

// maxConnections allows each client a connection to an origin as well.
func maxConnections(cfg *config.Config) int {
	if cfg.Server.MaxConnections > 0 {
		return cfg.Server.MaxConnections
	}
	limit := syscall.Rlimit{Cur: 1024}
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // the runtime has raised it as far as it may
	return max((int(min(limit.Cur, 1<<30))-reservedFiles)/2, 1)
}

func (s *server) listen() error {
	for _, c := range s.config.Listeners {
		var addr net.Addr = &net.UnixAddr{Net: "unix", Name: c.Bind.Addr}
		if c.Bind.Network == "tcp" {
			var err error
			if addr, err = net.ResolveTCPAddr("tcp", c.Bind.Addr); err != nil {
				return fmt.Errorf("listen on %s: %w", c.Bind, err)
			}
		}
		ln, err := netpoll.Listen(addr)
		if err != nil {
			return err
		}
		s.listeners = append(s.listeners, ln)
	}
	return nil
}

func (s *server) startLoops(p *proxy.Proxy) (<-chan error, error) {
	count := s.config.Server.Loops
	if count == 0 {
		count = runtime.GOMAXPROCS(0)
	}
	failed := make(chan error, count)
	room := &waitingRoom{size: int64(maxConnections(s.config))}
	for range count {
		loop, err := netpoll.NewLoop(s.log)
		if err != nil {
			return nil, err
		}
		if s.config.Server.Batch {
			loop.Batch()
		}
		s.loops = append(s.loops, loop)
		s.desks[loop] = newDesk(loop, p.NewWorker(loop), s.config, room, s.log)
		s.running.Go(func() {
			if err := loop.Run(); err != nil {
				failed <- err
			}
		})
	}
	return failed, nil
}

func (s *server) serve() (addresses []string) {
	for i, ln := range s.listeners {
		ln.Serve(s.loops, func(c *netpoll.Conn) { s.desks[c.Loop()].accept(c, s.config.Listeners[i]) })
		addresses = append(addresses, config.Address{Network: ln.Addr().Network(), Addr: ln.Addr().String()}.String())
	}
	for _, address := range addresses {
		s.log.Info("listening", "address", address)
	}
	return addresses
}

func (s *server) closeListeners() {
	for _, ln := range s.listeners {
		ln.Close()
	}
}

func (s *server) stopLoops() {
	for _, loop := range s.loops {
		loop.Stop()
	}
	s.running.Wait()
}

// drain lets the responses and tunnels under way finish, for as long as the configuration allows.
// The manager's own listener stays open, so that a health check learns why the others have closed.
func (s *server) drain() {
	if s.manager != nil {
		s.manager.Drain()
	}
	for i, ln := range s.listeners {
		if s.manager == nil || s.config.Listeners[i] != s.config.Manager.Listener {
			ln.Close()
		}
	}
	s.log.Info("draining", "limit", s.config.Server.DrainTimeout)
	s.onEachLoop(func(l *netpoll.Loop) { s.desks[l].drain() })
	for deadline := time.Now().Add(s.config.Server.DrainTimeout); ; time.Sleep(drainPoll) {
		open, lingering := 0, 0
		s.onEachLoop(func(l *netpoll.Loop) { open, lingering = open+s.desks[l].open(), lingering+l.Lingering() })
		if open+lingering == 0 {
			return
		}
		if time.Now().After(deadline) {
			s.log.Warn("drain_timeout has passed; cutting what is left", "connections", open)
			s.onEachLoop(func(l *netpoll.Loop) { s.desks[l].abort() })
			return
		}
	}
}

// onEachLoop runs f on one loop after another.
func (s *server) onEachLoop(f func(*netpoll.Loop)) {
	for _, l := range s.loops {
		done := make(chan struct{})
		if l.Post(func() { defer close(done); f(l) }) {
			<-done
		}
	}
}
