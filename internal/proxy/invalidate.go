package proxy

import (
	"bytes"

	"larder/httpparse"
	"larder/internal/policy"
)

var methodGet = []byte("GET")

// invalidate removes what an unsafe request has made out of date (RFC 9111 4.4).
func (x *Exchange) invalidate(r *httpparse.Response) {
	if len(x.worker.proxy.caches) == 0 {
		return
	}
	x.remove(x.request.Path, x.request.Query)
	for _, id := range [...]httpparse.FieldID{httpparse.Location, httpparse.ContentLocation} {
		if !r.Has(id) {
			continue
		}
		if path, query, ok := policy.Resolve(&x.request, x.scheme(), r.Get(id)); ok {
			x.remove(path, query)
		}
	}
}

// remove takes away what a GET of this target, with the fields of this request, could find under
// any rule of its route. It reports whether there was anything.
func (x *Exchange) remove(path, query []byte) (found bool) {
	w, p := x.worker, x.worker.proxy
	w.target = x.request
	w.target.Method, w.target.Path, w.target.Query, w.target.Length = methodGet, path, query, 0
	env := &w.targetEnv
	env.Reset()
	env.Request, env.Src, env.Dst, env.Load = &w.target, x.env.Src, x.env.Dst, x.env.Load
	route := p.table.Find(x.peer.listener, env)
	if route == nil {
		return false
	}
	key, last := w.lines, w.more[:0]
	for _, rule := range route.Rules {
		if key = rule.AppendKey(key[:0], env, methodGet, x.https); !bytes.Equal(key, last) {
			found = p.caches[route.Config.Zone.Index].Remove(key, x.now()) || found
			key, last = last, key
		}
	}
	w.lines, w.more = key, last
	return found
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
