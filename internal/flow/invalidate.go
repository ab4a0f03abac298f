package flow

import (
	"larder/httpparse"
	"larder/internal/flow/route"
	"larder/internal/rules/policy"
)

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
			x.removeTarget(x.aim(&x.request, path, query), x.route)
		})
	}
	x.eachChangedURL(asked, r, func(path, query []byte) {
		t := x.aim(asked, path, query)
		if to := t.findRoute(x.way); to != nil && !to.Config.KV {
			x.removeTarget(t, to)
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

// removeTarget takes away what the target could find under any rule of its route.
func (x *Exchange) removeTarget(t *target, r *route.Route) {
	c := x.routing.Cache(r.Config.Zone.Index)
	t.eachKey(r, x.env.HTTPS, func(key []byte) {
		c.Outdate(key, x.now())
		c.Remove(key, x.now())
	})
}

// answersGet makes the exchange the leader for a GET of its target, if the origin says that its
// answer to this POST is just what that would get (RFC 9110 9.3.3), and a rule goes by what the origin says.
func (x *Exchange) answersGet(r *httpparse.Response) bool {
	if !r.Has(httpparse.ContentLocation) || x.outbound.Body != nil && !x.client.ended || x.peer.session != nil || !policy.AnswersGet(&x.request, x.scheme(), r, x.now()) {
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
