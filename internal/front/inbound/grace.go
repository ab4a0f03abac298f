package inbound

import (
	"time"

	"larder/netpoll"
)

// GraceStep is the most that one run of a task takes from a Grace.
const GraceStep = 25 * time.Millisecond

// A Grace is a short wait for a peer that counts only the time in which the loop has kept running. When the machine
// is paused or overloaded, a plain deadline passes before the peer, or the loop, has had its turn.
// The zero value has not begun.
type Grace struct {
	used, last time.Duration
	begun      bool
}

// Over reports whether the wait, which begins with the first call, has lasted for limit. If not, t runs again within GraceStep.
func (g *Grace) Over(limit time.Duration, t *netpoll.Task) bool {
	now := t.Loop().Now()
	if g.begun {
		g.used += min(now-g.last, GraceStep)
	}
	g.last, g.begun = now, true
	if g.used >= limit {
		return true
	}
	t.WakeAt(now + min(limit-g.used, GraceStep))
	return false
}
