package cache

import (
	"time"

	"larder/internal/base/budget"
)

// This file decides what a fill does once it has no readers.

const (
	// maxUnattended is the most that is fetched of a joinable object after its readers are satisfied.
	maxUnattended = 16 << 20
	// quietTime is how long a fill whose readers have all hung up waits for more of its source.
	quietTime = time.Second
)

// unattended is a fill's state for that. Only its own task uses it.
type unattended struct {
	budget   *budget.Budget // nil: the source needs none
	charged  bool
	quietAt  int64 // what had been received when deadline was set
	deadline time.Duration
}

// Charge has the fill take one from b before it waits without a reader, and give up if there is none left.
func (f *Fill) Charge(b *budget.Budget) { f.budget = b }

// Refresh is Charge for a fill that is not meant to have readers. The caller hands over the one that it has taken.
func (f *Fill) Refresh(b *budget.Budget) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.budget, f.charged, f.wanted = b, true, true
}

func (f *Fill) refund() {
	if f.charged {
		f.charged = false
		f.budget.Give(1)
	}
}

// givesUp reports whether all readers have left and the rest is not worth fetching. A part of a
// joinable object is worth finishing, so for that only the start of a new one counts.
func (f *Fill) givesUp(betweenParts bool) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.abandoned = len(f.cursors) == 0 && !f.worthFinishing(betweenParts)
	return f.abandoned
}

func (f *Fill) worthFinishing(betweenParts bool) bool {
	switch left := f.end - f.received; {
	case f.passOnly:
		return false
	case f.end >= 0 && left <= readAhead:
		return true
	case f.object.Joinable:
		return !betweenParts || f.wanted && left <= maxUnattended
	}
	return f.wanted
}

// givesUpWaiting is givesUp for a fill that has nothing at hand.
func (f *Fill) givesUpWaiting() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.cursors) > 0 {
		f.deadline = 0
		return false
	}
	if f.budget != nil && !f.charged {
		f.charged = f.budget.Take(1)
	}
	f.abandoned = f.budget != nil && !f.charged || !f.wanted && f.quietTooLong()
	return f.abandoned
}

func (f *Fill) quietTooLong() bool {
	now := f.loop.Now()
	if f.deadline == 0 || f.received != f.quietAt {
		f.quietAt, f.deadline = f.received, now+quietTime
	}
	f.task.WakeAt(f.deadline)
	return now >= f.deadline
}

// gaveUp reports whether the fill had given up before a reader came.
func (f *Fill) gaveUp() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.abandoned
}
