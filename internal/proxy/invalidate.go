package proxy

import (
	"bytes"
	"slices"

	"larder/httpparse"
	"larder/internal/policy"
	"larder/internal/route"
)

var methodGet = []byte("GET")

// keepOriginal notes the request before actions rewrite it: a GET for its URL may take another route, or be rewritten otherwise.
func (x *Exchange) keepOriginal() {
	x.retain()
	copyRequest(&x.original, &x.request)
}

// invalidate removes what an unsafe request has made out of date (RFC 9111 4.4). After a rewrite,
// the origin may name a URL as clients know it or as it does itself.
func (x *Exchange) invalidate(r *httpparse.Response) {
	asked := &x.request
	if x.routing.requestActions(x.route) != nil {
		asked = &x.original
		x.eachChangedURL(&x.request, r, func(path, query []byte) {
			x.aim(&x.request, path, query)
			x.removeTarget(x.route)
		})
	}
	x.eachChangedURL(asked, r, func(path, query []byte) {
		if to := x.aimAt(asked, path, query); to != nil && !to.Config.KV {
			x.removeTarget(to)
		}
	})
}

func (x *Exchange) eachChangedURL(from *httpparse.Request, r *httpparse.Response, visit func(path, query []byte)) {
	visit(from.Path, from.Query)
	for _, id := range [...]httpparse.FieldID{httpparse.Location, httpparse.ContentLocation} {
		if !r.Has(id) {
			continue
		}
		if path, query, ok := policy.Resolve(from, x.scheme(), r.Get(id)); ok {
			visit(path, query)
		}
	}
}

// aim makes the worker's target a GET for this path and query, with the host and fields of from.
func (x *Exchange) aim(from *httpparse.Request, path, query []byte) {
	w := x.worker
	w.target = *from
	w.target.Method, w.target.Path, w.target.Query, w.target.Length = methodGet, path, query, 0
	if !bytes.Equal(path, from.Path) || !bytes.Equal(query, from.Query) {
		if w.target.Target = path; query != nil { // url and url_param read it
			w.target.Target = slices.Concat(path, []byte("?"), query)
		}
	}
	env := &w.targetEnv
	env.Reset()
	env.HTTPS = x.env.HTTPS
	env.Request, env.Src, env.Dst, env.Load, env.Link = &w.target, x.env.Src, x.env.Dst, x.env.Load, x.env.Link
}

// aimAt is aim for a URL as a client would ask for it: it returns the route, whose actions have rewritten the target.
func (x *Exchange) aimAt(from *httpparse.Request, path, query []byte) *route.Route {
	w := x.worker
	x.aim(from, path, query)
	r := x.routing.table.Find(x.listener.Index, &w.targetEnv)
	if r != nil && x.routing.requestActions(r) != nil {
		w.target.Fields = slices.Clone(w.target.Fields)
		w.targetActions.Reset()
		x.routing.requestActions(r).Rewrite(&w.targetEnv, &w.targetActions)
	}
	return r
}

// removeTarget takes away what the target could find under any rule of its route.
func (x *Exchange) removeTarget(r *route.Route) {
	c := x.routing.Cache(r.Config.Zone.Index)
	x.eachTargetKey(r, x.env.HTTPS, func(key []byte) {
		c.Outdate(key, x.now())
		c.Remove(key, x.now())
	})
}

func (x *Exchange) eachTargetKey(r *route.Route, https bool, visit func(key []byte)) {
	w := x.worker
	key, last := w.lines, w.more[:0]
	for _, rule := range r.Rules {
		if key = rule.AppendKey(key[:0], &w.targetEnv, methodGet, https); !bytes.Equal(key, last) {
			visit(key)
			key, last = last, key
		}
	}
	w.lines, w.more = key, last
}

// answersGet makes the exchange the leader for a GET of its target, if the origin says that its
// answer to this POST is just what that would get (RFC 9110 9.3.3), and a rule goes by what the origin says.
func (x *Exchange) answersGet(r *httpparse.Response) bool {
	if !r.Has(httpparse.ContentLocation) || x.call.Body != nil || !policy.AnswersGet(&x.request, x.scheme(), r, x.now()) {
		return false
	}
	length := x.request.Length
	x.request.Length, x.env.Body, x.candidates = 0, nil, x.candidates[:0]
	x.chooseRules(methodGet)
	x.request.Length = length
	for _, c := range x.candidates {
		if options := &c.rule.Config.Policy; !options.Auto || options.Force {
			x.searches = x.searches[:0]
		}
	}
	if len(x.searches) == 0 {
		return false
	}
	for _, s := range x.searches {
		s.Lead()
	}
	if x.cache().Purges() != x.order.purges { // there was no flight for them to find
		x.endSearches()
		x.searches = x.searches[:0]
		return false
	}
	x.adopt(x.searches[0])
	return true
}
