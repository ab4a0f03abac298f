// Package budget bounds how much of something is in use at once.
package budget

import "sync/atomic"

// A Budget is safe for concurrent use. The zero Budget allows nothing.
type Budget struct{ limit, used atomic.Int64 }

// New returns a budget with this limit.
func New(limit int64) *Budget {
	b := new(Budget)
	b.SetLimit(limit)
	return b
}

// SetLimit takes nothing away from those who have it.
func (b *Budget) SetLimit(limit int64) { b.limit.Store(limit) }

// Take reports whether n more may be used, which are then given back by Give.
func (b *Budget) Take(n int64) bool {
	for {
		used := b.used.Load()
		if used+n > b.limit.Load() {
			return false
		}
		if b.used.CompareAndSwap(used, used+n) {
			return true
		}
	}
}

// Give returns what has been taken.
func (b *Budget) Give(n int64) { b.used.Add(-n) }

// Used returns how much has been taken and not given back.
func (b *Budget) Used() int64 { return b.used.Load() }
