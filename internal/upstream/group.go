// Package upstream sends requests to origin servers over pooled HTTP/1.1 connections, on the
// event loop of the client that they are for.
package upstream

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"larder/balancer"
	"larder/internal/config"
	"larder/internal/meter"
)

const (
	// Names are looked up again at these intervals: the first once they have an address.
	resolveEvery   = 10 * time.Second
	resolveRetry   = time.Second
	resolveTimeout = 5 * time.Second
	// complaintGap is the least time, in milliseconds, between two log lines about one server.
	complaintGap = 5000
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
}

type server struct {
	config.Origin
	addresses     atomic.Pointer[[]net.Addr] // nil until its name has been resolved
	nextComplaint atomic.Int64
}

// NewGroup looks the servers' names up, and keeps doing so until ctx ends. A name that does not
// resolve is no error: its server takes no requests until it does.
func NewGroup(ctx context.Context, cfg *config.Upstream, log *slog.Logger) *Group {
	g := &Group{config: cfg, log: log.With("upstream", cfg.Name)}
	for _, origin := range cfg.Servers {
		s := &server{Origin: origin}
		g.servers = append(g.servers, s)
		g.weights = append(g.weights, balancer.Server{Weight: s.Weight, Backup: s.Backup})
		if s.Address.Network == "unix" {
			s.addresses.Store(&[]net.Addr{&net.UnixAddr{Net: "unix", Name: s.Address.Addr}})
		} else if literal, err := netip.ParseAddrPort(s.Address.Addr); err == nil {
			s.addresses.Store(&[]net.Addr{net.TCPAddrFromAddrPort(literal)})
		} else if !s.Down {
			g.resolve(ctx, s)
			go g.keepResolved(ctx, s)
		}
	}
	return g
}

func (g *Group) keepResolved(ctx context.Context, s *server) {
	for {
		pause := resolveEvery
		if s.addresses.Load() == nil {
			pause = resolveRetry
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
			g.resolve(ctx, s)
		}
	}
}

// resolve keeps the old addresses if the lookup fails.
func (g *Group) resolve(ctx context.Context, s *server) {
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	host, service, _ := net.SplitHostPort(s.Address.Addr)
	port, _ := net.LookupPort("tcp", service) // the configuration has checked both
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil || len(ips) == 0 {
		g.complain(s, time.Now().UnixMilli(), err)
		return
	}
	var addresses []net.Addr
	for _, ip := range ips {
		addresses = append(addresses, net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip.Unmap(), uint16(port))))
	}
	s.addresses.Store(&addresses)
}

// prefer puts an address that has just answered first, so that a dead one before it is not tried every time.
func (s *server) prefer(list *[]net.Addr, i int) {
	if i > 0 {
		rotated := slices.Concat((*list)[i:], (*list)[:i])
		s.addresses.CompareAndSwap(list, &rotated)
	}
}

func (g *Group) complain(s *server, now int64, err error) {
	if next := s.nextComplaint.Load(); now >= next && s.nextComplaint.CompareAndSwap(next, now+complaintGap) {
		g.log.Warn("origin server failed", "server", s.Name, "error", err)
	}
}

// Up reports whether the server with this index can be given requests.
func (g *Group) Up(index int) bool {
	s := g.servers[index]
	return !s.Down && s.addresses.Load() != nil
}

// Usable counts the servers that requests go to: the backups only when no other is up.
func (g *Group) Usable() int {
	var regular, backups int
	for i, s := range g.servers {
		switch {
		case !g.Up(i):
		case s.Backup:
			backups++
		default:
			regular++
		}
	}
	if regular > 0 {
		return regular
	}
	return backups
}
