package server

import (
	"context"
	"errors"
	"strings"
	"time"

	"larder/internal/config"
	"larder/internal/control/manager"
	"larder/internal/control/setup"
	"larder/internal/front"
)

var (
	errNoFile    = errors.New("there is no file to read: the server was configured on the command line")
	errDraining  = errors.New("the server is draining")
	errUpgrading = errors.New("an upgrade is under way")
)

// Reload puts the file's present content in force: all of it, or if there is an error, none.
func (s *server) Reload(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.reload(ctx)
	if s.proxy.CountReload(err); err != nil {
		for line := range strings.Lines(err.Error()) {
			s.log.Error("not reloaded; the old configuration stays", "error", strings.TrimSpace(line))
		}
		return err
	}
	for _, warning := range s.config.Warnings(time.Now()) {
		s.log.Warn(warning)
	}
	s.log.Info("reloaded")
	return nil
}

func (s *server) reload(ctx context.Context) error {
	switch {
	case s.load == nil:
		return errNoFile
	case s.draining:
		return errDraining
	case s.upgrading:
		return errUpgrading
	}
	s.process.Reloading()
	defer s.process.Ready()
	cfg, err := s.load()
	if err == nil {
		err = s.process.Admit(cfg)
	}
	if err != nil {
		return s.process.Explain(err)
	}
	setup, err := s.proxy.Prepare(cfg, maxConnections(cfg))
	if err != nil {
		return err
	}
	m := s.managerFor(setup)
	ports, err := s.openPorts(cfg)
	if err == nil {
		err = s.commit(ctx, cfg, setup)
	}
	if err != nil {
		closePorts(ports, s.ports)
		return errors.Join(err, setup.Abandon())
	}
	s.switchTo(setup, m, ports)
	s.onEachLoop((*front.Dispatcher).Review)
	return nil
}

// commit takes the last steps that can fail.
func (s *server) commit(ctx context.Context, cfg *config.Config, setup *setup.Setup) error {
	if err := s.log.Apply(cfg.Log); err != nil {
		return err
	}
	if err := s.switchRules(ctx, setup); err != nil {
		return errors.Join(err, s.log.Apply(s.config.Log))
	}
	return nil
}

// managerFor gives a setup its manager, if it is to have one.
func (s *server) managerFor(setup *setup.Setup) *manager.Manager {
	if setup.Config().Manager == nil {
		return nil
	}
	m := manager.New(setup.Config(), manager.Parts{Setup: setup, Rules: s.rules, Cluster: s.node, Reload: s.Reload, Log: s.log, Version: s.version})
	setup.SetManager(managerGuard{m, s.yielded})
	return m
}

// switchTo brings the rest of the server into line with a setup that has come into force.
func (s *server) switchTo(setup *setup.Setup, m *manager.Manager, ports []*port) {
	s.setup, s.config, s.manager = setup, setup.Config(), m
	spareProcessors(len(s.loops), s.config.Zones)
	s.room.SetLimit(int64(maxConnections(s.config)))
	s.onEachLoop(func(d *front.Dispatcher) { d.SetLimits(s.config.Server) })
	s.switchPorts(setup, ports)
}
