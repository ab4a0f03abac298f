package flow

import (
	"bytes"
	"slices"

	"larder/httpparse"
	"larder/internal/flow/route"
	"larder/internal/rules/acl"
	"larder/internal/rules/action"
)

var methodGet = []byte("GET")

// A target is a GET that is not served, but followed as far as its keys, to remove what it would find.
type target struct {
	request   httpparse.Request
	env       acl.Env
	actions   action.State
	key, last []byte
}

// aim returns the worker's target as a GET for this path and query, with the host and fields of from,
// and from the exchange's client.
func (x *Exchange) aim(from *httpparse.Request, path, query []byte) *target {
	t := &x.worker.target
	r, env := &t.request, &t.env
	*r = *from
	r.Method, r.Path, r.Query, r.Length = methodGet, path, query, 0
	if !bytes.Equal(path, from.Path) || !bytes.Equal(query, from.Query) {
		if r.Target = path; query != nil { // url and url_param read it
			r.Target = slices.Concat(path, []byte("?"), query)
		}
	}
	env.Reset()
	env.Request, env.HTTPS, env.Src, env.Dst, env.Load, env.Link = r, x.env.HTTPS, x.env.Src, x.env.Dst, x.env.Load, x.env.Link
	return t
}

// findRoute returns the route that takes the target, or nil. The route's actions have then rewritten it.
func (t *target) findRoute(w way) *route.Route {
	r := w.routing.table.Find(w.listener.Index, &t.env)
	if r == nil {
		return nil
	}
	if actions := w.routing.requestActions(r); actions != nil {
		t.request.Fields = slices.Clone(t.request.Fields) // they are those of the request that it was made from
		t.actions.Reset()
		actions.Rewrite(&t.env, &t.actions)
	}
	return r
}

// eachKey visits the target's key under every rule of the route, whether that applies now or not.
// A key is valid during its visit, and may come more than once.
func (t *target) eachKey(r *route.Route, https bool, visit func(key []byte)) {
	t.last = t.last[:0]
	for _, rule := range r.Rules {
		if t.key = rule.AppendKey(t.key[:0], &t.env, methodGet, https); !bytes.Equal(t.key, t.last) {
			visit(t.key)
			t.key, t.last = t.last, t.key
		}
	}
}

// appendKeys appends the keys under both schemes, since a site that is served over TLS is mostly
// purged from loopback without.
func (t *target) appendKeys(keys [][]byte, r *route.Route) [][]byte {
	for _, https := range [...]bool{false, true} {
		t.eachKey(r, https, func(key []byte) { keys = append(keys, bytes.Clone(key)) })
	}
	return keys
}
