package setup

import (
	"context"
	"errors"
	"net/netip"
	"net/url"
	"slices"
	"sync/atomic"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/flow/fetch"
	"larder/internal/flow/route"
	"larder/internal/flow/routing"
	"larder/internal/front/inbound"
	"larder/internal/origin/group"
	"larder/internal/rules/acl"
	"larder/internal/store/cache"
	"larder/internal/store/shared"
)

// A Setup is what one configuration runs on. It shares with the one before it all that has not
// changed, and a request keeps the one that it began with. Each list is in the configuration's order.
type Setup struct {
	config   *config.Config
	proxy    *Proxy
	maxConns int64
	parts    routing.Parts
	routing  atomic.Pointer[routing.Routing]

	listeners []*inbound.Listener
	zones     []*openZone
	upstreams []*upstream
	memcached []*pagePool

	upstreamsByName map[string]*upstream
}

// Prepare opens the zones of cfg and looks up its servers, for a setup that admits maxConns clients
// at a time. Its first SetTable puts it in force; or else it is abandoned, before another is prepared.
func (p *Proxy) Prepare(cfg *config.Config, maxConns int) (*Setup, error) {
	s, last := &Setup{config: cfg, proxy: p, maxConns: int64(maxConns), upstreamsByName: map[string]*upstream{}}, p.current()
	if err := p.checkFixed(cfg, last); err != nil {
		return nil, err
	}
	s.parts = routing.Parts{Config: cfg, StreamCalls: p.streamCalls, Buffers: p.buffers}
	for _, c := range cfg.Zones {
		oz, err := p.zoneFor(c, last)
		if err != nil {
			return nil, errors.Join(err, s.Abandon())
		}
		s.zones, s.parts.Caches = append(s.zones, oz), append(s.parts.Caches, oz.cache)
	}
	if err := s.dropReturning(); err != nil {
		return nil, errors.Join(err, s.Abandon())
	}
	for _, c := range cfg.Upstreams {
		u := p.upstreamFor(c, last)
		s.upstreams, s.parts.Upstreams, s.upstreamsByName[c.Name] = append(s.upstreams, u), append(s.parts.Upstreams, u), u
	}
	for _, c := range cfg.Memcached {
		s.memcached = append(s.memcached, p.pagePoolFor(c, last))
	}
	s.listeners, s.parts.Targets = listenersFor(cfg, last), s.targetsFor(last)
	return s, nil
}

// listenersFor keeps those whose connections the configuration would still let in.
func listenersFor(cfg *config.Config, last *Setup) []*inbound.Listener {
	listeners := make([]*inbound.Listener, len(cfg.Listeners))
	for i, was := range cfg.Forerunners(last.config) {
		if l := cfg.Listeners[i]; was != nil && l.Admits(was) && cfg.Manages(l) == last.config.Manages(was) {
			listeners[i] = last.listeners[was.Index]
		} else {
			listeners[i] = new(inbound.Listener)
		}
	}
	return listeners
}

// SetManager turns the configuration's manager on. It is called before the setup is in force.
func (s *Setup) SetManager(m routing.Manager) { s.parts.Manager = m }

// Table returns the setup's latest routes and rules.
func (s *Setup) Table() *route.Table { return s.routing.Load().Table }

// SetTable puts the setup in force, with a table that differs from its configuration in nothing but
// the rules. Calls must not overlap, nor come after those of a later setup.
func (s *Setup) SetTable(table *route.Table) {
	p := s.proxy
	last, reload := p.current(), s.routing.Load() == nil
	if reload {
		s.succeed(last)
	}
	next := routing.New(s.parts, table, &p.routing, reload)
	for _, u := range s.upstreams {
		u.Metered.Store(next.Needs&(acl.NeedsUpstreamConns|acl.NeedsUpstreamRate) != 0)
	}
	s.routing.Store(next)
	p.routing.Store(next)
	p.setup.Store(s)
	for i, w := range p.workers {
		p.loops[i].Post(func() { w.ForgetRules(p.routing.Load()) })
	}
	for i, l := range s.listeners {
		binding := &inbound.Binding{Binding: routing.Binding{Routing: next, Listener: s.config.Listeners[i]}, Conns: &p.conns}
		if up := binding.Listener.Upstream; up != nil {
			binding.Pools = s.upstreams[up.Index].pools
		}
		l.Bind(binding)
	}
	if reload {
		last.giveWayTo(s)
		s.noteShapes(last)
	}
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
	s.proxy.conns.SetLimit(s.maxConns)
	for _, l := range s.listeners {
		s.parts.Listeners = append(s.parts.Listeners, &l.Load)
	}
	for i, oz := range s.zones {
		if !slices.Contains(s.proxy.zones, oz) {
			s.proxy.zones = append(s.proxy.zones, oz)
		}
		if oz.tier != nil {
			oz.tier.SetPool(s.memcached[s.config.Zones[i].Shared.Index].client)
		}
	}
	for _, o := range s.upstreams {
		if was := last.upstreamsByName[o.config.Name]; was != nil && was != o {
			o.Succeed(was.Group)
		}
	}
}

// giveWayTo retires what next has no use for. Requests that are under way still have the use of it.
func (s *Setup) giveWayTo(next *Setup) {
	for _, o := range s.upstreams {
		if next.upstreamsByName[o.config.Name] != o {
			o.stop()
			o.Retire()
		}
	}
	for _, m := range s.memcached {
		if !slices.Contains(next.memcached, m) {
			m.stop()
		}
	}
	for _, l := range s.listeners {
		if !slices.Contains(next.listeners, l) {
			l.Retire()
		}
	}
}

// Config returns the configuration as the file has it, without the changes made to its rules.
func (s *Setup) Config() *config.Config { return s.config }

// Listener returns the listener with this index.
func (s *Setup) Listener(index int) *inbound.Listener { return s.listeners[index] }

// Cache returns the cache in the zone with this index.
func (s *Setup) Cache(zone int) *cache.Cache { return s.zones[zone].cache }

// Tier returns the shared tier of the zone with this index, or nil.
func (s *Setup) Tier(zone int) *shared.Tier { return s.zones[zone].tier }

// Upstream returns the upstream with this index.
func (s *Setup) Upstream(index int) *group.Group { return s.upstreams[index].Group }

// KeysFor returns what a GET could find in the cache zones. It may be called from any goroutine.
func (s *Setup) KeysFor(get *httpparse.Request, src netip.Addr) map[*config.Zone][][]byte {
	return s.routing.Load().KeysFor(get, src)
}

// Warm fetches u into the cache on one of the loops, and returns how that went. It is not called on a loop.
func (s *Setup) Warm(ctx context.Context, u *url.URL) fetch.Warmed {
	p := s.proxy
	return p.workers[int(p.nextWarmer.Add(1))%len(p.workers)].Warm(ctx, s.routing.Load(), u)
}
