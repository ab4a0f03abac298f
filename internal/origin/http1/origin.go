// Package http1 is the origin that speaks HTTP/1.1, on the connections of a pool and on the event loop
// of the client that a request is for. It tries another server where that is safe.
package http1

import (
	"larder/internal/base/spare"
	"larder/internal/config"
	"larder/internal/origin"
	"larder/internal/origin/pool"
	"larder/netpoll"
)

// A transport makes one loop's calls to one upstream.
type transport struct {
	pool   *pool.Pool
	config *config.Upstream
	spare  spare.List[call]
}

// New returns the origin behind p, for p's loop. It recycles its calls, so all routes should share one.
// Each call is also an origin.Hijacker.
func New(p *pool.Pool) origin.Origin { return &transport{pool: p, config: p.Config()} }

// Start implements origin.Origin.
func (t *transport) Start(r *origin.Request, task *netpoll.Task) origin.Call {
	c := t.spare.Take()
	c.transport = t
	c.start(r, task)
	return c
}

func (t *transport) recycle(c *call) {
	if cap(c.head) <= spare.MaxBytes {
		t.spare.Put(c)
	}
}
