package flow

import (
	"larder/httpparse"
	"larder/netpoll"
)

// This file lets a request outlast the buffer that it was parsed in, and the exchange that it came with.

// retain copies the request out of the protocol's buffer, which a request that is answered at once never needs.
func (x *Exchange) retain() {
	if x.retained {
		return
	}
	x.retained = true
	r, storage := &x.request, x.storage[:0]
	if storage == nil {
		storage = make([]byte, 0, 512)
	}
	keep := func(b *[]byte) {
		if *b != nil {
			storage = append(storage, *b...)
			*b = storage[len(storage)-len(*b):]
		}
	}
	for _, b := range [...]*[]byte{&r.Method, &r.Target, &r.Host, &r.Path, &r.Query} {
		keep(b)
	}
	for i := range r.Fields {
		keep(&r.Fields[i].Name)
		keep(&r.Fields[i].Value)
	}
	x.storage = storage
}

// copyRequest gives dst a list of fields of its own. Their bytes are still those of src.
func copyRequest(dst, src *httpparse.Request) {
	fields := dst.Fields[:0]
	*dst = *src
	fields = append(fields, src.Fields...)
	dst.Fields = fields
}

// fork returns an exchange for the same request and route that has no client, and may outlive this one.
func (x *Exchange) fork(task *netpoll.Task) *Exchange {
	copyRequest(x.worker.NextRequest(), &x.request)
	x.addresses() // the socket may be closed before the fork needs them
	peer := *x.peer
	y := x.worker.Begin(nil, task, &peer)
	y.way, y.route = x.way, x.route
	y.env.HTTPS, y.env.Src, y.env.Dst, y.env.Link = x.env.HTTPS, x.env.Src, x.env.Dst, x.env.Link
	if y.gathered = append(y.gathered[:0], x.env.Body...); x.env.Body != nil {
		y.env.Body = y.gathered
	}
	y.env.CopyVariables(&x.env)
	y.retain()
	return y
}
