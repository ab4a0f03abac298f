package cache

import (
	"sync"
	"time"

	"larder/cachecore"
	"larder/netpoll"
)

// A sharedRead is a read from the shared tier that a task waits for, though not beyond the tier's patience.
type sharedRead struct {
	task     *netpoll.Task
	deadline time.Duration

	mu        sync.Mutex
	over      bool
	abandoned bool
	got       result
}

// A result is what a sharedRead brings: at most one of its fields is set.
type result struct {
	vary   []byte // the fields that the key's objects vary on
	object *sharedCopy
	part   cachecore.Entry
}

func (l *result) giveUp(c *Cache) {
	if l.part.Release(); l.object != nil {
		l.object.giveUp(c)
	}
}

// startSharedRead runs fetch on one of the tier's goroutines.
func (c *Cache) startSharedRead(task *netpoll.Task, fetch func(*sharedRead) result) *sharedRead {
	e := &sharedRead{task: task, deadline: task.Loop().Now() + c.shared.Patience()}
	queued := c.shared.Reading(func() {
		var l result
		defer func() { e.finish(c, l) }()
		if e.wanted() {
			l = fetch(e)
		}
	})
	if !queued {
		e.over = true
	}
	return e
}

func (e *sharedRead) wanted() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return !e.abandoned
}

func (e *sharedRead) finish(c *Cache, l result) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.abandoned {
		l.giveUp(c)
		return
	}
	e.over, e.got = true, l
	e.task.Wake()
}

// take hands over what the sharedRead has brought, which is nothing once its time is up.
func (e *sharedRead) take() (l result, done bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.over && e.task.Loop().Now() < e.deadline {
		e.task.WakeAt(e.deadline)
		return l, false
	}
	l, e.got, e.abandoned = e.got, result{}, true
	return l, true
}

// cancel may be called on a nil sharedRead.
func (e *sharedRead) cancel(c *Cache) {
	if e == nil {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.got.giveUp(c)
	e.got, e.abandoned = result{}, true
}
