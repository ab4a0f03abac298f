// Package waker wakes a goroutine the way an event loop's task is woken: without saying why, and once for any number of calls.
package waker

import (
	"context"
	"time"
)

// A Waker is waited for by one goroutine, and woken by any.
type Waker chan struct{}

// New returns a waker that has not been woken.
func New() Waker { return make(Waker, 1) }

// Wake never blocks.
func (w Waker) Wake() {
	select {
	case w <- struct{}{}:
	default:
	}
}

// Wait returns once Wake has been called, or the timer, which may be nil, has fired. It reports false if ctx has ended.
func (w Waker) Wait(ctx context.Context, timer <-chan time.Time) bool {
	select {
	case <-w:
	case <-timer:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Until asks done after each wake-up, and reports false if ctx ends before that says yes.
func (w Waker) Until(ctx context.Context, done func() bool) bool {
	for !done() {
		if !w.Wait(ctx, nil) {
			return false
		}
	}
	return true
}
