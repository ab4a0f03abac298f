package haproxy

import (
	"path/filepath"

	"larder/internal/config/load/importer/draft"
)

const minStoreSize = 1 << 20

// store is the global nuster cache or nuster nosql.
type store struct {
	line       int
	on         bool
	data, dict int64
	dir        string
}

func (c *converter) store(engine string) *store {
	if engine == "nosql" {
		return &c.global.nosql
	}
	return &c.global.cache
}

var (
	storeOptions = draft.Set(`data-size dict-size dir dict-cleaner data-cleaner disk-cleaner disk-loader disk-saver clean-temp
		always-check-disk`)
	engines = draft.Set("cache nosql manager rule")
)

func (c *converter) readGlobalNuster(d directive) {
	switch engine := d.arg(1); {
	case engine == "rule":
		c.Fail(d.line, "a nuster rule belongs in a backend")
	case !engines[engine]:
		unknown(c, d.line, "nuster directive", engine, engines)
	case d.arg(2) != "on" && d.arg(2) != "off":
		c.Fail(d.line, "nuster %s takes on or off first", engine)
	case engine == "manager":
		c.readManager(d)
	default:
		*c.store(engine) = c.readStore(d)
	}
}

func (c *converter) readStore(d directive) store {
	s := store{line: d.line, on: d.arg(2) == "on"}
	sizes := map[string]*int64{"data-size": &s.data, "dict-size": &s.dict}
	c.options(d.line, d.from(3), storeOptions, func(name, value string) {
		switch size, isSize := draft.ParseSize(value); {
		case sizes[name] != nil && isSize:
			*sizes[name] = size
		case sizes[name] != nil:
			c.Fail(d.line, "%q is not a size; write it as in %s 100m", value, name)
		case name == "dir":
			s.dir = value
		case storeOptions[name]:
			c.ignore(d.line, name)
		default:
			unknown(c, d.line, "option", name, storeOptions)
		}
	})
	return s
}

func (c *converter) writeZones() {
	for _, zone := range [][2]string{{"cache", "default"}, {"nosql", "kv"}} {
		s := c.store(zone[0])
		if !s.on {
			continue
		}
		t := c.Table(s.line, "zone", zone[1]).Comment("nuster " + zone[0])
		t.Set(s.line, "memory", draft.Size(max(s.data, minStoreSize)+max(s.dict, minStoreSize)))
		if s.dir != "" {
			// A directory of its own keeps clear of nuster's files, and of the other store.
			dir := filepath.Join(c.global.text("chroot"), s.dir, "larder-"+zone[0])
			limit := draft.Size(min(max(10<<30, 4*min(s.data, 1<<40)), 4<<40))
			t.Set(s.line, "dir", dir)
			t.Set(s.line, "disk", limit)
			c.Notice(s.line, "files go to %s, up to %s of them; those that nuster wrote are not read", dir, limit)
		}
	}
}

func (c *converter) readProxyNuster(p *proxy, d directive) {
	switch engine := d.arg(1); {
	case engine == "rule":
		c.readRule(p, d)
	case engine == "manager":
		c.Fail(d.line, "nuster manager belongs in the global section")
	case !engines[engine]:
		unknown(c, d.line, "nuster directive", engine, engines)
	case len(d.words) > 3 || len(d.words) == 3 && d.arg(2) != "on" && d.arg(2) != "off":
		c.Fail(d.line, "in a backend, nuster %s takes on, off or nothing", engine)
	case p.engine.line == 0 || p.engine.arg(2) == "off" || p.engine.arg(1) == engine:
		p.engine = d
	case d.arg(2) != "off":
		c.Fail(d.line, "line %d has turned nuster %s on, and a backend has only one of the two", p.engine.line, p.engine.arg(1))
	}
}

// runs reports whether an engine is on both in the backend and globally.
func (c *converter) runs(b *proxy, engine string) bool {
	return b.engine.arg(1) == engine && b.engine.arg(2) != "off" && c.store(engine).on
}
