package cache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A purgeCall is a purge under way.
type purgeCall struct {
	*Purge
	count atomic.Int64
	left  atomic.Bool   // its caller has returned
	done  chan struct{} // closed once err is set
	err   error
}

// A scanQueue lets purges that must look at every object share a scan. One scan runs at a time. The caller whose
// turn it is does it for all who wait. For one who comes a little later it starts again, which takes as long
// as to go round a second time over what that one has missed. The rest wait for the next.
type scanQueue struct {
	turn    chan struct{} // holds a token while a scan runs
	mu      sync.Mutex
	waiting []*purgeCall
	arrived atomic.Bool // since take
}

func (q *scanQueue) add(calls ...*purgeCall) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, calls...)
	q.arrived.Store(true)
}

// take adds those that wait to calls, and drops the purges whose callers have left.
func (q *scanQueue) take(calls []*purgeCall) []*purgeCall {
	q.mu.Lock()
	defer q.mu.Unlock()
	calls, q.waiting = append(calls, q.waiting...), nil
	q.arrived.Store(false)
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
func (c *Cache) scanForWaiting(ctx context.Context) (err error) {
	var calls []*purgeCall
	defer func() { c.scans.add(calls...) }()
	stats := c.zone.Stats()
	entries := max(stats.Memory.Entries, stats.Disk.Records)
	// All the passes that are given up cost no more than one scan, so that a stream of purges cannot keep it from ending.
	for spare, wasted := entries, int64(1); wasted > 0 && ctx.Err() == nil; spare -= wasted {
		calls = c.scans.take(calls)
		wasted, err = c.scanUntilJoined(ctx, calls, min(spare, entries/2))
	}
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

// scanUntilJoined stops if another purge arrives during the first early visits, and then returns how many it has made.
func (c *Cache) scanUntilJoined(ctx context.Context, calls []*purgeCall, early int64) (wasted int64, _ error) {
	for _, call := range calls {
		if call.Soft { // it meets its objects again
			call.count.Store(0)
		}
	}
	scanning, stop := context.WithCancel(ctx)
	defer stop()
	purge, visits := c.purger(ctx, calls), int64(0)
	err := c.zone.Scan(scanning, nil, func(key, record []byte) {
		if wasted > 0 {
			return
		}
		purge(key, record)
		if visits++; visits < early && c.scans.arrived.Load() {
			wasted = visits
			stop()
		}
	})
	return wasted, err
}

// purger returns what a scan does with each entry. That does the purges as if one came after the other: an object
// that one removes counts for no later one.
func (c *Cache) purger(ctx context.Context, calls []*purgeCall) func(key, record []byte) {
	var o Object
	var label Label
	return func(key, record []byte) {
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
	}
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
