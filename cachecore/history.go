package cachecore

import "math"

const (
	// turnover is how many epochs pass while one shardful is filled or evicted.
	turnover = 16
	// stamps is how many epochs a record's state can tell apart. An entry that lies idle for that long
	// passes for a recent one for a while, which can only put off its eviction.
	stamps = (256 - int(probation)) / 2
)

// A history knows roughly when entries were last used, evicted ones included, and so what a plain LRU
// of the same size would hold. Its clock runs on new bytes, and stands still while all requests are hits.
type history struct {
	now     state // the epoch, as it is added to a record's state
	horizon int   // the greatest age that a plain LRU would hold

	used          [2 * turnover]uint32 // granules by the age of their last use
	epoch         int
	evicted, next uint64 // granules: evicted ever, and evicted or held when the next epoch begins

	// Each has 16 bits of an evicted entry's hash, 15 of an epoch, and whether it was protected.
	ghosts []uint32
}

// stamp notes that r, whose state has no epoch yet, is used now.
func (h *history) stamp(r *record) {
	r.state += h.now
	h.used[0] += r.size
}

// age returns the epochs since r's last use.
func (h *history) age(r *record) int {
	age := int(h.now/2) - int((r.state-probation)/2)
	if age < 0 {
		age += stamps
	}
	return age
}

// forget undoes a stamp. The entry may have changed size since.
func (h *history) forget(age int, size uint32) {
	if age < len(h.used) {
		h.used[age] -= min(size, h.used[age])
	}
}

// advance begins a new epoch if one is due, and reports whether it did. Evictable entries take held granules of room.
func (h *history) advance(held, room uint32) bool {
	progress := h.evicted + uint64(held)
	if progress < h.next {
		return false
	}
	h.next = progress + uint64(room/turnover)
	h.epoch++
	h.now = state(h.epoch % stamps * 2)
	copy(h.used[1:], h.used[:])
	h.used[0] = 0

	var newer uint64
	for age, size := range h.used {
		if newer+uint64(size/2) > uint64(held) {
			break
		}
		h.horizon, newer = age, newer+uint64(size)
	}
	return true
}

// A ghost is what is remembered of an evicted entry, until another takes its slot.
type ghost struct {
	protected bool
	age       int // since its last use; if it was protected, since its eviction
}

func (h *history) slot(hash uint32) *uint32 {
	return &h.ghosts[uint64(hash)*uint64(len(h.ghosts))>>32]
}

// addGhost is called before r is removed.
func (h *history) addGhost(r *record) {
	h.evicted += uint64(r.size)
	age := h.age(r)
	if age < len(h.used) {
		h.used[age] += r.size // removal takes it off, but a plain LRU might still hold it
	}
	when := uint16(h.epoch-age) << 1
	if r.protected() {
		when = uint16(h.epoch)<<1 | 1
	}
	*h.slot(r.hash) = (r.hash|1)<<16 | uint32(when)
}

// takeGhost returns and forgets the ghost of the entry that r brings back.
func (h *history) takeGhost(r *record) (ghost, bool) {
	slot := h.slot(r.hash)
	if *slot>>16 != (r.hash|1)&0xffff {
		return ghost{}, false
	}
	when := uint16(*slot)
	*slot = 0
	g := ghost{protected: when&1 == 1, age: int((uint16(h.epoch)<<1 - when&^1) >> 1)}
	if !g.protected {
		h.forget(g.age, r.size)
	}
	return g, true
}

// weight returns how many returning entries one ghost speaks for, so many epochs after its eviction from a
// shard of count entries: the others have been overwritten. It is about 1 unless entries are very small.
func (h *history) weight(epochs, count int) float64 {
	const most = 16
	return min(math.Exp(float64(max(epochs, 0)*count)/float64(turnover*len(h.ghosts))), most)
}
