package zone

import (
	"sync/atomic"
	"time"

	"larder/cachecore"
	"larder/persist"
)

const (
	// The write queue pins at most one in queueShare of the zone's memory, within these bounds.
	// Removals take no place in it: the disk store notes them in one bit for each of its records.
	queueShare    = 4
	maxQueueBytes = 32 << 20
	maxQueueItems = 1 << 15
	// itemOverhead is about what an entry takes in memory beyond its key and value.
	itemOverhead = 80
	// maxWakers bounds those who wait for a round, and those who wait for room.
	maxWakers = 1 << 16

	// A fetch pauses for a full queue only while its oldest item is younger than this.
	patienceBehind  = 100 * time.Millisecond
	patienceThrough = time.Second
)

// An item is an entry on its way to the disk. Only withdrawn changes once it is queued.
type item struct {
	id        persist.ID
	entry     cachecore.Entry // pinned
	note      persist.Note    // its body and number
	expires   int64
	queued    time.Duration // since queue.epoch
	doubtful  bool          // to be written only if the disk has the same bytes
	withdrawn atomic.Bool
}

func cost(e cachecore.Entry) int { return itemOverhead + len(e.Key()) + len(e.Bytes()) }

// A queue holds the work for the writer, which does it in rounds. disk.mu guards it.
type queue struct {
	pending map[persist.ID]*item // the latest item for each key, until the disk's index has it
	next    []*item              // for the next round
	wakers  []Waker              // of the next round
	round   uint64               // the number of the next round
	done    atomic.Uint64        // the number of the last round that is over

	count, bytes       int // in both the next round and the one under way
	maxBytes, partSize int
	epoch              time.Time
	oldest             time.Duration

	// The writer is sent work once for each round, and hurry once if it should not wait for more.
	work, hurry     chan struct{}
	called, hurried bool

	paused []Waker // told that the queue is busy
	timer  *time.Timer
	alarm  time.Duration // when it fires, if there are any
}

func (q *queue) init(o Options) {
	q.pending, q.round, q.epoch = map[persist.ID]*item{}, 1, time.Now()
	q.maxBytes, q.partSize = int(min(o.Memory/queueShare, maxQueueBytes)), o.PartSize
	q.work, q.hurry = make(chan struct{}, 1), make(chan struct{}, 1)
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
func (d *disk) enqueue(id persist.ID, e cachecore.Entry, expires int64, doubtful bool) bool {
	q := &d.queue
	if d.closed || q.count == maxQueueItems || q.count > 0 && q.bytes+cost(e) > q.maxBytes {
		d.droppedWrites++
		return false
	}
	it := &item{
		id: id, entry: e.Retain(), note: packBody(e.Body(), e.Number()),
		expires: expires, queued: time.Since(q.epoch), doubtful: doubtful,
	}
	if q.count == 0 {
		q.oldest = it.queued
	}
	q.withdraw(id)
	q.pending[id], q.next = it, append(q.next, it)
	q.count++
	q.bytes += cost(e)
	return true
}

// A Write is a change on its way to the disk.
type Write struct {
	queue *queue
	round uint64
	poll  Waker // set if there was no room to remember it
}

// Done reports whether the change has been handed to the kernel, or has been dropped or has failed.
func (w *Write) Done() bool {
	done := w.queue.done.Load() >= w.round
	if !done && w.poll != nil {
		w.poll.Wake()
	}
	return done
}

// requestRound has the writer take up all changes so far. The caller holds mu.
func (d *disk) requestRound(w Waker) *Write {
	q := &d.queue
	if d.closed {
		return nil
	}
	if !q.called {
		q.called = true
		signal(q.work)
	}
	if !q.hurried && (w != nil || q.bytes >= min(q.maxBytes/8, batchBytes) || q.count >= batchItems) {
		q.hurried = true
		signal(q.hurry)
	}
	if w == nil {
		return nil
	}
	if len(q.wakers) == maxWakers {
		w.Wake()
		return &Write{queue: q, round: q.round, poll: w}
	}
	q.wakers = append(q.wakers, w)
	return &Write{queue: q, round: q.round}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Busy reports that the write queue is nearly full but moving, so that a fetch should pause.
// w is then woken when there is room, or when the queue has proved too slow to wait for.
// A slow disk thus costs writes, and not time.
func (z *Zone) Busy(mode DiskMode, w Waker) bool {
	return z.disk != nil && mode != DiskOff && z.disk.busy(mode, w)
}

func (d *disk) busy(mode DiskMode, w Waker) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	q := &d.queue
	if !q.crowded() || len(q.paused) == maxWakers {
		return false
	}
	now, until := time.Since(q.epoch), q.oldest+patienceBehind
	if mode == DiskThrough {
		until = q.oldest + patienceThrough
	}
	if now >= until {
		return false
	}
	if w != nil {
		d.pause(w, now, until)
	}
	signal(q.hurry)
	return true
}

func (d *disk) pause(w Waker, now, until time.Duration) {
	q := &d.queue
	if len(q.paused) == 0 || until < q.alarm {
		if q.alarm = until; q.timer == nil {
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
