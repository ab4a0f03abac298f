package zone

import (
	"sync/atomic"
	"time"

	"larder/cachecore"
	"larder/internal/base/waker"
	"larder/persist"
)

const (
	// The write queue pins at most one in queueShare of the zone's memory, within these bounds.
	// The removals of a cache take no place in it: the disk store notes them in one bit for each of its records.
	queueShare     = 4
	keepQueueShare = 16 // where values that cannot be evicted may have the rest
	maxQueueBytes  = 32 << 20
	maxQueueItems  = 1 << 15
	// itemOverhead is about what an entry takes in memory beyond its key and value.
	itemOverhead = 80
	// maxWakers bounds those who wait for a round, and those who wait for room.
	maxWakers = 1 << 16

	// A fetch pauses for a full queue only while its oldest item is younger than this.
	maxPauseBehind  = 100 * time.Millisecond
	maxPauseThrough = time.Second
)

// An item is an entry on its way to the disk. Once it is queued, it is the writer's, but for withdrawn.
type item struct {
	id         persist.ID
	entry      cachecore.Entry // pinned; zero for a removal from a Keep zone
	note       persist.Note    // its body and number
	expires    int64
	queued     time.Duration // since queue.epoch
	onlyIfSame bool          // to be written only if the disk has the same bytes
	withdrawn  atomic.Bool

	// In a Keep zone:
	first   bool // no earlier head owns its body
	retry   bool // it stays queued until it has been written
	written bool
	err     error // why neither it nor a later change to its key has been
}

func (it *item) isRemoval() bool { return it.entry == cachecore.Entry{} }

func (it *item) isPartOf(body cachecore.Body) bool {
	return !it.isRemoval() && len(it.entry.Key()) == 0 && it.entry.Body() == body
}

// owned returns the body of a head.
func (it *item) owned() (_ cachecore.Body, parts int) {
	if it.isRemoval() || len(it.entry.Key()) == 0 {
		return cachecore.Body{}, 0
	}
	return unpackBody(it.note)
}

// cost is no less than what an entry takes on the disk.
func cost(e cachecore.Entry) int {
	if e == (cachecore.Entry{}) {
		return 0
	}
	return itemOverhead + len(e.Key()) + len(e.Bytes())
}

// A queue holds the work for the writer, which does it in rounds. disk.mu guards it.
type queue struct {
	pending map[persist.ID]*item // the latest item for each key, until the disk's index has it
	next    []*item              // for the next round
	wakers  []Waker              // of the next round
	write   *Write               // of the next round, if anybody waits for it
	sync    bool                 // the next round is to end on stable storage

	stalled             error    // why items have been queued again
	orphans             []orphan // at most one for each body in the zone
	pendingOrphans      int      // those, and the ones that the writer has taken
	expireDue, expiring bool     // expired values are to go, or are going

	count, bytes       int // in both the next round and the one under way
	maxBytes, partSize int
	epoch              time.Time
	oldest             time.Duration

	// The writer is sent work once for each round, and hurry once if it should not wait for more.
	work, hurry     waker.Waker
	called, hurried bool

	paused []Waker // told that the queue is busy
	timer  *time.Timer
	wakeAt time.Duration // when it fires, if there are any
}

func (q *queue) init(o Options) {
	q.pending, q.epoch = map[persist.ID]*item{}, time.Now()
	q.maxBytes, q.partSize = int(min(o.Memory/queueShare, maxQueueBytes)), o.PartSize
	if o.Keep {
		q.maxBytes = int(min(o.Memory/keepQueueShare, maxQueueBytes))
	}
	q.work, q.hurry = waker.New(), waker.New()
}

func (q *queue) withdraw(id persist.ID) bool {
	it := q.pending[id]
	if it != nil {
		it.withdrawn.Store(true)
		delete(q.pending, id)
	}
	return it != nil
}

// crowded leaves room for the fetches that have asked already and are about to put a part each.
func (q *queue) crowded() bool {
	return q.count >= maxQueueItems/2 || q.count > 0 && q.bytes+q.partSize > q.maxBytes/2
}

// enqueue reports whether there was room. The caller holds mu.
func (d *disk) enqueue(id persist.ID, e cachecore.Entry, expires int64, onlyIfSame bool) bool {
	q := &d.queue
	if d.refusal != nil {
		return false
	} else if q.count == maxQueueItems || q.count > 0 && q.bytes+cost(e) > q.maxBytes {
		d.droppedWrites++
		return false
	}
	d.push(id, e, expires).onlyIfSame = onlyIfSame
	return true
}

