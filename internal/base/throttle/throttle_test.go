package throttle

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestALineIsDueAtFirstAndThenOnceInEachGap(t *testing.T) {
	var lines Throttle
	for _, step := range []struct {
		now  time.Duration
		want bool
	}{{0, true}, {0, false}, {9, false}, {10, true}, {19, false}, {35, true}, {44, false}, {45, true}} {
		if got := lines.Due(step.now, 10); got != step.want {
			t.Errorf("at %d: due is %v, want %v", step.now, got, step.want)
		}
	}
}

func TestOneOfManyConcurrentCallersLogs(t *testing.T) {
	var (
		lines   Throttle
		logged  atomic.Int32
		callers sync.WaitGroup
	)
	for range 32 {
		callers.Go(func() {
			if lines.Due(time.Second, time.Second) {
				logged.Add(1)
			}
		})
	}
	callers.Wait()
	if n := logged.Load(); n != 1 {
		t.Errorf("%d lines were due, want 1", n)
	}
}
