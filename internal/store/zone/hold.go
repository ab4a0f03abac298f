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
	mu    sync.Mutex
	holds map[cachecore.Body]hold     // one for each body that is being uploaded or read
	dying map[cachecore.Body]struct{} // whose parts are being deleted
}

type hold struct {
	count   int
	unowned bool // it has parts but no head: not yet, or no longer
	parts   int
}

// A corpse is a body whose parts are to be deleted.
type corpse struct {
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
	_, dying := k.dying[b]
	k.mu.Unlock()
	return !dying && z.HasPart(b, 0)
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
	dead := h.count == 0 && h.unowned
	if dead {
		k.dying[b] = struct{}{}
	}
	k.mu.Unlock()
	if dead {
		k.bury(corpse{b, max(parts, h.parts)})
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

// disown notes that a body's head is gone for good, and reports whether its parts are to go now.
func (k *keeper) disown(c corpse) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	h, held := k.holds[c.body]
	if held {
		h.unowned, h.parts = true, max(h.parts, c.parts)
		k.holds[c.body] = h
	} else {
		k.dying[c.body] = struct{}{}
	}
	return !held
}

// release is for a head that was meant for the disk. The caller does not hold disk.mu.
func (k *keeper) release(body cachecore.Body, parts int) {
	if c := (corpse{body, parts}); parts > 0 && k.disown(c) {
		k.bury(c)
	}
}

func (k *keeper) bury(c corpse) {
	k.zone.memory.DeleteParts(c.body, c.parts)
	if d := k.zone.disk; d == nil || !d.enqueueCorpse(c) {
		k.buried(c)
	}
}

func (k *keeper) buried(c corpse) {
	k.mu.Lock()
	defer k.mu.Unlock()
	delete(k.dying, c.body)
}

// Orphaned is release for a head that was in memory alone, like its parts. disk.mu may be held.
func (k *keeper) Orphaned(body cachecore.Body, parts int) {
	if c := (corpse{body, parts}); k.disown(c) {
		k.zone.memory.DeleteParts(body, parts)
		k.buried(c)
	}
}

// Now is the time by which values expire when their room is needed.
func (k *keeper) Now() int64 { return time.Now().UnixMilli() }
