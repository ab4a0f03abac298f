package config

import "fmt"

const (
	defaultZone     = "default"
	defaultMemory   = 256 * mib
	defaultPartSize = 256 * kib // a quarter of minMemory, so it fits every zone
	minMemory       = 1 * mib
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
	l.zones.declare(t.value, name, l.useZone(&Zone{Name: name, Memory: memory, PartSize: int(partSize)}))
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
