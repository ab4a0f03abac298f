package zone

import (
	"errors"
	"math"

	"larder/cachecore"
	"larder/persist"
)

var (
	// ErrNoRoom means that a Keep zone's memory, disk or index is full.
	ErrNoRoom = errors.New("zone: no room")

	errNotKeep  = errors.New("zone: a cache takes no values to keep")
	errNotReady = errors.New("zone: the disk's index has not been loaded")
	errClosed   = errors.New("zone: closed")
)

const (
	// New values fill a tier up to one in headroomShare short of what parts may, so that a full zone
	// has room for both versions of a value that is being replaced.
	headroomShare = 16
	// Parts leave one in readShare of memory to reads and to entries that are being filled.
	readShare = 32
	// largestHead is what a head is taken to add to a part's size, at most.
	largestHead = 16 << 10
)

// Commit is Put for a Keep zone. The parts of a body come before its head, while the body is held,
// and have the same place; their own expiry is ignored. Commit never drops a write: it refuses with
// [ErrNoRoom], or another error while the disk is failing or loading, and then nothing has changed.
//
// Where [Zone.WritesThrough], given a Waker, it returns a Write that is done when the change is on
// stable storage. If that fails, the value before it is found again. Any other write is retried.
func (z *Zone) Commit(e cachecore.Entry, size int, expires int64, place Place, w Waker) (*Write, error) {
	if z.keeper == nil {
		return nil, errNotKeep
	}
	n := nameOf(e)
	if n.isPart() {
		expires = cachecore.Never
	}
	tags, d := z.tagsOf(e, size), z.disk
	defer tags.release()
	if d == nil {
		return nil, z.keepInMemory(e, size, expires, tags.list())
	}
	if place.Disk == DiskOff {
		// Before the lock, which others wait for.
		z.makeRoomInMemory(e, size)
	}
	id := n.id()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.refusal != nil {
		return nil, d.refusal
	} else if !d.ready.Load() {
		return nil, errNotReady
	}
	if place.Disk == DiskOff {
		return nil, z.commitOverDisk(id, e, size, expires, tags.list())
	}
	if err := d.admitWrite(id, e, size); err != nil {
		return nil, err
	}
	// The queue pins it until it is on the disk, and from then on memory may evict it.
	d.overtake(id)
	z.putInMemory(e, size, expires, expires, place, tags.list())
	// A write that takes the place of one which has been promised must not be given up either.
	earlier := d.queue.pending[id]
	retry := !z.WritesThrough(place.Disk) || place.Disk == DiskBehind && earlier != nil && earlier.retry && !earlier.isRemoval()
	it := d.push(id, e, expires)
	if it.first, it.retry = z.keeper.committed(e), retry; retry {
		w = nil
	}
	write := d.requestRound(w)
	if write == nil {
		return nil, nil
	}
	return &Write{outcome: write.outcome, poll: write.poll, item: it}, nil
}

// WritesThrough reports whether a change to a Keep zone must wait for the disk before it is acknowledged.
// With DiskBehind it must once the file system is nearly full, as it might never get there.
func (z *Zone) WritesThrough(mode DiskMode) bool {
	return mode == DiskThrough || mode == DiskBehind && z.disk != nil && z.disk.nearlyFull.Load()
}

// commitOverDisk keeps an entry in memory, and removes what the disk has in its stead. The caller holds mu.
func (z *Zone) commitOverDisk(id persist.ID, e cachecore.Entry, size int, expires int64, tags []uint64) error {
	if err := z.keepInMemory(e, size, expires, tags); err != nil {
		return err
	}
	z.disk.noteChanged(e.Key())
	if z.disk.pushRemoval(id) {
		z.disk.requestRound(nil)
	}
	return nil
}

func (z *Zone) keepInMemory(e cachecore.Entry, size int, expires int64, tags []uint64) error {
	if !z.makeRoomInMemory(e, size) || e.Keep(size, expires, tags) != nil {
		return ErrNoRoom
	}
	z.keeper.committed(e)
	return nil
}

