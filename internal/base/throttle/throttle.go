// Package throttle keeps a failure that repeats from flooding the log.
package throttle

import (
	"sync/atomic"
	"time"
)

// A Throttle spaces out the log lines about one thing. The zero value lets the first line through.
// It is safe for concurrent use.
type Throttle struct {
	next atomic.Int64 // a time.Duration, on the callers' clock
}

// Due reports whether a line may be logged now. If so, no other is due until gap has passed. All
// callers must read now from one clock, which is never negative.
func (t *Throttle) Due(now, gap time.Duration) bool {
	next := t.next.Load()
	return int64(now) >= next && t.next.CompareAndSwap(next, int64(now+gap))
}
