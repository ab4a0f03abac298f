// Package memcached reads pages from pools of memcached servers, on the event loop of the client
// that they are for.
//
// A [Group] is what all loops share of one pool, a [Pool] is one loop's connections to it, and a
// [Get] is one lookup. Gets are pipelined. A small value is copied out whole and a large one takes
// its connection with it, so that no client ever waits for another.
package memcached

import (
	"context"
	"log/slog"
	"time"

	"larder/balancer"
	"larder/httpparse"
	"larder/internal/base/budget"
	"larder/internal/base/throttle"
	"larder/internal/config"
	"larder/internal/origin/resolve"
)

// warningGap is the least time between two log lines about one server's failures.
const warningGap = 5 * time.Second

// A failure is a status for the client, and one line that gives away nothing about the servers.
var (
	errUnreachable    = &httpparse.Error{Status: 502, Reason: "memcached cannot be reached"}
	errClosed         = &httpparse.Error{Status: 502, Reason: "memcached closed the connection without a whole reply"}
	errMalformed      = &httpparse.Error{Status: 502, Reason: "memcached sent an error or a malformed reply"}
	errBusy           = &httpparse.Error{Status: 502, Reason: "too many requests are using memcached"}
	errConnectTimeout = &httpparse.Error{Status: 504, Reason: "memcached did not accept the connection in time"}
	errTimeout        = &httpparse.Error{Status: 504, Reason: "memcached did not answer in time"}
)

// A Group is what all loops share of one pool of servers.
type Group struct {
	config    *config.Memcached
	placement placement
	servers   []*server
	unpacking *budget.Budget
}

// A server's times are Unix milliseconds.
type server struct {
	config.MemcachedServer
	resolve.Name
	log           *slog.Logger
	health        balancer.Health
	warnings      throttle.Throttle
	valueWarnings throttle.Throttle
}

// NewGroup looks the servers' names up, and keeps doing so until ctx ends. A name that does not
// resolve is no error: its keys miss until it does.
func NewGroup(ctx context.Context, cfg *config.Memcached, log *slog.Logger) *Group {
	g := &Group{config: cfg, placement: newPlacement(cfg), unpacking: budget.New(maxUnpacking)}
	for _, c := range cfg.Servers {
		s := &server{MemcachedServer: c, log: log.With("memcached", cfg.Name, "server", c.Address.String())}
		s.health.MaxFails, s.health.FailTimeout = c.MaxFails, c.FailTimeout
		g.servers = append(g.servers, s)
		if !s.Down {
			s.Follow(ctx, s.Dial, resolve.System, resolve.Watcher{Failed: func(err error) { s.logFailure(time.Now().UnixMilli(), err) }})
		}
	}
	return g
}

// up is false for a server that is down, since its name is never resolved.
func (s *server) up(now int64) bool {
	return s.Addresses() != nil && !s.health.Resting(time.UnixMilli(now))
}

func (s *server) failed(now int64, cause error) {
	s.logFailure(now, cause)
	if s.health.Failed(time.UnixMilli(now)) {
		s.log.Warn("memcached server is left alone, and its keys miss", "for", s.FailTimeout)
	}
}

func (s *server) answered() {
	if s.health.Succeeded() {
		s.log.Info("memcached server answers again")
	}
}

func (s *server) logFailure(now int64, cause error) {
	if s.warnings.Due(time.Duration(now)*time.Millisecond, warningGap) {
		s.log.Warn("memcached server failed", "error", cause)
	}
}
