package cache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"larder/internal/base/waker"
)

// Before a scan of the whole zone, other purges have gatherPerEntry for each of the zone's entries to join it.
// That is about a twentieth of what the scan takes.
const (
	gatherPerEntry = 40 * time.Nanosecond
	maxGather      = 25 * time.Millisecond
)

// A purgeCall is a purge under way.
type purgeCall struct {
	*Purge
	count atomic.Int64
	left  atomic.Bool   // its caller has returned
	done  chan struct{} // closed once err is set
	err   error
}

// A scanQueue lets purges that must look at every object share a scan. One scan runs at a time. The
// caller whose turn it is does it for all who wait, and those who come later wait for the next.
type scanQueue struct {
	turn    chan struct{} // holds a token while a scan runs
	mu      sync.Mutex
	waiting []*purgeCall
}

func (q *scanQueue) add(calls ...*purgeCall) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, calls...)
}

// take drops the purges whose callers have left.
func (q *scanQueue) take() (calls []*purgeCall) {
	q.mu.Lock()
	defer q.mu.Unlock()
	calls, q.waiting = q.waiting, nil
	return slices.DeleteFunc(calls, func(call *purgeCall) bool { return call.left.Load() })
}

// scanWithOthers returns when a scan of the whole zone has done the purge.
func (c *Cache) scanWithOthers(ctx context.Context, call *purgeCall) error {
	q := &c.scans
	call.done = make(chan struct{})
	q.add(call)
	defer call.left.Store(true)
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-call.done:
		return call.err
	case q.turn <- struct{}{}:
	}
	defer func() { <-q.turn }()
	select {
	case <-call.done:
		return call.err
	default:
		return c.scanForWaiting(ctx)
	}
}

// scanForWaiting leaves the others waiting if it is cut short, so that one of them starts again.
func (c *Cache) scanForWaiting(ctx context.Context) error {
	stats := c.zone.Stats()
	gather := min(time.Duration(stats.Memory.Entries+stats.Disk.Records)*gatherPerEntry, maxGather)
	waker.Waker(nil).Wait(ctx, time.After(gather))
	calls := c.scans.take()
	defer func() { c.scans.add(calls...) }()
	err := c.scan(ctx, nil, calls)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	for _, call := range calls {
		call.err = err
		close(call.done)
	}
	calls = nil
	return err
}

// scan does purges as if one came after the other: an object that one removes counts for no later one.
// With the hashes of tags, it looks only at objects that may have one of them.
func (c *Cache) scan(ctx context.Context, tags []uint64, calls []*purgeCall) error {
	var o Object
	var label Label
	return c.zone.Scan(ctx, tags, func(key, record []byte) {
		if !o.decode(record) || !o.labelled() {
			return
		}
		label = o.labelUnder(key)
		covered, soft := false, true
		for _, call := range calls {
			if soft && call.selects(&label) {
				call.count.Add(1)
				covered, soft = true, call.Soft
			}
		}
		primary := key
		if o.variant {
			primary = key[:max(len(key)-variantSuffix, 0)]
		}
		if covered && c.keeps {
			c.evictValue(key, calls)
		} else if covered && (!soft || !c.soften(ctx, primary, key)) {
			c.evict(primary, key)
		}
	})
}

// evictValue removes the value under key if one of the purges covers it. A write may have replaced the one that the
// scan has seen, so it looks again, as a conditional delete would. One that cannot be read now is taken to be the same.
func (c *Cache) evictValue(key []byte, calls []*purgeCall) {
	hash, s := c.locate(key)
	for overtaken := true; overtaken; {
		s.mu.Lock()
		f := s.start(hash, key, false)
		s.mu.Unlock()
		covered := false
		err := c.zone.Inspect(key, time.Now().UnixMilli(), func(record []byte) {
			var o Object
			covered = o.decode(record) && slices.ContainsFunc(calls, func(call *purgeCall) bool { return call.covers(&o, key) })
		})
		covered = covered || err != nil
		s.mu.Lock()
		if overtaken = covered && !f.listed; covered && f.listed {
			s.cancel(hash, key)
			c.zone.Remove(key, nil)
		}
		s.mu.Unlock()
		f.end(nil)
	}
}
