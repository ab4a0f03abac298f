// Package http1 is the origin that speaks HTTP/1.1, on the connections of a pool and on the event loop
// of the client that a request is for. It tries another server where that is safe.
package http1

import (
	"larder/internal/config"
	"larder/internal/origin"
	"larder/internal/origin/pool"
	"larder/netpoll"
)

const (
	// maxSpareCalls bounds the unused calls that a loop keeps for one upstream.
	maxSpareCalls = 512
	// One whose buffer has grown past maxSpareHead is left to the garbage collector.
	maxSpareHead = 8 << 10
)

// A transport makes one loop's calls to one upstream.
type transport struct {
	pool   *pool.Pool
	config *config.Upstream
	spare  []*call
}

// New returns the origin behind p, for p's loop. It recycles its calls, so all routes should share one.
// Each call is also an origin.Hijacker.
func New(p *pool.Pool) origin.Origin { return &transport{pool: p, config: p.Config()} }

// Start implements origin.Origin.
func (t *transport) Start(r *origin.Request, task *netpoll.Task) origin.Call {
	var c *call
	if last := len(t.spare) - 1; last >= 0 {
		c, t.spare[last], t.spare = t.spare[last], nil, t.spare[:last]
	} else {
		c = &call{transport: t}
	}
	c.start(r, task)
	return c
}

func (t *transport) recycle(c *call) {
	if len(t.spare) < maxSpareCalls && cap(c.head) <= maxSpareHead {
		t.spare = append(t.spare, c)
	}
}
