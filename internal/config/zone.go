package config

import (
	"errors"
	"fmt"
	"path/filepath"

	"larder/persist"
)

const (
	defaultZone     = "default"
	defaultMemory   = 256 * mib
	defaultPartSize = 256 * kib // a quarter of minMemory, so it fits every zone
	minMemory       = 1 * mib
	defaultDisk     = 1024 * mib // more than four of the largest parts
)

func (l *loader) readZones(t *table) {
	t.eachNamed(l.readZone)
	if _, err := l.zones.find(defaultZone); err != nil {
		l.zones.declare(t.value, defaultZone, &Zone{Name: defaultZone, Memory: defaultMemory, PartSize: defaultPartSize})
	}
}

func (l *loader) readZone(name string, t *table) {
	defer t.done()
	memory := t.get("memory").size(defaultMemory, minMemory, 1*tib)
	part := t.get("part_size")
	partSize := part.size(defaultPartSize, 4*kib, 16*mib)
	if partSize > memory/4 {
		part.fail("must be at most a quarter of the zone's memory; write %s or less, or give the zone %s",
			formatSize(memory/4), formatSize(4*partSize))
	}
	zone := &Zone{Name: name, Memory: memory, PartSize: int(partSize)}
	l.readDiskTier(t, zone)
	l.zones.declare(t.value, name, l.useZone(zone))
}

func (l *loader) readDiskTier(t *table, zone *Zone) {
	dir, disk := t.get("dir"), t.get("disk")
	if !dir.set {
		if disk.set {
			disk.fail(`is the limit of a directory; add one, as in dir = "cache"`)
		}
		return
	}
	zone.Dir, _ = parsed(dir, withEnv(func(path string) (string, error) {
		if path == "" {
			return "", errors.New("must name a directory; without this key the zone keeps to memory")
		}
		return resolvePath(path, t.source.dir), nil
	}))
	for _, other := range l.Zones {
		if zone.Dir != "" && other.Dir != "" && realPath(other.Dir) == realPath(zone.Dir) {
			dir.fail("the zone %q uses %s too; give each zone a directory of its own", other.Name, other.Dir)
			break
		}
	}
	zone.Disk = disk.size(defaultDisk, persist.MinLimit, 4*tib)
	if least := 4 * int64(zone.PartSize); zone.Disk < least {
		disk.fail("must be at least four times part_size; write %s or more", formatSize(least))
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

func (l *loader) findZone(name string) (*Zone, error) {
	zone, err := l.zones.find(name)
	if refused := Unsupported("route.zone=" + name); err != nil && refused != nil {
		err = fmt.Errorf("the zone %q is for key-value routes, and %w; name another", name, refused)
	}
	return zone, err
}

// useZone gives a zone its place in the Config. An undeclared default zone gets
// one only when a rule stores there, so that it is not mapped for nothing.
func (l *loader) useZone(zone *Zone) *Zone {
	if zone.Index >= len(l.Zones) || l.Zones[zone.Index] != zone {
		zone.Index = len(l.Zones)
		l.Zones = append(l.Zones, zone)
	}
	return zone
}
