package load

import (
	"fmt"
	"path/filepath"

	"larder/internal/config"
	"larder/persist"
)

const (
	defaultZone        = "default"
	defaultKVZone      = "kv"
	defaultMemory      = 256 * mib
	defaultPartSize    = 256 * kib // a quarter of minMemory, so it fits every zone
	maxSharedNamespace = 200
	minMemory          = 1 * mib
	maxMemory          = 1 * tib
	defaultDisk        = 1024 * mib // more than four of the largest parts
)

func (l *loader) readZones(t *table) {
	t.eachNamed(l.readZone)
	for _, name := range []string{defaultZone, defaultKVZone} {
		if _, err := l.zones.find(name); err != nil {
			l.zones.declare(t.value, name, &config.Zone{Name: name, Memory: defaultMemory, PartSize: defaultPartSize})
		}
	}
}

func (l *loader) readZone(name string, t *table) {
	defer t.done()
	memory := readMemory(t.get("memory"))
	part := t.get("part_size")
	partSize := part.size(defaultPartSize, 4*kib, 16*mib)
	if partSize > memory/4 {
		part.fail("must be at most a quarter of the zone's memory; write %s or less, or give the zone %s",
			formatSize(memory/4), formatSize(4*partSize))
	}
	zone := &config.Zone{Name: name, Memory: memory, PartSize: int(partSize)}
	l.readDiskTier(t, zone)
	l.readSharedTier(t.get("shared"), zone)
	l.zones.declare(t.value, name, l.useZone(zone))
}

func (l *loader) readDiskTier(t *table, zone *config.Zone) {
	dir, disk, verify := t.get("dir"), t.get("disk"), t.get("verify")
	if !dir.set {
		if disk.set {
			disk.fail(`is the limit of a directory; add one, as in dir = "cache"`)
		}
		if verify.set {
			verify.fail(`is for what is read from a directory; add one, as in dir = "cache"`)
		}
		return
	}
	zone.VerifyAlways = verify.choice(0, "once", "always") == 1
	zone.Dir = readDir(dir, "the zone keeps to memory")
	if path := realPath(zone.Dir); zone.Dir != "" {
		if other := l.zoneDirs[path]; other != nil {
			dir.fail("the zone %q uses %s too; give each zone a directory of its own", other.Name, other.Dir)
		} else {
			l.zoneDirs[path] = zone
		}
	}
	zone.Disk = disk.size(defaultDisk, persist.MinLimit, 4*tib)
	if least := 4 * int64(zone.PartSize); zone.Disk < least {
		disk.fail("must be at least four times part_size; write %s or more", formatSize(least))
	}
}

func (l *loader) readSharedTier(v value, zone *config.Zone) {
	switch zone.Shared, _ = parsed(v, l.pools.find); {
	case zone.Shared == nil:
	case l.Cluster == nil:
		v.fail(`needs a [cluster] table, since a purge holds for the shared tier only once every node knows of it; add one, with redis = "redis://HOST:6379"`)
	case len(zone.Shared.Namespace) > maxSharedNamespace:
		v.fail("the pool's namespace leaves no room for a key; shorten it to %d bytes", maxSharedNamespace)
	}
}

// realPath sees through what it can of the ways to spell a path. The directory's lock catches the rest.
func realPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	return path
}

// readDir reads the path of a directory. without says what happens if the key is left out.
func readDir(v value, without string) string {
	dir, _ := parsed(v, withEnv(func(path string) (string, error) {
		if path == "" {
			return "", fmt.Errorf("must name a directory; without this key %s", without)
		}
		return resolvePath(path, v.source.dir), nil
	}))
	return dir
}

// chooseZone keeps values and cached objects apart: a value is never evicted, so each would crowd out the other.
func (l *loader) chooseZone(v value, route *config.Route) {
	zone, named := parsed(v, l.zones.find)
	if !named && route.KV {
		zone, _ = l.zones.find(defaultKVZone)
	} else if !named {
		zone, _ = l.zones.find(defaultZone)
	}
	route.Zone = l.useZone(zone)
	if route.KV && zone.Shared != nil {
		v.fail("the zone %q has a shared tier, but key-value data is for one node alone; give this route another zone", zone.Name)
	}
	if first := l.zoneUsers[zone]; first == nil {
		l.zoneUsers[zone], zone.KV = route, route.KV
	} else if first.KV != route.KV {
		v.fail("the route %q uses the zone %q too, and cached objects would crowd out values; give key-value routes a zone of their own",
			first.Name, zone.Name)
	}
}

// useZone gives a zone its place in the Config. An undeclared zone gets
// one only when a route uses it, so that it is not mapped for nothing.
func (l *loader) useZone(zone *config.Zone) *config.Zone {
	if zone.Index >= len(l.Zones) || l.Zones[zone.Index] != zone {
		zone.Index = len(l.Zones)
		l.Zones = append(l.Zones, zone)
	}
	return zone
}
