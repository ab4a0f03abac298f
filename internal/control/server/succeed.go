package server

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"time"

	"larder/internal/config"
	"larder/internal/control/daemon"
	"larder/internal/control/handover"
	"larder/internal/control/live"
	"larder/internal/control/setup"
	"larder/internal/origin/group"
	"larder/netpoll"
)

// indexLimit is how long new connections are kept waiting for the disks' indexes, without which they would miss.
const indexLimit = 300 * time.Millisecond

// claimPorts opens the first ports. It returns the indexes of those of the predecessor that are among them.
func (s *server) claimPorts(cfg *config.Config, from *handover.Predecessor) (taken []int, err error) {
	if from != nil {
		if err := s.borrowPorts(cfg, from.Listeners); err != nil {
			return nil, err
		}
	}
	ports, err := s.openPorts(cfg)
	if err != nil {
		return nil, err
	}
	for i, p := range s.ports {
		if slices.Contains(ports, p) {
			taken = append(taken, i)
		}
	}
	closePorts(s.ports, ports)
	s.ports = ports
	return taken, nil
}

// borrowPorts makes the predecessor's listeners the ones in force, so that cfg takes them over as it would in a reload.
func (s *server) borrowPorts(cfg *config.Config, offered []handover.Listener) error {
	for i, o := range offered {
		ln, err := netpoll.Adopt(o.FD)
		if err != nil {
			return err
		}
		was := &config.Listener{Index: i, Name: o.Name, Bind: config.Address{Network: o.Network, Addr: o.Bind}}
		if at := slices.IndexFunc(cfg.Listeners, func(l *config.Listener) bool { return fullAddress(l.Bind) == was.Bind }); at >= 0 {
			was.Bind = cfg.Listeners[at].Bind
		}
		if o.Manager {
			s.config.Manager = &config.Manager{Listener: was}
		}
		s.ports, s.config.Listeners = append(s.ports, &port{Listener: ln, borrowed: true}), append(s.config.Listeners, was)
	}
	return nil
}

func fullAddress(a config.Address) config.Address {
	if full, err := filepath.Abs(a.Addr); a.Network == "unix" && err == nil {
		a.Addr = full
	}
	return a
}

// succeed has the predecessor yield, and serves in its place.
func (s *server) succeed(ctx context.Context, cfg *config.Config, from *handover.Predecessor, taken []int) error {
	if damage, err := live.Check(cfg); err != nil {
		return err
	} else if len(damage) > 0 { // the predecessor has the rules, of which there may be no copy, or an old one
		return errors.New("rules.json is damaged; reload first, which writes it anew from the rules in force")
	}
	inherited, err := from.Prepared(ctx, taken)
	if err != nil {
		return err
	}
	setup, err := s.proxy.Prepare(cfg, maxConnections(cfg))
	if err != nil {
		return err
	}
	for _, u := range cfg.Upstreams {
		for name, word := range inherited.Servers[u.Name] {
			if state, known := group.ParseState(word); known {
				setup.Upstream(u.Index).SetState(name, state)
			}
		}
	}
	awaitIndexes(ctx, setup)
	if err := s.open(ctx, setup, inherited.Rules); err != nil {
		return err
	}
	for _, p := range s.ports {
		p.borrowed = false
	}
	s.announce()
	from.Serving()
	return nil
}

func awaitIndexes(ctx context.Context, setup *setup.Setup) {
	ctx, cancel := context.WithTimeout(ctx, indexLimit)
	defer cancel()
	setup.AwaitIndexes(ctx)
}

// settle applies the settings of the process, now that the sockets are open.
func (s *server) settle(cfg *config.Config, from *handover.Predecessor) (err error) {
	var offer *handover.Offer
	if from != nil {
		offer = &from.Offer
	}
	if s.process, err = daemon.Settle(cfg, offer, s.log.Logger); err != nil {
		return err
	}
	if s.load != nil && (cfg.Server.User != "" || cfg.Server.Chroot != "") {
		if _, err := s.load(); err != nil {
			s.log.Warn("reloads and upgrades will fail: the process can no longer read its configuration", "error", s.process.Explain(err))
		}
	}
	return nil
}

// announce tells those who watch the process that it serves.
func (s *server) announce() {
	if err := s.process.WritePID(); err != nil {
		s.log.Error("cannot write the pidfile", "error", err)
	}
	s.process.Ready()
}
