package config

import (
	"crypto/tls"
	"reflect"
	"slices"
)

// This file compares a configuration with the one that it is to replace.

// Fixed names the keys outside the zones that differ from old, and that a running server cannot change.
func (c *Config) Fixed(old *Config) []string {
	a, b := &c.Server, &old.Server
	return append(differing("server.", []setting{
		{"loops", a.Loops, b.Loops}, {"batch", a.Batch, b.Batch}, {"state_dir", a.StateDir, b.StateDir},
		{"pidfile", a.PIDFile, b.PIDFile}, {"user", a.User, b.User}, {"workdir", a.WorkDir, b.WorkDir}, {"chroot", a.Chroot, b.Chroot},
	}), differing("", []setting{{"[cluster]", c.Cluster.Equal(old.Cluster), true}})...)
}

// Fixed names the keys in which z cannot stand beside, or in the place of, a zone that is open.
func (z *Zone) Fixed(open *Zone) []string {
	if z.Name != open.Name {
		if z.Dir == "" || z.Dir != open.Dir {
			return nil
		}
		return []string{"zone." + z.Name + ".dir (which zone." + open.Name + " has)"}
	}
	return append(differing("zone."+z.Name+".", []setting{
		{"memory", z.Memory, open.Memory}, {"part_size", z.PartSize, open.PartSize}, {"dir", z.Dir, open.Dir}, {"disk", z.Disk, open.Disk},
	}), differing("route.", []setting{{"kv (for zone." + z.Name + ")", z.KV, open.KV}})...)
}

type setting struct {
	key      string
	now, was any
}

func differing(prefix string, settings []setting) (keys []string) {
	for _, s := range settings {
		if s.now != s.was {
			keys = append(keys, prefix+s.key)
		}
	}
	return keys
}

// Forerunners returns for each listener the one of old whose socket it takes over, or nil. Several
// that let the kernel choose their port are told apart by name, and else by their order.
func (c *Config) Forerunners(old *Config) []*Listener {
	found, free := make([]*Listener, len(c.Listeners)), slices.Clone(old.Listeners)
	for _, exact := range []bool{true, false} {
		for i, l := range c.Listeners {
			at := slices.IndexFunc(free, func(o *Listener) bool {
				return o.Bind == l.Bind && (!exact || o.Name == l.Name && c.Manages(l) == old.Manages(o))
			})
			if found[i] == nil && at >= 0 {
				found[i] = free[at]
				free = slices.Delete(free, at, at+1)
			}
		}
	}
	return found
}

// Manages reports whether a listener is the manager's own.
func (c *Config) Manages(l *Listener) bool { return c.Manager != nil && c.Manager.Listener == l }

// Admits reports whether l would have let in the connections that old has.
func (l *Listener) Admits(old *Listener) bool {
	if l.TCP != old.TCP || l.ProxyProtocol != old.ProxyProtocol || (l.TLS == nil) != (old.TLS == nil) {
		return false
	}
	return l.TLS == nil || l.TLS.ClientCAs.Equal(old.TLS.ClientCAs)
}

// Equal reports whether two upstreams differ in nothing but their place in the file.
func (u *Upstream) Equal(other *Upstream) bool {
	a, b := *u, *other
	a.Index, a.Servers, b.Index, b.Servers = 0, nil, 0, nil
	return reflect.DeepEqual(a, b) && slices.EqualFunc(u.Servers, other.Servers, func(a, b Origin) bool {
		same := sameTrust(a.TLS, b.TLS)
		a.TLS, b.TLS = nil, nil
		return same && a == b
	})
}

func sameTrust(a, b *tls.Config) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.ServerName == b.ServerName && a.InsecureSkipVerify == b.InsecureSkipVerify && a.RootCAs.Equal(b.RootCAs)
}

// Equal reports whether two pools differ in nothing but their place in the file.
func (m *Memcached) Equal(other *Memcached) bool {
	a := *m
	a.Index = other.Index
	return reflect.DeepEqual(&a, other)
}

// Equal reports whether two tables say the same, apart from the client certificate, which a reload may change.
// Either may be nil.
func (c *Cluster) Equal(other *Cluster) bool {
	if c == nil || other == nil {
		return c == other
	}
	a := *c
	a.Redis.Authorities, a.Redis.Certificate = other.Redis.Authorities, other.Redis.Certificate
	return c.Redis.Authorities.Equal(other.Redis.Authorities) && reflect.DeepEqual(&a, other)
}
