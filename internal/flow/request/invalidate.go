package request

import (
	"larder/httpparse"
	"larder/internal/flow/route"
	"larder/internal/flow/routing"
	"larder/internal/rules/policy"
)

// Invalidate removes what an unsafe request has made out of date (RFC 9111 4.4). After a rewrite,
// the origin may name a URL as clients know it or as it does itself.
func (r *Request) Invalidate(response *httpparse.Response) {
	asked, probe := &r.Request, &r.Loop.Probe
	if r.hasOriginal {
		asked = &r.original
		r.eachChangedURL(&r.Request, response, func(path, query []byte) {
			r.remove(probe.Set(&r.Env, &r.Request, path, query), r.Route)
		})
	}
	r.eachChangedURL(asked, response, func(path, query []byte) {
		if to := probe.Set(&r.Env, asked, path, query).FindRoute(r.Binding); to != nil && !to.Config.KV {
			r.remove(probe, to)
		}
	})
}

func (r *Request) eachChangedURL(from *httpparse.Request, response *httpparse.Response, visit func(path, query []byte)) {
	visit(from.Path, from.Query)
	for _, id := range [...]httpparse.FieldID{httpparse.Location, httpparse.ContentLocation} {
		if !response.Has(id) {
			continue
		}
		if path, query, ok := policy.Resolve(from, r.Scheme(), response.Get(id)); ok {
			visit(path, query)
		}
	}
}

// remove takes away what the probe could find under any rule of its route.
func (r *Request) remove(probe *routing.Probe, to *route.Route) {
	c := r.Routing.Cache(to)
	probe.EachKey(to, r.Env.HTTPS, func(key []byte) {
		c.Outdate(key, r.Now())
		c.Remove(key, r.Now())
	})
}
