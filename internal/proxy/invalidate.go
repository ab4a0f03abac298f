package proxy

import (
	"bytes"
	"slices"

	"larder/httpparse"
	"larder/internal/policy"
	"larder/internal/route"
)

var methodGet = []byte("GET")

// invalidate removes what an unsafe request has made out of date (RFC 9111 4.4).
func (x *Exchange) invalidate(r *httpparse.Response) {
	if x.route.Config.Request != nil {
		x.aim(x.request.Path, x.request.Query) // the actions have rewritten it already, after the route was chosen
		x.removeTarget(x.route)
	} else {
		x.remove(x.request.Path, x.request.Query)
	}
	for _, id := range [...]httpparse.FieldID{httpparse.Location, httpparse.ContentLocation} {
		if !r.Has(id) {
			continue
		}
		if path, query, ok := policy.Resolve(&x.request, x.scheme(), r.Get(id)); ok {
			x.remove(path, query)
		}
	}
}

func (x *Exchange) remove(path, query []byte) {
	if r := x.aimAt(path, query); r != nil && !r.Config.KV {
		x.removeTarget(r)
	}
}

// aim makes the worker's target a GET for this path and query, with the fields of this request.
func (x *Exchange) aim(path, query []byte) {
	w := x.worker
	w.target = x.request
	w.target.Method, w.target.Path, w.target.Query, w.target.Length = methodGet, path, query, 0
	if !bytes.Equal(path, x.request.Path) || !bytes.Equal(query, x.request.Query) {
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
func (x *Exchange) aimAt(path, query []byte) *route.Route {
	w := x.worker
	x.aim(path, query)
	r := x.routing.table.Find(x.peer.listener, &w.targetEnv)
	if r != nil && r.Config.Request != nil {
		w.target.Fields = slices.Clone(w.target.Fields)
		w.targetActions.Reset()
		r.Config.Request.Rewrite(&w.targetEnv, &w.targetActions)
	}
	return r
}

// removeTarget takes away what the target could find under any rule of its route, and reports whether there was anything.
func (x *Exchange) removeTarget(r *route.Route) (found bool) {
	x.eachTargetKey(r, func(key []byte) {
		found = x.worker.proxy.caches[r.Config.Zone.Index].Remove(key, x.now()) || found
	})
	return found
}

func (x *Exchange) eachTargetKey(r *route.Route, visit func(key []byte)) {
	w := x.worker
	key, last := w.lines, w.more[:0]
	for _, rule := range r.Rules {
		if key = rule.AppendKey(key[:0], &w.targetEnv, methodGet, x.env.HTTPS); !bytes.Equal(key, last) {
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
		s.Board(nil, false)
	}
	x.adopt(x.searches[0])
	return true
}
