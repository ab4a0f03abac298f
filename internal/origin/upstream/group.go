// Package upstream sends requests to origin servers over pooled HTTP/1.1 connections, on the
// event loop of the client that they are for. It chooses the server, keeps to its connection limit,
// watches its health, and tries another where that is safe.
package upstream

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"larder/balancer"
	"larder/internal/config"
	"larder/internal/origin/resolve"
	"larder/internal/rules/meter"
)

// A Group is what all loops share of one upstream.
type Group struct {
	// Active counts the requests under way, and Rate those begun, while Metered is set.
	Active  atomic.Int64
	Rate    meter.Rate
	Metered atomic.Bool

	config  *config.Upstream
	log     *slog.Logger
	servers []*server
	weights []balancer.Server
	hashes  *balancer.Rendezvous
	retired atomic.Bool
	counted bool // limits or leastconn need every choice to be made under mu

	mu    sync.Mutex
	turns *balancer.RoundRobin
	queue []*Call // the oldest first
	pools []*Pool
}

type server struct {
	config.Origin
	cookie  string // its value of the sticky cookie
	health  balancer.Health
	setting atomic.Int32 // a State
	address resolve.Name
	crowded atomic.Bool // cramped is not empty

	inherited     atomic.Int64 // requests, from the groups before this one
	failures      atomic.Int64
	nextComplaint atomic.Int64

	// The group's mu guards these.
	busy    int       // calls and tunnels, if the group is counted
	sockets int       // idle ones too, if there is a limit
	cramped []*ticket // admitted calls that wait for an idle connection to be closed
}

// NewGroup looks the servers' names up and checks their health, and keeps doing so until ctx ends.
// A name that does not resolve is no error: its server takes no requests until it does.
func NewGroup(ctx context.Context, cfg *config.Upstream, log *slog.Logger) *Group {
	g := newGroup(cfg, log)
	g.watch(ctx, resolve.System)
	return g
}

func newGroup(cfg *config.Upstream, log *slog.Logger) *Group {
	g := &Group{config: cfg, log: log.With("upstream", cfg.Name), counted: cfg.Balance.Kind == config.BalanceLeastConn}
	for _, origin := range cfg.Servers {
		s := &server{Origin: origin, cookie: cookieValue(cfg.Name, origin.Name)}
		s.health.MaxFails, s.health.FailTimeout = s.MaxFails, s.FailTimeout
		if cfg.Check != nil {
			s.health.Fall, s.health.Rise = cfg.Check.Fall, cfg.Check.Rise
		}
		if s.Down {
			s.setting.Store(int32(Down))
		}
		g.servers = append(g.servers, s)
		g.weights = append(g.weights, balancer.Server{Name: s.Name, Weight: s.Weight, Backup: s.Backup})
		g.counted = g.counted || s.MaxConnections > 0
	}
	g.turns, g.hashes = balancer.NewRoundRobin(g.weights), balancer.NewRendezvous(g.weights)
	return g
}

func (g *Group) watch(ctx context.Context, r resolve.Resolver) {
	for _, s := range g.servers {
		s.address.Follow(ctx, s.Address, r, resolve.Watcher{
			Paused: func() bool { return s.state() == Down },
			Failed: func(err error) { g.complain(s, time.Now().UnixMilli(), err) },
			Changed: func(addresses []net.Addr, moved bool) {
				if moved {
					g.log.Info("origin server has moved", "server", s.Name, "addresses", addresses)
				}
				g.changed()
			},
		})
	}
	if g.config.Check != nil {
		for _, s := range g.servers {
			go g.keepChecked(ctx, s)
		}
	}
}
