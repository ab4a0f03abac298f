package e2e

import (
	"fmt"
	"testing"
)

// The harness gives the process two CPUs.
func TestTheRuntimeHasAProcessorThatNoLoopHolds(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, reply("ok"))
	for loops, want := range map[int]float64{0: 3, 1: 2, 4: 5} {
		p := start(t, fmt.Sprintf("[server]\nloops = %d", loops), managerOn, site(o.addr))
		if got := p.scrape()["go_sched_gomaxprocs_threads"]; got != want {
			t.Errorf("loops = %d: the runtime has %v processors, want %v", loops, got, want)
		}
		p.reload(fmt.Sprintf("[server]\nloops = %d", loops), managerOn, site(o.addr), "[zone.more]\ndir = 'more'").wantStatus(200)
		if got := p.scrape()["go_sched_gomaxprocs_threads"]; got != want+1 {
			t.Errorf("loops = %d: with a disk, the runtime has %v processors, want %v", loops, got, want+1)
		}
	}
}