// push queues an entry, or the zero entry for a removal. The caller holds mu.
func (d *disk) push(id persist.ID, e cachecore.Entry, expires int64) *item {
	q := &d.queue
	it := &item{id: id, entry: e, expires: expires, queued: time.Since(q.epoch)}
	if !it.isRemoval() {
		it.note = packBody(e.Retain().Body(), e.Number())
		d.noteChanged(e.Key())
	}
	if q.count == 0 {
		q.oldest = it.queued
	}
	q.withdraw(id)
	q.pending[id], q.next = it, append(q.next, it)
	q.count++
	q.bytes += cost(e)
	return it
}

// A Write is a change on its way to the disk.
type Write struct {
	*outcome
	poll Waker // set if there was no room to remember it
	item *item // if set, it has an outcome of its own
}

// An outcome is shared by the writes of one round.
type outcome struct {
	done atomic.Bool
	err  error
}

func (o *outcome) finish(err error) {
	o.err = err
	o.done.Store(true)
}

func failedWrite(err error) *Write {
	w := &Write{outcome: new(outcome)}
	w.finish(err)
	return w
}

// Err returns, once the write is done, why it has failed. In a cache that may be the failure of one written together with it.
func (w *Write) Err() error {
	if w == nil || !w.done.Load() {
		return nil
	} else if w.item != nil {
		return w.item.err
	}
	return w.err
}

// Done reports whether the change has got as far as was asked, or has been dropped or has failed.
func (w *Write) Done() bool {
	done := w.done.Load()
	if !done && w.poll != nil {
		w.poll.Wake()
	}
	return done
}

// requestRound has the writer take up all changes so far. The caller holds mu.
func (d *disk) requestRound(w Waker) *Write {
	q := &d.queue
	if d.refusal != nil {
		return nil
	}
	if !q.called {
		q.called = true
		q.work.Wake()
	}
	if !q.hurried && (w != nil || q.bytes >= min(q.maxBytes/8, batchBytes) || q.count >= batchItems) {
		q.hurried = true
		q.hurry.Wake()
	}
	if w == nil {
		return nil
	}
	if q.write == nil {
		q.write = &Write{outcome: new(outcome)}
	}
	if len(q.wakers) == maxWakers {
		w.Wake()
		return &Write{outcome: q.write.outcome, poll: w}
	}
	q.wakers = append(q.wakers, w)
	return q.write
}

// Busy reports that the write queue is nearly full but moving, so that a fetch should pause.
// w is then woken when there is room, or when the queue has proved too slow to wait for.
// A slow disk thus costs writes, and not time.
//
// In a Keep zone there is no such limit, and it is asked before each Commit. It also reports that
// the index is loading, or that room is about to come back.
func (z *Zone) Busy(mode DiskMode, w Waker) bool {
	switch {
	case z.disk == nil || mode == DiskOff:
		return z.keeper != nil && z.busyReclaiming(w)
	case z.keeper != nil:
		return z.disk.busyKeeping(w)
	default:
		return z.disk.busy(mode, w)
	}
}

func (d *disk) busy(mode DiskMode, w Waker) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	q := &d.queue
	if !q.crowded() || len(q.paused) == maxWakers {
		return false
	}
	now, until := time.Since(q.epoch), q.oldest+maxPauseBehind
	if mode == DiskThrough {
		until = q.oldest + maxPauseThrough
	}
	if now >= until {
		return false
	}
	if w != nil {
		d.pause(w, now, until)
	}
	q.hurry.Wake()
	return true
}

func (d *disk) pause(w Waker, now, until time.Duration) {
	q := &d.queue
	if len(q.paused) == 0 || until < q.wakeAt {
		if q.wakeAt = until; q.timer == nil {
			q.timer = time.AfterFunc(until-now, d.wakePaused)
		} else {
			q.timer.Reset(until - now)
		}
	}
	q.paused = append(q.paused, w)
}

// wakePaused wakes them all. Those for whom the queue is still busy ask again.
func (d *disk) wakePaused() {
	d.mu.Lock()
	paused := d.queue.paused
	d.queue.paused = nil
	d.mu.Unlock()
	wakeAll(paused)
}

func wakeAll(wakers []Waker) {
	for _, w := range wakers {
		w.Wake()
	}
}
