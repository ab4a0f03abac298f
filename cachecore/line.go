package cachecore

const (
	// highestLine is in tenths of the room. The rest is always there for new entries to prove themselves in.
	highestLine = 9
	// lineStep is how far a hit that a plain LRU would have missed raises the line, and a miss that it would
	// have hit lowers it, in sizes of the entry. The two weigh the same, so the line stays up only while it pays.
	lineStep = 16
	// A line that is down protects nothing, and so gains nothing. Two weaker signs raise it again: the return of
	// an evicted protected entry, by returnStep times its size, and any hit, by one in hitShare of the mean size.
	// The second readies a working set that fits, and so has no misses, for the next scan.
	returnStep = 2
	hitShare   = 64
	// maxWeight counts an entry as at most one in so many of the room, so that no single request decides.
	maxWeight = 128
)

// A line says how much of the protected segment is safe from eviction. At its highest the shard
// is a segmented LRU, and at zero a plain one. It starts at its highest.
type line struct {
	room    uint32 // granules
	lowered int64  // bytes below the highest
	perHit  int64  // bytes that each hit raises it by
}

func (l *line) highest() int64 { return int64(l.room) * granule / 10 * highestLine }

// resize takes the room for evictable entries and their mean size, in granules.
func (l *line) resize(room, meanSize uint32) {
	l.room, l.perHit = room, int64(meanSize)*granule/hitShare
	l.lowered = min(l.lowered, l.highest())
}

// move raises the line by so many times size granules, or lowers it.
func (l *line) move(times float64, size uint32) {
	by := int64(times * float64(min(size, l.room/maxWeight)) * granule)
	l.lowered = min(max(l.lowered-by, 0), l.highest())
}

func (l *line) hit() { l.lowered = max(l.lowered-l.perHit, 0) }

func (l *line) exceededBy(size uint32) bool { return int64(size)*granule > l.highest()-l.lowered }
