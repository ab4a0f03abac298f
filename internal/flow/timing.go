package flow

import (
	"cmp"
	"time"

	"larder/internal/origin/upstream"
)

var epoch = time.Now()

// realTime is never 0. A busy loop's own clock lags by up to 10 ms, which is longer than most requests take.
func realTime() time.Duration { return max(time.Since(epoch), 1) }

// A trace is what an exchange notes on its way, for counters and logs.
type trace struct {
	// began is when the request arrived if it is logged, and else when it first had to wait.
	// So a plain hit reads no clock.
	began      time.Duration
	fetchBegan time.Duration // 0 between fetches
	origin     time.Duration // what its fetches have taken, each to its head or its failure

	server       string
	originStatus int32
	status       int32 // as sent; 0 until then
	headBytes    int32
	logged       bool
	pooled       bool // the last fetch was from memcached
}

func (x *Exchange) startClock() {
	if x.began == 0 {
		x.began = realTime()
	}
}

func (x *Exchange) elapsed() time.Duration {
	if x.began == 0 {
		return 0
	}
	return realTime() - x.began
}

// timeFetch runs a step that waits for the head of a fetch.
func (x *Exchange) timeFetch(await func(*Exchange) step) step {
	c := x.call // the step may hand it to a fill
	if x.fetchBegan == 0 {
		if x.pooled = c == nil; x.pooled {
			x.fetchBegan = realTime()
		} else {
			x.fetchBegan = c.made
		}
		x.began = cmp.Or(x.began, x.fetchBegan)
	}
	next := await(x)
	if next != waiting {
		took := realTime() - x.fetchBegan
		x.origin, x.fetchBegan = x.origin+took, 0
		x.routeStats().Origin.observe(took)
		if c != nil {
			x.noteContact(&c.Call)
		}
	}
	return next
}

func (x *Exchange) noteContact(c *upstream.Call) {
	if server, status := c.Contact(); server != "" {
		x.server, x.originStatus = server, int32(status)
	}
}
