package setup

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"larder/internal/config"
	"larder/internal/flow/route"
	"larder/internal/store/cache"
	"larder/internal/store/shared"
	"larder/internal/store/zone"
)

// This file takes zones through reloads.

// An openZone is a zone with its cache. It stays open when a reload drops it, since responses may still come from its memory.
type openZone struct {
	config *config.Zone
	zone   *zone.Zone
	cache  *cache.Cache
	// away has the key shapes that a reload has taken out of use, each with the number of purges until then.
	away map[[8]byte]uint64
	tier *shared.Tier // nil without one
}

// zoneNamed returns nil if there is none.
func zoneNamed(zones []*openZone, name string) *openZone {
	if i := slices.IndexFunc(zones, func(oz *openZone) bool { return oz.config.Name == name }); i >= 0 {
		return zones[i]
	}
	return nil
}

func (oz *openZone) hasTier() bool { return oz != nil && oz.tier != nil }

// checkFixed refuses a configuration that changes what a reload cannot.
func (p *Proxy) checkFixed(cfg *config.Config, last *Setup) error {
	if last.proxy == nil {
		return nil
	}
	keys := cfg.Fixed(last.config)
	for _, z := range cfg.Zones {
		// Only a tier that has been told of every purge since the start can be used.
		if z.Shared != nil && !zoneNamed(last.zones, z.Name).hasTier() || z.Shared == nil && zoneNamed(p.zones, z.Name).hasTier() {
			keys = append(keys, "zone."+z.Name+".shared")
		}
		for _, open := range p.zones {
			keys = append(keys, z.Fixed(open.config)...)
		}
	}
	if len(keys) > 0 {
		return fmt.Errorf("a change to %s needs a restart, or an upgrade", strings.Join(keys, ", "))
	}
	return nil
}

func (p *Proxy) zoneFor(c *config.Zone, last *Setup) (*openZone, error) {
	if oz := zoneNamed(p.zones, c.Name); oz != nil {
		if c.KV || slices.Contains(last.zones, oz) {
			return oz, nil
		}
		_, err := oz.cache.Purge(p.lifetime, cache.Purge{}) // no purge has reached it while it was out of use
		return oz, err
	}
	z, err := zone.Open(zone.Options{
		Name: c.Name, Memory: c.Memory, PartSize: c.PartSize, Dir: c.Dir, Disk: c.Disk,
		Keep: c.KV, Tags: cache.TagHashes, Log: p.log.Logger, KeyText: route.KeyText, Descriptors: p.diskFiles,
	})
	if err != nil {
		return nil, err
	}
	oz := &openZone{config: c, zone: z, cache: cache.New(z, c.KV), away: map[[8]byte]uint64{}}
	if was := zoneNamed(last.zones, c.Name); was != nil {
		oz.tier = was.tier // the zone is being reclaimed
		oz.cache.ShareLike(was.cache)
	} else if c.Shared != nil {
		oz.tier = shared.NewTier(p.lifetime, c.Name, &p.history, p.log.Logger)
		oz.cache.Share(oz.tier)
	}
	return oz, nil
}

// shapesIn returns the fingerprints of the keys that a table's cache rules use, by zone.
func (s *Setup) shapesIn(table *route.Table) map[*openZone][][8]byte {
	shapes := map[*openZone][][8]byte{}
	for _, r := range table.Routes {
		if oz := s.zones[r.Config.Zone.Index]; !r.Config.KV {
			shapes[oz] = append(shapes[oz], r.Fingerprints()...)
		}
	}
	return shapes
}

// noteShapes is called when a reload has put s in the place of last.
func (s *Setup) noteShapes(last *Setup) {
	if last.proxy == nil {
		return
	}
	for oz, shapes := range last.shapesIn(last.Table()) {
		for _, shape := range shapes {
			oz.away[shape] = oz.cache.Purges()
		}
	}
	for oz, shapes := range s.shapesIn(s.Table()) {
		for _, shape := range shapes {
			delete(oz.away, shape)
		}
	}
}

// dropReturning removes the objects that s would find again, as when a file is rolled back, if
// there has been a purge that could not find them.
func (s *Setup) dropReturning() error {
	if !slices.ContainsFunc(s.zones, func(oz *openZone) bool { return len(oz.away) > 0 }) {
		return nil
	}
	for oz, shapes := range s.shapesIn(route.New(s.config)) {
		missed := map[[8]byte]bool{}
		for _, shape := range shapes {
			if purges, away := oz.away[shape]; away && purges != oz.cache.Purges() {
				missed[shape] = true
			}
		}
		if len(missed) == 0 {
			continue
		}
		match := func(l *cache.Label) bool { return len(l.Key) >= 8 && missed[[8]byte(l.Key)] }
		if _, err := oz.cache.Purge(s.proxy.lifetime, cache.Purge{Match: match}); err != nil {
			return err
		}
		maps.DeleteFunc(oz.away, func(shape [8]byte, _ uint64) bool { return missed[shape] })
	}
	return nil
}
