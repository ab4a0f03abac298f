package zone

import (
	"sync"
	"time"

	"larder/internal/base/waker"
)

// This file frees the memory of expired values for a write that needs it. In a large zone the search takes
// too long for a loop, so a goroutine does it while the writes wait.

// After a search that has found too little, writes do not wait for another for so long. Values that keep
// expiring would otherwise keep them waiting.
const searchRest = 100 * time.Millisecond

// A reclaimer is that goroutine.
type reclaimer struct {
	work waker.Waker

	mu        sync.Mutex
	waiting   []Waker
	restUntil time.Time
}

// hasRoomInMemory reports whether memory admits any one write.
func (z *Zone) hasRoomInMemory() bool {
	return z.memoryTier().admits(claim{cost: int64(z.options.PartSize + largestHead)})
}

// busyReclaiming reports that memory is full, and that w is woken when what has expired there has gone.
func (z *Zone) busyReclaiming(w Waker) bool {
	if z.hasRoomInMemory() {
		return false
	}
	if _, more := z.memory.ReclaimSome(z.keeper.Now(), z.hasRoomInMemory); !more {
		return false
	}
	r := &z.reclaimer
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Now().Before(r.restUntil) {
		return false
	}
	r.waiting = remember(r.waiting, w)
	r.work.Wake()
	return true
}

func (z *Zone) reclaimLoop() {
	r := &z.reclaimer
	for {
		select {
		case <-r.work:
			if z.hasRoomInMemory() || z.memory.Reclaim(z.keeper.Now(), z.hasRoomInMemory) {
				r.endSearch(0)
			} else {
				r.endSearch(searchRest)
			}
		case <-z.stop:
			r.endSearch(1 << 62)
			return
		}
	}
}

func (r *reclaimer) endSearch(rest time.Duration) {
	r.mu.Lock()
	waiting := r.waiting
	r.waiting, r.restUntil = nil, time.Now().Add(rest)
	r.mu.Unlock()
	wakeAll(waiting)
}
