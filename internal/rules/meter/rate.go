// Package meter counts traffic for the conditions that test load: a [Rate] for an upstream or a listener, and
// [Sources] for each client address.
//
// Everything here may be used from many goroutines at once, and nothing allocates after it is made.
// Time is passed in, as Unix milliseconds.
package meter

import "sync"

const second = 1000

// Rate counts events per second. Its zero value is ready.
type Rate struct {
	mu     sync.Mutex
	events window
}

// Add counts one event.
func (r *Rate) Add(now int64) {
	r.mu.Lock()
	r.events.add(1, now, second)
	r.mu.Unlock()
}

// PerSecond estimates the events of the second that ends at now.
func (r *Rate) PerSecond(now int64) int64 {
	r.mu.Lock()
	events := r.events
	r.mu.Unlock()
	return events.total(now, second)
}

// window is a sliding sum in the manner of HAProxy's frequency counters. It keeps the sums of the current period and
// the one before, and counts the older in proportion to how much of it the window still covers.
type window struct {
	start             int64 // of the current period
	current, previous int64
}

// maxSum is where a period's sum saturates, so that weighting it by a period's milliseconds cannot overflow.
const maxSum = 1 << 48

func (w *window) add(n, now, period int64) {
	w.slide(now, period)
	w.current = min(w.current+min(n, maxSum), maxSum)
}

// total rounds up, so that a lone event is not forgotten the moment its period ends.
func (w *window) total(now, period int64) int64 {
	w.slide(now, period)
	covered := period - max(now-w.start, 0)
	return w.current + (w.previous*covered+period-1)/period
}

// slide moves to the period that holds now. Loops read the clock at different moments, so a time slightly in the past
// belongs to the current period. One far in the past means that the clock was set back; the sums are kept, and age
// from there, where they would otherwise pile up until the clock caught up.
func (w *window) slide(now, period int64) {
	switch elapsed := now - w.start; {
	case elapsed >= 2*period:
		*w = window{start: now}
	case elapsed >= period:
		*w = window{start: w.start + period, previous: w.current}
	case elapsed < -2*period:
		w.start = now
	}
}
