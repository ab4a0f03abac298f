package server

import (
	"context"
	"fmt"

	"larder/internal/config"
	"larder/internal/control/cluster"
	"larder/internal/control/manager"
	"larder/internal/control/setup"
)

// newNode makes the member of the cluster for a setup that follows no other, if there is a cluster.
func (s *server) newNode(setup *setup.Setup) {
	if setup.Config().Cluster == nil {
		return
	}
	s.node = cluster.New(cluster.Options{
		Setup: setup, Rules: s.rules, History: s.proxy.History(), Plan: manager.Plan, Reload: s.Reload,
		Previous: s.node, Address: s.ports[0].address(), Log: s.log.Logger,
	})
}

// startNode comes between a setup's coming into force and its first request.
func (s *server) startNode(ctx context.Context, cfg *config.Config) error {
	if s.node == nil {
		s.forgetCluster(cfg)
		return nil
	}
	return s.node.Start(ctx)
}

func (s *server) forgetCluster(cfg *config.Config) {
	if err := cluster.Forget(cfg); err != nil {
		s.log.Warn("a zone keeps its position in a cluster that this server is no part of", "error", err)
	}
}

// switchRules puts the rules of a reloaded configuration in force.
func (s *server) switchRules(ctx context.Context, setup *setup.Setup) error {
	reload := func() error { return s.rules.Reload(ctx, setup.Config(), manager.Target{Setup: setup}) }
	if s.node == nil {
		s.forgetCluster(setup.Config())
		return reload()
	}
	return s.node.Switch(ctx, setup, reload)
}

// checkQueue keeps an upgrade from losing what waits for Redis.
func (s *server) checkQueue() error {
	if s.node != nil && s.node.Queued() > 0 {
		return fmt.Errorf("%d changes wait for Redis, and would be lost; upgrade when it is back", s.node.Queued())
	}
	return nil
}

// haltNode fails if changes are left in the queue. They go to the node that follows the failed upgrade.
func (s *server) haltNode() error {
	if s.node != nil {
		s.node.Halt()
	}
	return s.checkQueue()
}

func (s *server) closeNode() {
	if s.node != nil {
		s.node.Close()
	}
}
