package shared

import (
	"testing"
	"time"
)

func TestAFullQueueDropsAndCounts(t *testing.T) {
	job := func() {}
	for name, c := range map[string]struct {
		room int
		add  func(*Tier)
	}{
		"reads":  {maxReads, func(tier *Tier) { tier.Reading(job) }},
		"writes": {maxWrites, func(tier *Tier) { tier.Writing(1, job) }},
		"bytes":  {4, func(tier *Tier) { tier.Writing(maxWriteBytes/4, job) }},
	} {
		stalled := &Tier{reads: make(chan func(), maxReads), writes: make(chan func(), maxWrites)}
		for range c.room + 3 {
			c.add(stalled)
		}
		if waiting, dropped := len(stalled.reads)+len(stalled.writes), stalled.Stats().Dropped; waiting != c.room || dropped != 3 {
			t.Errorf("%s: %d wait and %d are dropped, want %d and 3", name, waiting, dropped, c.room)
		}
	}
}

// The tier has no pool, and would panic if it tried to send them.
func TestAnItemPastItsLimitsIsNotSent(t *testing.T) {
	later := time.Now().Add(time.Hour).UnixMilli()
	for _, it := range []Item{{Value: make([]byte, MaxValue+1), Expires: later}, {Name: make([]byte, maxName+1), Expires: later}} {
		if new(Tier).Set(&it) {
			t.Errorf("a name of %d bytes with a value of %d is stored", len(it.Name), len(it.Value))
		}
	}
}
