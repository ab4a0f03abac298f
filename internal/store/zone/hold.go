package zone

import (
	"sync"
	"time"

	"larder/cachecore"
)

// A keeper decides when the parts of a body go, in a zone that evicts nothing.
type keeper struct {
	zone *Zone

	// mu is taken after disk.mu, and nothing is taken under it.
	mu       sync.Mutex
	holds    map[cachecore.Body]hold     // one for each body that is being uploaded or read
	deleting map[cachecore.Body]struct{} // whose parts are being deleted
}

type hold struct {
	count   int
	unowned bool // it has parts but no head: not yet, or no longer
	parts   int
}

// An orphan is a body whose parts are to be deleted.
type orphan struct {
	body  cachecore.Body
	parts int
}

// Hold keeps a body's parts in both tiers of a Keep zone until Unhold, although no live head owns it.
// An upload holds its body before it commits the first part. A reader holds it after finding the
// head, and false then means that the value went in between: it calls Unhold and looks again.
func (z *Zone) Hold(b cachecore.Body) (intact bool) {
	k := z.keeper
	if k == nil {
		return true
	}
	k.mu.Lock()
	h := k.holds[b]
	h.count++
	k.holds[b] = h
	_, deleting := k.deleting[b]
	k.mu.Unlock()
	return !deleting && z.HasPart(b, 0)
}

// Unhold undoes one Hold. The last frees the parts of a body that no live head owns.
func (z *Zone) Unhold(b cachecore.Body, parts int) {
	k := z.keeper
	if k == nil {
		return
	}
	k.mu.Lock()
	h := k.holds[b]
	if h.count--; h.count > 0 {
		k.holds[b] = h
	} else {
		delete(k.holds, b)
	}
	orphaned := h.count == 0 && h.unowned
	if orphaned {
		k.deleting[b] = struct{}{}
	}
	k.mu.Unlock()
	if orphaned {
		k.deleteParts(orphan{b, max(parts, h.parts)})
	}
}

// committed notes a part or a head, and reports whether that is the first head of its body.
func (k *keeper) committed(e cachecore.Entry) (first bool) {
	body, number := e.Body(), e.Number()
	part := len(e.Key()) == 0
	if !part && number == 0 {
		return false
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	h, held := k.holds[body]
	if !held {
		return false
	}
	first = h.unowned && !part
	if h.unowned = part; part {
		h.parts = max(h.parts, number+1)
	}
	k.holds[body] = h
	return first
}

// markOrphaned notes that a body's head is gone for good, and reports whether its parts are to go now.
func (k *keeper) markOrphaned(o orphan) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	h, held := k.holds[o.body]
	if held {
		h.unowned, h.parts = true, max(h.parts, o.parts)
		k.holds[o.body] = h
	} else {
		k.deleting[o.body] = struct{}{}
	}
	return !held
}

// release is for a head that was meant for the disk. The caller does not hold disk.mu.
func (k *keeper) release(body cachecore.Body, parts int) {
	if o := (orphan{body, parts}); parts > 0 && k.markOrphaned(o) {
		k.deleteParts(o)
	}
}

func (k *keeper) deleteParts(o orphan) {
	k.zone.memory.DeleteParts(o.body, o.parts)
	if d := k.zone.disk; d == nil || !d.enqueueOrphan(o) {
		k.partsDeleted(o)
	}
}

func (k *keeper) partsDeleted(o orphan) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.deleting, o.body)
}

// Orphaned is release for a head that was in memory alone, like its parts. disk.mu may be held.
func (k *keeper) Orphaned(body cachecore.Body, parts int) {
	if o := (orphan{body, parts}); k.markOrphaned(o) {
		k.zone.memory.DeleteParts(body, parts)
		k.partsDeleted(o)
	}
}

// Now is the time by which values expire when their room is needed.
func (k *keeper) Now() int64 { return time.Now().UnixMilli() }
