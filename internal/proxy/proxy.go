// Package proxy is the one request flow, whatever protocol a request came by.
//
// An [Exchange] passes through named steps, each in its own file:
//
//	receive -> look up -> deliver                              a hit
//	              |-> follow -> look up again                   another request is fetching it
//	              '-> fetch -> store or revalidate -> deliver   a miss, or a stale object
//	                      '-> pass                              a response that is not stored
//
// A step returns the next one, or waiting. Protocols sit behind [Client].
package proxy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"larder/internal/acl"
	"larder/internal/cache"
	"larder/internal/config"
	"larder/internal/meter"
	"larder/internal/route"
	"larder/internal/transcode"
	"larder/internal/upstream"
	"larder/internal/zone"
)

// maxSources bounds the client addresses that conditions can count for.
const maxSources = 1 << 16

// A Proxy is what all loops share.
type Proxy struct {
	config *config.Config
	table  *route.Table
	needs  acl.Needs // of every condition

	zones     []*zone.Zone
	caches    []*cache.Cache
	upstreams []*upstream.Group
	codecs    *transcode.Pool

	maxConns  int64
	conns     atomic.Int64
	listeners []listenerLoad
	sources   *meter.Sources // nil unless a condition asks

	stopResolving context.CancelFunc
}

type listenerLoad struct {
	conns atomic.Int64
	rate  meter.Rate
}

// New opens the zones of cfg and looks up its servers. It admits maxConns clients at a time.
func New(cfg *config.Config, maxConns int, log *slog.Logger) (*Proxy, error) {
	ctx, cancel := context.WithCancel(context.Background())
	p := &Proxy{
		config: cfg, table: route.New(cfg), codecs: transcode.NewPool(transcode.DefaultBudget),
		maxConns: int64(maxConns), listeners: make([]listenerLoad, len(cfg.Listeners)), stopResolving: cancel,
	}
	for _, r := range p.table.Routes {
		p.needs |= r.Needs
	}
	if p.needs&acl.NeedsSource != 0 {
		p.sources = meter.NewSources(maxSources)
	}
	for _, c := range cfg.Zones {
		z, err := zone.Open(zone.Options{Name: c.Name, Memory: c.Memory, PartSize: c.PartSize, Dir: c.Dir, Disk: c.Disk, Log: log})
		if err != nil {
			return nil, errors.Join(fmt.Errorf("zone %s: %w", c.Name, err), p.Close())
		}
		p.zones, p.caches = append(p.zones, z), append(p.caches, cache.New(z))
	}
	for _, c := range cfg.Upstreams {
		g := upstream.NewGroup(ctx, c, log)
		g.Metered = p.needs&(acl.NeedsUpstreamConns|acl.NeedsUpstreamRate) != 0
		p.upstreams = append(p.upstreams, g)
	}
	return p, nil
}

// Close closes the zones, after the loops have stopped.
func (p *Proxy) Close() error {
	p.stopResolving()
	var errs []error
	for _, z := range p.zones {
		errs = append(errs, z.Close())
	}
	return errors.Join(errs...)
}
