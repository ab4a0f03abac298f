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
	"log/slog"
	"sync"
	"sync/atomic"

	"larder/internal/cache"
	"larder/internal/config"
	"larder/internal/memcached"
	"larder/internal/meter"
	"larder/internal/route"
	"larder/internal/transcode"
	"larder/internal/upstream"
	"larder/internal/zone"
)

// A Proxy is what all loops share.
type Proxy struct {
	config  *config.Config
	log     *slog.Logger
	routing atomic.Pointer[routing]
	workers []*Worker

	zones     []*zone.Zone
	caches    []*cache.Cache
	upstreams []*upstream.Group
	memcached []*memcached.Group
	codecs    *transcode.Pool

	maxConns  int64
	conns     atomic.Int64
	listeners []listenerLoad

	manager    Manager
	jobs       chan struct{} // holds a token for each
	running    sync.WaitGroup
	nextWarmer atomic.Uint32

	lifetime context.Context
	end      context.CancelFunc
}

type listenerLoad struct {
	conns atomic.Int64
	rate  meter.Rate
}

// New opens the zones of cfg and looks up its servers. It admits maxConns clients at a time.
func New(cfg *config.Config, maxConns int, log *slog.Logger) (*Proxy, error) {
	ctx, cancel := context.WithCancel(context.Background())
	p := &Proxy{
		config: cfg, log: log, codecs: transcode.NewPool(transcode.DefaultBudget), jobs: make(chan struct{}, maxJobs),
		maxConns: int64(maxConns), listeners: make([]listenerLoad, len(cfg.Listeners)), lifetime: ctx, end: cancel,
	}
	for _, c := range cfg.Zones {
		z, err := zone.Open(zone.Options{
			Name: c.Name, Memory: c.Memory, PartSize: c.PartSize, Dir: c.Dir, Disk: c.Disk,
			Keep: c.KV, Tags: cache.TagHashes, Log: log,
		})
		if err != nil {
			return nil, errors.Join(err, p.Close())
		}
		p.zones, p.caches = append(p.zones, z), append(p.caches, cache.New(z, c.KV))
	}
	for _, c := range cfg.Upstreams {
		p.upstreams = append(p.upstreams, upstream.NewGroup(ctx, c, log))
	}
	for _, c := range cfg.Memcached {
		p.memcached = append(p.memcached, memcached.NewGroup(ctx, c, log))
	}
	p.SetTable(route.New(cfg))
	return p, nil
}

// Cache returns the cache in the zone with this index.
func (p *Proxy) Cache(zone int) *cache.Cache { return p.caches[zone] }

// Upstream returns the upstream with this index.
func (p *Proxy) Upstream(index int) *upstream.Group { return p.upstreams[index] }

// Close closes the zones, after the loops have stopped.
func (p *Proxy) Close() error {
	p.end()
	p.running.Wait()
	var errs []error
	for _, z := range p.zones {
		errs = append(errs, z.Close())
	}
	return errors.Join(errs...)
}
