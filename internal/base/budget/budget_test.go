package budget

import (
	"sync"
	"sync/atomic"
	"testing"
)

func TestABudgetGivesAllOrNothingUpToItsLimit(t *testing.T) {
	if new(Budget).Take(1) {
		t.Error("the zero Budget allows something")
	}
	b := New(5)
	if !b.Take(3) || b.Take(3) || !b.Take(2) || b.Take(1) || b.Used() != 5 {
		t.Fatalf("%d of 5 are used", b.Used())
	}
	if b.Give(2); !b.Take(2) {
		t.Error("what has been given back cannot be taken")
	}
}

func TestALowerLimitTakesNothingAway(t *testing.T) {
	b := New(3)
	b.Take(3)
	b.SetLimit(2)
	if b.Give(1); b.Used() != 2 || b.Take(1) {
		t.Errorf("%d of 2 are used", b.Used())
	}
	if b.Give(1); !b.Take(1) {
		t.Error("nothing can be taken below the new limit")
	}
}

func TestGoroutinesTogetherGetExactlyTheLimit(t *testing.T) {
	const limit = 100_000
	b := New(limit)
	var taken atomic.Int64
	var all sync.WaitGroup
	for range 8 {
		all.Go(func() {
			for b.Take(1) {
				taken.Add(1)
			}
		})
	}
	if all.Wait(); taken.Load() != limit || b.Used() != limit {
		t.Errorf("%d are taken and %d counted, want %d", taken.Load(), b.Used(), limit)
	}
}
