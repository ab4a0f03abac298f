package routing

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/flow/route"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
)

// MethodGet is for requests that stand for a GET. It is never written to.
var MethodGet = []byte("GET")

// A Probe is a GET that is not served, but followed as far as its keys, to remove what it would find.
type Probe struct {
	request   httpparse.Request
	env       acl.Env
	actions   action.State
	key, last []byte
}

// Set makes the probe a GET for this path and query, with the host and fields of from, and from the client of like.
func (p *Probe) Set(like *acl.Env, from *httpparse.Request, path, query []byte) *Probe {
	r, env := &p.request, &p.env
	*r = *from
	r.Method, r.Path, r.Query, r.Length = MethodGet, path, query, 0
	if !bytes.Equal(path, from.Path) || !bytes.Equal(query, from.Query) {
		if r.Target = path; query != nil { // url and url_param read it
			r.Target = slices.Concat(path, []byte("?"), query)
		}
	}
	env.Reset()
	env.Request, env.HTTPS, env.Src, env.Dst, env.Load, env.Link = r, like.HTTPS, like.Src, like.Dst, like.Load, like.Link
	return p
}

// FindRoute returns the route that takes the probe, or nil. The route's actions have then rewritten it.
func (p *Probe) FindRoute(b Binding) *route.Route {
	r := b.Routing.Table.Find(b.Listener.Index, &p.env)
	if r == nil {
		return nil
	}
	if actions := b.Routing.RequestActions(r); actions != nil {
		p.request.Fields = slices.Clone(p.request.Fields) // they are those of the request that it was made from
		p.actions.Reset()
		actions.Rewrite(&p.env, &p.actions)
	}
	return r
}

// EachKey visits the probe's key under every rule of the route, whether that applies now or not.
// A key is valid during its visit, and may come more than once.
func (p *Probe) EachKey(r *route.Route, https bool, visit func(key []byte)) {
	p.last = p.last[:0]
	for _, rule := range r.Rules {
		if p.key = rule.AppendKey(p.key[:0], &p.env, MethodGet, https); !bytes.Equal(p.key, p.last) {
			visit(p.key)
			p.key, p.last = p.last, p.key
		}
	}
}

// AppendKeys appends the keys under both schemes, since a site that is served over TLS is mostly
// purged from loopback without.
func (p *Probe) AppendKeys(keys [][]byte, r *route.Route) [][]byte {
	for _, https := range [...]bool{false, true} {
		p.EachKey(r, https, func(key []byte) { keys = append(keys, bytes.Clone(key)) })
	}
	return keys
}

// KeysFor returns what a GET could find in the cache zones, by any listener and under either scheme.
// It may be called from any goroutine.
func (t *Routing) KeysFor(get *httpparse.Request, src netip.Addr) map[*config.Zone][][]byte {
	keys := map[*config.Zone][][]byte{}
	for _, listener := range t.Config.Listeners {
		if listener.TCP || t.Config.Manages(listener) {
			continue
		}
		at := Position{Binding: Binding{t, listener}}
		for _, https := range [...]bool{false, true} {
			p := &Probe{request: *get}
			p.env = acl.Env{Request: &p.request, Src: src, HTTPS: https, Load: at.Load(func() int64 { return time.Now().UnixMilli() })}
			Presume(&p.env, listener)
			if r := p.FindRoute(at.Binding); r != nil && !r.Config.KV && len(r.Rules) > 0 {
				keys[r.Config.Zone] = p.AppendKeys(keys[r.Config.Zone], r)
			}
		}
	}
	for zone, list := range keys {
		slices.SortFunc(list, bytes.Compare)
		keys[zone] = slices.CompactFunc(list, bytes.Equal)
	}
	return keys
}

// Presume gives a request that has no connection what conditions would read of one to this listener.
func Presume(env *acl.Env, listener *config.Listener) {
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
