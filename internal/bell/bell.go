// Package bell wakes a goroutine the way an event loop's task is woken: without saying why, and once for any number of calls.
package bell

import (
	"context"
	"time"
)

// A Bell is waited for by one goroutine, and rung by any.
type Bell chan struct{}

// New returns a bell that has not rung.
func New() Bell { return make(Bell, 1) }

// Wake rings the bell. It never blocks.
func (b Bell) Wake() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Wait returns once the bell has rung, or the timer, which may be nil, has fired. It reports false if ctx has ended.
func (b Bell) Wait(ctx context.Context, timer <-chan time.Time) bool {
	select {
	case <-b:
	case <-timer:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Until asks done after each ring, and reports false if ctx ends before that says yes.
func (b Bell) Until(ctx context.Context, done func() bool) bool {
	for !done() {
		if !b.Wait(ctx, nil) {
			return false
		}
	}
	return true
}
