// Package group balances calls over the servers of an upstream. It chooses a server, queues the calls
// that find none below its limit, watches each one's health, and counts a call's tries. It carries no
// request: a transport does that, and says how it went.
//
// A [Group] is what all loops share of one upstream, a [Selector] is one loop's part of it, and a
// [Selection] is one call's way through its servers.
package group

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"larder/balancer"
	"larder/internal/config"
	"larder/internal/origin"
	"larder/internal/origin/resolve"
	"larder/internal/rules/meter"
	"larder/netpoll"
)

// A Group is what all loops share of one upstream.
type Group struct {
	// Active counts the requests under way, and Rate those begun, while Metered is set.
	Active  atomic.Int64
	Rate    meter.Rate
	Metered atomic.Bool

	config  *config.Upstream
	log     *slog.Logger
	servers []*Server
	byID    map[origin.ServerID]*Server
	weights []balancer.Server
	hashes  *balancer.Rendezvous
	retired atomic.Bool
	counted bool // limits or leastconn need every choice to be made under mu

	mu          sync.Mutex
	turns       *balancer.RoundRobin
	queue       []*Selection // the oldest first
	selectors   []*Selector
	subscribers []*netpoll.Task
}

// New looks the servers' names up and checks their health, and keeps doing so until ctx ends.
// A name that does not resolve is no error: its server takes no requests until it does.
func New(ctx context.Context, cfg *config.Upstream, log *slog.Logger) *Group {
	g := &Group{
		config: cfg, log: log.With("upstream", cfg.Name), byID: map[origin.ServerID]*Server{},
		counted: cfg.Balance.Kind == config.BalanceLeastConn,
	}
	for _, server := range cfg.Servers {
		g.add(server)
	}
	g.turns, g.hashes = balancer.NewRoundRobin(g.weights), balancer.NewRendezvous(g.weights)
	g.watch(ctx)
	return g
}

func (g *Group) add(cfg config.Origin) {
	s := &Server{Origin: cfg, Index: len(g.servers), group: g}
	s.health.MaxFails, s.health.FailTimeout = s.MaxFails, s.FailTimeout
	if check := g.config.Check; check != nil {
		s.health.Fall, s.health.Rise = check.Fall, check.Rise
	}
	if s.Down {
		s.setting.Store(int32(Down))
	}
	g.identify(s)
	g.servers = append(g.servers, s)
	g.weights = append(g.weights, balancer.Server{Name: s.Name, Weight: s.Weight, Backup: s.Backup})
	g.counted = g.counted || s.MaxConnections > 0
}

func (g *Group) watch(ctx context.Context) {
	for _, s := range g.servers {
		s.Resolved.Follow(ctx, s.Address, resolve.System, resolve.Watcher{
			Paused: func() bool { return s.state() == Down },
			Failed: func(err error) { g.logFailure(s, time.Now().UnixMilli(), err) },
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

// Config returns the upstream's configuration.
func (g *Group) Config() *config.Upstream { return g.config }

// Subscribe has task woken whenever a server's state, health or addresses have changed, or the group
// is retired, so that a transport can look over the connections that it keeps.
func (g *Group) Subscribe(task *netpoll.Task) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.subscribers = append(g.subscribers, task)
}

// changed lets waiting calls and subscribers take notice of a server's new condition.
func (g *Group) changed() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.dispatch(time.Now(), true)
	for _, task := range g.subscribers {
		task.Wake()
	}
}
