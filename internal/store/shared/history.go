package shared

import (
	"cmp"
	"sync"
	"sync/atomic"
)

// A Position is a place in the cluster's one order of purges: the life of the stream's data, and an entry's id.
type Position struct{ Epoch, Time, Seq uint64 }

func (p Position) after(q Position) bool {
	return p.Epoch == q.Epoch && cmp.Or(cmp.Compare(p.Time, q.Time), cmp.Compare(p.Seq, q.Seq)) > 0
}

// A Stamp says when the fetch of an item began.
type Stamp struct {
	Position       // all purges up to here had been applied on the node that fetched it
	At       int64 // Unix milliseconds
}

// A History is how far a node has followed the cluster's purges. It is safe for concurrent use, and
// knows nothing until Begin and Open have been called.
type History struct {
	mu           sync.Mutex
	horizon, now Position
	held         *Position // stamps are no later than this
	open         bool
	undated      *Date
}

// A Date is the position of a purge. Until that is known, the purge counts as later than everything.
type Date struct{ position atomic.Pointer[Position] }

// After reports whether the purge came after a fetch began. A nil Date is no purge.
func (d *Date) After(s Stamp) bool {
	if d == nil {
		return false
	}
	p := d.position.Load()
	return p == nil || p.after(s.Position)
}

// Begin says that every purge after horizon will be told, and none before it can be.
func (h *History) Begin(horizon Position) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.horizon, h.now, h.open = horizon, horizon, false
}

// Open says that the purges since the horizon have been told, so that the tier can be used.
func (h *History) Open() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.open = true
}

// Advance says that all up to a position has been applied, and dates the purges noted since the last call to it.
func (h *History) Advance(to Position) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.now = to; h.undated != nil {
		h.undated.position.Store(&to)
		h.undated = nil
	}
}

// Hold keeps stamps from passing a position, since what is fetched may not reflect the purges after it. Nil ends that.
func (h *History) Hold(at *Position) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.held = at
}

// Date returns the date for a purge that is being applied.
func (h *History) Date() *Date {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.undated == nil {
		h.undated = new(Date)
	}
	return h.undated
}

// Stamp returns the stamp for a fetch that begins now, and whether the tier can be used.
func (h *History) Stamp(now int64) (_ Stamp, open bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	at := h.now
	if h.held != nil {
		if held := (Position{at.Epoch, h.held.Time, h.held.Seq}); at.after(held) {
			at = held
		}
	}
	return Stamp{at, now}, h.open
}

// Reaches reports whether every purge since a stamp is known, or will be.
func (h *History) Reaches(s Stamp) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.open && s.Epoch == h.horizon.Epoch && !h.horizon.after(s.Position)
}
