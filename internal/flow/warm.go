package flow

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	"larder/httpparse"
	"larder/internal/flow/fetch"
	"larder/internal/flow/request"
	"larder/internal/flow/routing"
)

var errStopped = errors.New("the server is stopping")

// Warm fetches u into the cache, and returns how that went once the body has been read. It goes to the
// upstream of the route that takes it, never to the host that u names. It is not called on a loop.
func (w *Worker) Warm(ctx context.Context, by *routing.Routing, u *url.URL) fetch.Warmed {
	head := fmt.Appendf(nil, "GET %s HTTP/1.1\r\nHost: %s\r\nUser-Agent: larder\r\nAccept: */*\r\n\r\n", u.RequestURI(), u.Host)
	r := new(request.Request)
	if _, err := new(httpparse.HeadParser).Request(&r.Request, head, len(head)); err != nil {
		return fetch.Warmed{Err: err}
	}
	done := make(chan fetch.Warmed, 1)
	begin := func() {
		if w.routeWarming(r, by, u.Scheme == "https") {
			w.fetches.Warm(ctx, r, func(result fetch.Warmed) { done <- result })
		} else {
			done <- fetch.Warmed{Err: routing.ErrNoRoute}
		}
	}
	if !w.loop.Post(begin) {
		return fetch.Warmed{Err: errStopped}
	}
	select {
	case result := <-done:
		return result
	case <-ctx.Done():
		return fetch.Warmed{Err: ctx.Err()}
	}
}

// routeWarming takes a request that no listener has brought to be for the first that has a route for it.
func (w *Worker) routeWarming(r *request.Request, by *routing.Routing, https bool) bool {
	r.Init(&w.loop)
	for _, listener := range by.Config.Listeners {
		r.Begin(nil, nil, &request.Peer{Address: request.LocalAddress}, &routing.Binding{Routing: by, Listener: listener})
		routing.Presume(&r.Env, listener)
		r.Env.HTTPS = https
		if r.Route = by.Table.Find(listener.Index, &r.Env); r.Route != nil {
			r.Rewrite()
			return true
		}
	}
	return false
}