func (z *Zone) makeRoomInMemory(e cachecore.Entry, size int) bool {
	fits := func() bool {
		c := claim{cost: int64(itemOverhead + len(e.Key()) + size), part: len(e.Key()) == 0}
		t := z.memoryTier()
		if t.admits(c) {
			return true
		}
		if old, ok := z.memory.Peek(e.Key(), math.MinInt64); ok {
			defer old.Release()
			if c.replaced = old.KeptSize(); c.replaced != 0 {
				c.replaced, c.freesParts = c.replaced+itemOverhead, old.Number() > 0
			}
		}
		return t.admits(c)
	}
	if fits() {
		return true
	}
	satisfied, _ := z.memory.ReclaimSome(z.keeper.Now(), fits)
	return satisfied
}

func (z *Zone) memoryTier() tier {
	used, capacity := z.memory.Kept()
	return tier{used: used, room: capacity - capacity/readShare, size: capacity}
}

// A tier is how full memory or the disk is.
type tier struct{ used, room, size int64 }

// A claim is what a write asks of a tier.
type claim struct {
	cost, replaced   int64
	part, freesParts bool
}

func (t tier) admits(c claim) bool {
	switch {
	case c.part:
		return t.used+c.cost <= t.room
	case c.cost <= c.replaced || c.freesParts:
		return t.used+c.cost-c.replaced <= t.room+t.size/(2*readShare)
	default:
		return t.used+c.cost-c.replaced <= t.room-t.size/headroomShare
	}
}

// usage counts what is queued as if it replaced nothing. The caller holds mu.
func (d *disk) usage() (tier, persist.Usage) {
	u := d.store.Usage(d.largestCost())
	if u.Err == nil {
		u.Err = d.queue.stalled
	}
	return tier{used: u.Live + int64(d.queue.bytes), room: u.Room, size: d.limit}, u
}

func (d *disk) largestCost() int64 { return persist.Cost(d.queue.partSize + largestHead) }

// admitWrite says why a write to the disk cannot be promised. The caller holds mu.
func (d *disk) admitWrite(id persist.ID, e cachecore.Entry, size int) error {
	t, u := d.usage()
	if u.Err != nil {
		return u.Err
	}
	c := claim{cost: persist.Cost(max(len(e.Key()), len(persist.Note{})) + size), part: len(e.Key()) == 0}
	replaced, marks := d.store.Stat(id)
	if replaced != 0 {
		c.replaced, c.freesParts = replaced+int64(len(persist.Note{})), marks&persist.Watched != 0
	}
	if c.cost > d.limit/3 || !t.admits(c) || replaced == 0 && !d.indexHasRoom(u) {
		return ErrNoRoom
	}
	return nil
}

func (d *disk) indexHasRoom(u persist.Usage) bool {
	return u.Spare > d.queue.count || d.store.Grow(d.queue.count+1)
}

// busyKeeping also has a write wait where the room for it depends on what is queued or has expired.
func (d *disk) busyKeeping(w Waker) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	q := &d.queue
	if d.refusal != nil {
		return false
	}
	if d.ready.Load() && !d.mustWait() {
		return false
	}
	q.paused = remember(q.paused, w)
	d.requestRound(nil)
	q.hurry.Wake()
	return true
}

func (d *disk) mustWait() bool {
	q := &d.queue
	t, u := d.usage()
	switch {
	case u.Err != nil:
		return false
	case q.crowded():
		return true
	case t.admits(claim{cost: d.largestCost()}) && d.indexHasRoom(u):
		return false
	}
	q.expireDue = q.expireDue || d.store.Expirable(d.keeper.Now())
	return q.count > 0 || q.pendingOrphans > 0 || q.expireDue || q.expiring
}

// pushRemoval queues the removal of what the disk has or is to have under id, and reports whether
// there is any. Until it is written, it hides that. The caller holds mu.
func (d *disk) pushRemoval(id persist.ID) bool {
	d.overtake(id)
	found := d.holds(id)
	if found || d.queue.pending[id] == nil && !d.ready.Load() {
		d.push(id, cachecore.Entry{}, 0).retry = true
	}
	return found
}

func (d *disk) enqueueOrphan(o orphan) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.refusal != nil {
		return false
	}
	d.queue.orphans = append(d.queue.orphans, o)
	d.queue.pendingOrphans++
	d.requestRound(nil)
	return true
}
