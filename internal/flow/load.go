package flow

import (
	"net/netip"
	"time"

	"larder/internal/origin/group"
	"larder/internal/rules/acl"
	"larder/internal/rules/meter"
)

// load is an Exchange as the acl.Load of its conditions.
type load Exchange

// noUpstream is read for a request's own upstream while its route is still being chosen, or if that has none.
var noUpstream group.Group

func (l *load) upstream(index int) *group.Group {
	switch {
	case index != acl.Own:
		return l.routing.Upstream(index)
	case l.route != nil && l.route.Config.Upstream != nil:
		return l.routing.Upstream(l.route.Config.Upstream.Index)
	}
	return &noUpstream
}

func (l *load) door(index int) *Door {
	if index == acl.Own {
		return l.peer.door
	}
	return l.routing.doors[index]
}

func (l *load) usage(src netip.Addr) meter.Usage { return l.routing.sources.Usage(src, l.now()) }

func (l *load) now() int64 {
	if l.worker == nil { // the keys of a cluster's purge are worked out off the loops
		return time.Now().UnixMilli()
	}
	return l.worker.loop.UnixMilli()
}

func (l *load) UpstreamConns(i int) int64              { return l.upstream(i).Active.Load() }
func (l *load) UpstreamRate(i int) int64               { return l.upstream(i).Rate.PerSecond(l.now()) }
func (l *load) UsableServers(i int) int64              { return int64(l.upstream(i).Usable()) }
func (l *load) ServerUp(i, server int) bool            { return l.upstream(i).Up(server) }
func (l *load) ListenerConns(i int) int64              { return l.door(i).conns.Load() }
func (l *load) ListenerRate(i int) int64               { return l.door(i).rate.PerSecond(l.now()) }
func (l *load) OwnListener() int                       { return l.listener.Index }
func (l *load) SourceConns(src netip.Addr) int64       { return l.usage(src).Conns }
func (l *load) SourceConnRate(src netip.Addr) int64    { return l.usage(src).ConnRate }
func (l *load) SourceRequestRate(src netip.Addr) int64 { return l.usage(src).RequestRate }
func (l *load) SourceBytesRate(src netip.Addr) int64   { return l.usage(src).BytesRate }

// countSent counts bytes of the response, for the logs and for conditions on the client.
func (x *Exchange) countSent(n int) {
	if x.sent += int64(n); x.routing.needs&acl.NeedsSourceBytesRate != 0 {
		x.routing.sources.AddBytes(x.env.Src, int64(n), x.now())
	}
}

// meter collects what conditions on the client's address need.
func (x *Exchange) meter() {
	if x.routing.needs&acl.NeedsDst != 0 {
		_, x.env.Dst = x.peer.Addresses()
	}
	if x.routing.needs&acl.NeedsSource != 0 {
		x.routing.sources.AddRequest(x.env.Src, x.now())
	}
}
