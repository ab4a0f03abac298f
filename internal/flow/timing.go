package flow

import (
	"time"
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

// endFetch notes that the head of a fetch has come, or never will.
func (x *Exchange) endFetch(status int) {
	took := realTime() - x.fetchBegan
	x.origin, x.fetchBegan = x.origin+took, 0
	x.routeStats().Origin.observe(took)
	if x.noteContact(); !x.pooled {
		x.originStatus = int32(status)
	}
}

func (x *Exchange) noteContact() {
	source, pool := x.call.Source(), x.route.Config.Memcached
	x.pooled = pool != nil && source.Name == pool.Name && source.Server == ""
	if source.Server != "" {
		x.server = source.Server
	}
}
