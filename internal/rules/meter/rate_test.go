package meter

import (
	"math"
	"sync"
	"testing"
)

const epoch = 1_800_000_000_000

func TestRate(t *testing.T) {
	type burst struct{ at, events int64 }
	for _, c := range []struct {
		name     string
		bursts   []burst
		at, want int64
	}{
		{"unused", nil, 0, 0},
		{"within the first second", []burst{{0, 60}, {900, 40}}, 999, 100},
		{"the last second fades evenly", []burst{{0, 100}}, 1250, 75},
		{"old and new add up", []burst{{0, 100}, {1400, 10}}, 1500, 60},
		{"a lone event is not rounded away", []burst{{0, 1}}, 1001, 1},
		{"forgotten after two seconds", []burst{{0, 100}}, 2000, 0},
		{"a pause starts afresh", []burst{{0, 100}, {5000, 3}}, 5001, 3},
		{"a loop whose clock lags", []burst{{0, 10}, {1000, 1}, {995, 1}}, 998, 12},
		{"a clock set back still ages", []burst{{0, 100}, {-3_600_000, 1}}, -3_598_000, 0},
	} {
		var r Rate
		for _, b := range c.bursts {
			for range b.events {
				r.Add(epoch + b.at)
			}
		}
		if got := r.PerSecond(epoch + c.at); got != c.want {
			t.Errorf("%s: got %d, want %d", c.name, got, c.want)
		}
	}
}

func TestSteadyTrafficReadsSteadily(t *testing.T) {
	var r Rate
	for now := int64(0); now < 10*second; now += 4 {
		r.Add(epoch + now)
		if got := r.PerSecond(epoch + now); now >= second && (got < 249 || got > 251) {
			t.Fatalf("at %d ms: %d per second, want 250", now, got)
		}
	}
}

func TestSumsSaturate(t *testing.T) {
	var w window
	w.add(math.MaxInt64, epoch, sourcePeriod)
	w.add(math.MaxInt64, epoch, sourcePeriod)
	if got := w.total(epoch+sourcePeriod, sourcePeriod); got != maxSum {
		t.Errorf("got %d, want %d", got, int64(maxSum))
	}
}

func TestRateLosesNothingAcrossGoroutines(t *testing.T) {
	var r Rate
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			for range 1000 {
				r.Add(epoch)
			}
		})
	}
	group.Wait()
	if got := r.PerSecond(epoch); got != 8000 {
		t.Errorf("got %d, want 8000", got)
	}
}

func BenchmarkRateAdd(b *testing.B) {
	var r Rate
	for b.Loop() {
		r.Add(epoch)
	}
}
