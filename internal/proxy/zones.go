package proxy

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"larder/internal/cache"
	"larder/internal/config"
	"larder/internal/route"
	"larder/internal/shared"
	"larder/internal/zone"
)

// This file takes zones through reloads.

// A store is an open zone. It stays open when a reload drops it, since responses may still come from its memory.
type store struct {
	config *config.Zone
	zone   *zone.Zone
	cache  *cache.Cache
	// away has the key shapes that a reload has taken out of use, each with the number of purges until then.
	away map[[8]byte]uint64
	tier *shared.Tier // nil without one
}

func (p *Proxy) checkFixed(cfg *config.Config, last *Setup) error {
	if last.proxy == nil {
		return nil
	}
	keys := cfg.Fixed(last.config)
	for _, z := range cfg.Zones {
		// Only a tier that has been told of every purge since the start can be used.
		had := slices.ContainsFunc(last.stores, func(st *store) bool { return st.config.Name == z.Name && st.tier != nil })
		has := slices.ContainsFunc(p.stores, func(st *store) bool { return st.config.Name == z.Name && st.tier != nil })
		if z.Shared != nil && !had || z.Shared == nil && has {
			keys = append(keys, "zone."+z.Name+".shared")
		}
		for _, open := range p.stores {
			keys = append(keys, z.Fixed(open.config)...)
		}
	}
	if len(keys) > 0 {
		return fmt.Errorf("a change to %s needs a restart, or an upgrade", strings.Join(keys, ", "))
	}
	return nil
}

func (p *Proxy) storeFor(c *config.Zone, last *Setup) (*store, error) {
	if i := slices.IndexFunc(p.stores, func(st *store) bool { return st.config.Name == c.Name }); i >= 0 {
		st := p.stores[i]
		if c.KV || slices.Contains(last.stores, st) {
			return st, nil
		}
		_, err := st.cache.Purge(p.lifetime, cache.Purge{}) // no purge has reached it while it was out of use
		return st, err
	}
	z, err := zone.Open(zone.Options{
		Name: c.Name, Memory: c.Memory, PartSize: c.PartSize, Dir: c.Dir, Disk: c.Disk,
		Keep: c.KV, Tags: cache.TagHashes, Log: p.log.Logger,
	})
	if err != nil {
		return nil, err
	}
	st := &store{config: c, zone: z, cache: cache.New(z, c.KV), away: map[[8]byte]uint64{}}
	if i := slices.IndexFunc(last.stores, func(st *store) bool { return st.config.Name == c.Name }); i >= 0 {
		st.tier = last.stores[i].tier // the zone is being reclaimed
		st.cache.ShareLike(last.stores[i].cache)
	} else if c.Shared != nil {
		st.tier = shared.NewTier(p.lifetime, c.Name, &p.history, p.log.Logger)
		st.cache.Share(st.tier)
	}
	return st, nil
}

// shapesIn returns the fingerprints of the keys that a table's cache rules use, by zone.
func (s *Setup) shapesIn(table *route.Table) map[*store][][8]byte {
	shapes := map[*store][][8]byte{}
	for _, r := range table.Routes {
		if st := s.stores[r.Config.Zone.Index]; !r.Config.KV {
			shapes[st] = append(shapes[st], r.Fingerprints()...)
		}
	}
	return shapes
}

// noteShapes is called when a reload has put s in the place of last.
func (s *Setup) noteShapes(last *Setup) {
	if last.proxy == nil {
		return
	}
	for st, shapes := range last.shapesIn(last.Table()) {
		for _, shape := range shapes {
			st.away[shape] = st.cache.Purges()
		}
	}
	for st, shapes := range s.shapesIn(s.Table()) {
		for _, shape := range shapes {
			delete(st.away, shape)
		}
	}
}

// dropReturning removes the objects that s would find again, as when a file is rolled back, if
// there has been a purge that could not find them.
func (s *Setup) dropReturning() error {
	if !slices.ContainsFunc(s.stores, func(st *store) bool { return len(st.away) > 0 }) {
		return nil
	}
	for st, shapes := range s.shapesIn(route.New(s.config)) {
		missed := map[[8]byte]bool{}
		for _, shape := range shapes {
			if purges, away := st.away[shape]; away && purges != st.cache.Purges() {
				missed[shape] = true
			}
		}
		if len(missed) == 0 {
			continue
		}
		match := func(l *cache.Label) bool { return len(l.Key) >= 8 && missed[[8]byte(l.Key)] }
		if _, err := st.cache.Purge(s.proxy.lifetime, cache.Purge{Match: match}); err != nil {
			return err
		}
		maps.DeleteFunc(st.away, func(shape [8]byte, _ uint64) bool { return missed[shape] })
	}
	return nil
}
