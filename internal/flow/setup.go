package flow

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"larder/internal/config"
	"larder/internal/origin"
	"larder/internal/origin/group"
	"larder/internal/origin/http1"
	"larder/internal/origin/memcached"
	"larder/internal/origin/pool"
	"larder/internal/store/cache"
	"larder/internal/store/shared"
	"larder/netpoll"
)

// A Setup is what one configuration runs on. It shares with the one before it all that has not
// changed, and a request keeps the one that it began with. Each list is in the configuration's order.
type Setup struct {
	config   *config.Config
	proxy    *Proxy
	maxConns int64
	manager  Manager // nil if it is off
	routing  atomic.Pointer[routing]
	sealed   atomic.Bool

	doors     []*Door
	zones     []*openZone
	upstreams []*origins
	memcached []*pagePool
	counters  []routeCounters

	originsByName map[string]*origins
}

// origins is an upstream, with each loop's connections to it.
type origins struct {
	*group.Group
	config *config.Upstream
	pools  []*pool.Pool
	http   []origin.Origin
	stop   context.CancelFunc
}

// A pagePool is the same for memcached.
type pagePool struct {
	config *config.Memcached
	pools  []*memcached.Pool
	client *memcached.Client
	stop   context.CancelFunc
}

// Prepare opens the zones of cfg and looks up its servers, for a setup that admits maxConns clients
// at a time. Its first SetTable puts it in force; or else it is abandoned, before another is prepared.
func (p *Proxy) Prepare(cfg *config.Config, maxConns int) (*Setup, error) {
	s, last := &Setup{config: cfg, proxy: p, maxConns: int64(maxConns), originsByName: map[string]*origins{}}, p.current()
	if err := p.checkFixed(cfg, last); err != nil {
		return nil, err
	}
	for _, c := range cfg.Zones {
		oz, err := p.zoneFor(c, last)
		if err != nil {
			return nil, errors.Join(err, s.Abandon())
		}
		s.zones = append(s.zones, oz)
	}
	if err := s.dropReturning(); err != nil {
		return nil, errors.Join(err, s.Abandon())
	}
	for _, c := range cfg.Upstreams {
		o := p.originsFor(c, last)
		s.upstreams, s.originsByName[c.Name] = append(s.upstreams, o), o
	}
	for _, c := range cfg.Memcached {
		s.memcached = append(s.memcached, p.pagePoolFor(c, last))
	}
	s.doors, s.counters = doorsFor(cfg, last), p.countersFor(cfg, last)
	return s, nil
}

// current returns an empty setup until one is in force.
func (p *Proxy) current() *Setup {
	if r := p.routing.Load(); r != nil {
		return r.Setup
	}
	return &Setup{config: new(config.Config)}
}

func (p *Proxy) originsFor(c *config.Upstream, last *Setup) *origins {
	if o := last.originsByName[c.Name]; o != nil && o.config.Equal(c) {
		return o
	}
	ctx, stop := context.WithCancel(p.lifetime)
	o := &origins{Group: group.New(ctx, c, p.log.Logger), config: c, stop: stop}
	var loops []*netpoll.Loop
	for _, w := range p.workers {
		loops = append(loops, w.loop)
	}
	o.pools = pool.New(o.Group, loops)
	for _, conns := range o.pools {
		o.http = append(o.http, http1.New(conns))
	}
	return o
}

func (p *Proxy) pagePoolFor(c *config.Memcached, last *Setup) *pagePool {
	if i := slices.IndexFunc(last.memcached, func(m *pagePool) bool { return m.config.Name == c.Name && m.config.Equal(c) }); i >= 0 {
		return last.memcached[i]
	}
	ctx, stop := context.WithCancel(p.lifetime)
	group := memcached.NewGroup(ctx, c, p.log.Logger)
	m := &pagePool{config: c, client: group.NewClient(ctx), stop: stop}
	for _, w := range p.workers {
		m.pools = append(m.pools, group.NewPool(w.loop))
	}
	return m
}

// Abandon gives up a setup that has not come into force.
func (s *Setup) Abandon() (err error) {
	s.giveWayTo(s.proxy.current())
	for _, oz := range s.zones {
		if !slices.Contains(s.proxy.zones, oz) {
			err = errors.Join(err, oz.zone.Close())
		}
	}
	return err
}

// succeed takes over from the setup that is in force.
func (s *Setup) succeed(last *Setup) {
	for i, oz := range s.zones {
		if !slices.Contains(s.proxy.zones, oz) {
			s.proxy.zones = append(s.proxy.zones, oz)
		}
		if oz.tier != nil {
			oz.tier.SetPool(s.memcached[s.config.Zones[i].Shared.Index].client)
		}
	}
	for _, o := range s.upstreams {
		if was := last.originsByName[o.config.Name]; was != nil && was != o {
			o.Succeed(was.Group)
		}
	}
}

// giveWayTo retires what next has no use for. Requests that are under way still have the use of it.
func (s *Setup) giveWayTo(next *Setup) {
	for _, o := range s.upstreams {
		if next.originsByName[o.config.Name] != o {
			o.stop()
			o.Retire()
		}
	}
	for _, m := range s.memcached {
		if !slices.Contains(next.memcached, m) {
			m.stop()
		}
	}
	for _, d := range s.doors {
		if !slices.Contains(next.doors, d) {
			d.shut.Store(true)
		}
	}
}

// Config returns the configuration as the file has it, without the changes made to its rules.
func (s *Setup) Config() *config.Config { return s.config }

// Door returns the door of the listener with this index.
func (s *Setup) Door(listener int) *Door { return s.doors[listener] }

// Cache returns the cache in the zone with this index.
func (s *Setup) Cache(zone int) *cache.Cache { return s.zones[zone].cache }

// Tier returns the shared tier of the zone with this index, or nil.
func (s *Setup) Tier(zone int) *shared.Tier { return s.zones[zone].tier }

// Upstream returns the upstream with this index.
func (s *Setup) Upstream(index int) *group.Group { return s.upstreams[index].Group }
