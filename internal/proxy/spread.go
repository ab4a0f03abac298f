package proxy

import (
	"bytes"
	"context"
	"net/http"
	"net/netip"
	"slices"

	"larder/httpparse"
	"larder/internal/acl"
	"larder/internal/action"
	"larder/internal/cluster/message"
	"larder/internal/config"
	"larder/internal/route"
)

// A Spreader is the part of a Manager that serves a node in a cluster.
type Spreader interface {
	// SpreadPurge has every node carry out a request with the purge method, and answers it. It may block.
	SpreadPurge(context.Context, http.ResponseWriter, message.Message)
}

// spread sends the request itself, since each node has its own rules and so its own keys.
func (x *Exchange) spread() step {
	manager := x.routing.manager
	order := message.ForRequest(&x.request, x.env.Src, x.asksSoft(), x.routing.config.Manager.Token != "")
	return x.offload(func(ctx context.Context, w http.ResponseWriter) { manager.SpreadPurge(ctx, w, order) })
}

// KeysFor returns what a GET could find in the cache zones, by any listener and under either scheme.
// It may be called from any goroutine.
func (s *Setup) KeysFor(get *httpparse.Request, src netip.Addr) map[*config.Zone][][]byte {
	t, keys := s.routing.Load(), map[*config.Zone][][]byte{}
	for _, listener := range s.config.Listeners {
		if listener.TCP || s.config.Manages(listener) {
			continue
		}
		for _, https := range [...]bool{false, true} {
			target := *get
			target.Fields = slices.Clone(get.Fields)
			env := &acl.Env{Request: &target, Src: src, HTTPS: https}
			env.Load = &load{progress: progress{way: way{t, listener}, peer: &Peer{door: s.doors[listener.Index]}}}
			if name, _ := route.SplitHost(get.Host); listener.TLS != nil {
				env.Link.TLS = &acl.TLS{ServerName: string(name)}
			}
			env.Dst = boundTo(listener)
			t.addKeys(keys, listener, env)
		}
	}
	return keys
}

// boundTo gives a listener that has a name, or every address, its port alone.
func boundTo(listener *config.Listener) netip.AddrPort {
	address, err := netip.ParseAddrPort(listener.Bind.Addr)
	if _, port := route.SplitHost([]byte(listener.Bind.Addr)); err != nil {
		address, _ = netip.ParseAddrPort("0.0.0.0:" + string(port)) // a Unix socket has none
	}
	return address
}

func (t *routing) addKeys(keys map[*config.Zone][][]byte, listener *config.Listener, env *acl.Env) {
	r := t.table.Find(listener.Index, env)
	if r == nil || r.Config.KV {
		return
	}
	if actions := t.requestActions(r); actions != nil {
		actions.Rewrite(env, new(action.State))
	}
	zone := r.Config.Zone
	for _, rule := range r.Rules {
		for _, https := range [...]bool{false, true} {
			key := rule.AppendKey(nil, env, methodGet, https)
			if !slices.ContainsFunc(keys[zone], func(k []byte) bool { return bytes.Equal(k, key) }) {
				keys[zone] = append(keys[zone], key)
			}
		}
	}
}
