package routing

import (
	"net/netip"
	"sync/atomic"

	"larder/internal/flow/route"
	"larder/internal/rules/acl"
	"larder/internal/rules/meter"
)

// An Upstream is what conditions read of one.
type Upstream interface {
	// Conns counts the requests under way, and PerSecond those begun lately.
	Conns() int64
	PerSecond(now int64) int64
	Usable() int
	Up(server int) bool
}

// A ListenerLoad is the same for a listener's connections.
type ListenerLoad struct {
	Conns atomic.Int64
	Rate  meter.Rate
}

// noUpstream is read for a request's own upstream while its route is still being chosen, or if that has none.
type noUpstream struct{}

func (noUpstream) Conns() int64          { return 0 }
func (noUpstream) PerSecond(int64) int64 { return 0 }
func (noUpstream) Usable() int           { return 0 }
func (noUpstream) Up(int) bool           { return false }

// A Position is how far a request has come: its listener and, once that is chosen, its route.
type Position struct {
	Binding
	Route *route.Route
}

// Load returns the acl.Load of a request, which follows p as that changes. now gives Unix milliseconds.
func (p *Position) Load(now func() int64) acl.Load { return &load{p, now} }

type load struct {
	*Position
	now func() int64
}

func (l *load) upstream(index int) Upstream {
	switch {
	case index != acl.Own:
		return l.Routing.Upstreams[index]
	case l.Route != nil && l.Route.Config.Upstream != nil:
		return l.Routing.Upstreams[l.Route.Config.Upstream.Index]
	}
	return noUpstream{}
}

func (l *load) listener(index int) *ListenerLoad {
	if index == acl.Own {
		index = l.Listener.Index
	}
	return l.Routing.Listeners[index]
}

func (l *load) usage(src netip.Addr) meter.Usage { return l.Routing.Sources.Usage(src, l.now()) }

func (l *load) UpstreamConns(i int) int64              { return l.upstream(i).Conns() }
func (l *load) UpstreamRate(i int) int64               { return l.upstream(i).PerSecond(l.now()) }
func (l *load) UsableServers(i int) int64              { return int64(l.upstream(i).Usable()) }
func (l *load) ServerUp(i, server int) bool            { return l.upstream(i).Up(server) }
func (l *load) ListenerConns(i int) int64              { return l.listener(i).Conns.Load() }
func (l *load) ListenerRate(i int) int64               { return l.listener(i).Rate.PerSecond(l.now()) }
func (l *load) OwnListener() int                       { return l.Listener.Index }
func (l *load) SourceConns(src netip.Addr) int64       { return l.usage(src).Conns }
func (l *load) SourceConnRate(src netip.Addr) int64    { return l.usage(src).ConnRate }
func (l *load) SourceRequestRate(src netip.Addr) int64 { return l.usage(src).RequestRate }
func (l *load) SourceBytesRate(src netip.Addr) int64   { return l.usage(src).BytesRate }
