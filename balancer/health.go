package balancer

import (
	"sync"
	"sync/atomic"
	"time"
)

// Health is what checks and requests have shown of one server. It starts out passing and not resting.
// It is safe for concurrent use once its fields are set, and while all is well it writes nothing for a request.
type Health struct {
	// Fall failed checks in a row end Passing, and Rise good ones restore it.
	Fall, Rise int
	// MaxFails failed requests within FailTimeout, with no success between them, make the server
	// rest for FailTimeout. After that one failure is enough, until there is a success. 0 means never.
	MaxFails    int
	FailTimeout time.Duration

	failing  atomic.Bool
	suspect  atomic.Bool               // fails is not 0
	restFrom atomic.Pointer[time.Time] // nil if there has been a success since the last rest

	mu        sync.Mutex
	contrary  int // checks in a row that disagree with failing
	fails     int
	firstFail time.Time
}

// Passing reports the verdict of the checks.
func (h *Health) Passing() bool { return !h.failing.Load() }

// Checked records a check, and reports whether that has changed Passing.
func (h *Health) Checked(good bool) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if good == h.Passing() {
		h.contrary = 0
		return false
	}
	if h.contrary++; good && h.contrary < h.Rise || !good && h.contrary < h.Fall {
		return false
	}
	h.contrary = 0
	h.failing.Store(!good)
	return true
}

// Resting reports whether failed requests speak against the server at this time.
func (h *Health) Resting(now time.Time) bool {
	from := h.restFrom.Load()
	// The distance either way: a clock that is set back must not prolong the rest without bound.
	return from != nil && now.Sub(*from).Abs() < h.FailTimeout
}

// Failed records a request that failed through the server's fault, and reports whether a rest begins with it.
func (h *Health) Failed(now time.Time) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.MaxFails <= 0 || h.Resting(now) {
		return false
	}
	if h.fails == 0 || now.Sub(h.firstFail) >= h.FailTimeout {
		h.fails, h.firstFail = 0, now
	}
	h.suspect.Store(true)
	if h.fails++; h.fails < h.MaxFails && h.restFrom.Load() == nil {
		return false
	}
	h.restFrom.Store(&now)
	return true
}

// Succeeded records a request that was answered. It reports whether that is the first since a rest began.
func (h *Health) Succeeded() bool {
	if !h.suspect.Load() {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.fails = 0
	h.suspect.Store(false)
	return h.restFrom.Swap(nil) != nil
}
