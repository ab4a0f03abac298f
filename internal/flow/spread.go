package flow

import (
	"bytes"
	"context"
	"net/http"
	"net/netip"
	"slices"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/control/cluster/message"
	"larder/internal/rules/acl"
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
	routing, keys := s.routing.Load(), map[*config.Zone][][]byte{}
	for _, listener := range s.config.Listeners {
		if listener.TCP || s.config.Manages(listener) {
			continue
		}
		for _, https := range [...]bool{false, true} {
			w := way{routing, listener}
			t := newTarget(w, get, src, https)
			if r := t.findRoute(w); r != nil && !r.Config.KV && len(r.Rules) > 0 {
				keys[r.Config.Zone] = t.appendKeys(keys[r.Config.Zone], r)
			}
		}
	}
	for zone, list := range keys {
		slices.SortFunc(list, bytes.Compare)
		keys[zone] = slices.CompactFunc(list, bytes.Equal)
	}
	return keys
}

// newTarget returns get as it would be had it come this way.
func newTarget(w way, get *httpparse.Request, src netip.Addr, https bool) *target {
	t := &target{request: *get}
	t.env = acl.Env{Request: &t.request, Src: src, HTTPS: https}
	t.env.Load = &load{progress: progress{way: w, peer: &Peer{door: w.routing.doors[w.listener.Index]}}}
	presume(&t.env, w.listener)
	return t
}
