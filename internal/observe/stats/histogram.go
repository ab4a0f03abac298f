package stats

import "time"

// Bounds are the upper bounds of a histogram's buckets.
var Bounds = [...]time.Duration{
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond, 10 * time.Millisecond, 25 * time.Millisecond,
	50 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second, 10 * time.Second, 30 * time.Second, time.Minute,
}

// A Histogram counts durations.
type Histogram struct {
	Seconds float64                // their sum
	Counts  [len(Bounds) + 1]int64 // each is in one bucket; the last has no bound
}

// Observe counts one.
func (h *Histogram) Observe(d time.Duration) {
	i := 0
	if d > 0 {
		for h.Seconds += d.Seconds(); i < len(Bounds) && d > Bounds[i]; {
			i++
		}
	}
	h.Counts[i]++
}

func (h *Histogram) add(o *Histogram) {
	h.Seconds += o.Seconds
	addEach(h.Counts[:], o.Counts[:])
}

func addEach(sums, counts []int64) {
	for i, n := range counts {
		sums[i] += n
	}
}
