package flow

import (
	"net/netip"
	"sync/atomic"

	"larder/internal/config"
	"larder/internal/flow/route"
	"larder/internal/rules/acl"
	"larder/internal/rules/meter"
)

// A Door is a listener as its connections know it, through every reload that would still let them in.
// After any other it is shut: it keeps the last routing that had it, and its connections drain.
type Door struct {
	way   atomic.Pointer[way]
	shut  atomic.Bool
	conns atomic.Int64
	rate  meter.Rate
}

// A way is where a door leads at present.
type way struct {
	routing  *routing
	listener *config.Listener
}

// Listener returns the settings for a new connection.
func (d *Door) Listener() *config.Listener { return d.way.Load().listener }

func doorsFor(cfg *config.Config, last *Setup) []*Door {
	doors := make([]*Door, len(cfg.Listeners))
	for i, was := range cfg.Forerunners(last.config) {
		if l := cfg.Listeners[i]; was != nil && l.Admits(was) && cfg.Manages(l) == last.config.Manages(was) {
			doors[i] = last.doors[was.Index]
		} else {
			doors[i] = new(Door)
		}
	}
	return doors
}

// presume gives a request that has no connection what conditions would read of one to this listener.
func presume(env *acl.Env, listener *config.Listener) {
	env.Dst, env.Link = boundTo(listener), acl.Link{}
	if name, _ := route.SplitHost(env.Request.Host); listener.TLS != nil {
		env.Link.TLS = &acl.TLS{ServerName: string(name)}
	}
}

// boundTo gives a listener that has a name, or every address, its port alone.
func boundTo(listener *config.Listener) netip.AddrPort {
	address, err := netip.ParseAddrPort(listener.Bind.Addr)
	if _, port := route.SplitHost([]byte(listener.Bind.Addr)); err != nil {
		address, _ = netip.ParseAddrPort("0.0.0.0:" + string(port)) // a Unix socket has none
	}
	return address
}
