package flow

import (
	"larder/httpparse"
	"larder/internal/origin/memcached"
	"larder/internal/rules/policy"
)

var (
	allowedOnPages      = []byte("Allow: GET, HEAD\r\n")
	nameContentType     = []byte("Content-Type")
	nameContentEncoding = []byte("Content-Encoding")
	codingGzip          = []byte("gzip")
)

// A page is a memcached.Get that goes back to its worker when it is closed, by an exchange or by a fill.
type page struct {
	memcached.Get
	worker   *Worker
	response httpparse.Response
	kind     []byte
}

func (p *page) Close() {
	p.Get.Close()
	if w := p.worker; len(w.pages) < maxSpare {
		w.pages = append(w.pages, p)
	}
}

// askPool looks for the page in the route's memcached pool, which stands in front of its upstream.
func (x *Exchange) askPool() step {
	w, route := x.worker, x.route.Config
	if !x.head && string(x.request.Method) != "GET" || x.request.Length != 0 {
		if route.Upstream == nil {
			return x.replyWith(errPageMethod, allowedOnPages)
		}
		return x.fallBack()
	}
	x.page = takeSpare(&w.pages)
	x.page.worker = w
	w.lines = memcached.AppendKey(w.lines[:0], route, &x.env)
	x.page.Start(x.routing.memcached[route.Memcached.Index].pools[w.index], x.task, w.lines)
	return askingPool
}

func (x *Exchange) awaitPage() step {
	switch value, found, done, failure := x.page.Result(); {
	case found:
		return x.respond(x.pageResponse(value))
	case !done && failure == nil:
		return waiting
	case x.route.Config.Upstream != nil:
		return x.fallBack()
	case failure != nil:
		return x.originFailed(failure)
	}
	if len(x.searches) > 0 {
		x.decline(x.search, policy.ReasonStatus)
	}
	if x.background {
		return finished
	}
	return x.reply(errNoPage)
}

func (x *Exchange) fallBack() step {
	next := x.order
	next.pastPool = true
	return x.fetch(next)
}

// pageResponse returns the head that an origin would have sent with the value. It has no Vary, as
// the one value serves every client: it is unpacked for those that cannot take it as it is.
func (x *Exchange) pageResponse(value memcached.Value) *httpparse.Response {
	p := x.page
	r := &p.response
	r.Reset()
	r.Status, r.Reason, r.Minor, r.Length = 200, reasonOK, 1, value.Size
	p.kind = append(p.kind[:0], memcached.ContentType(x.env.Path(), x.route.Config.ContentType)...)
	r.Add(nameContentType, p.kind)
	if value.Gzipped {
		r.Add(nameContentEncoding, codingGzip)
	}
	return r
}
