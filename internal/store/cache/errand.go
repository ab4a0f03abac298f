package cache

import (
	"sync"
	"time"

	"larder/cachecore"
	"larder/netpoll"
)

// An errand is a read from the shared tier that a task waits for, though not beyond the tier's patience.
type errand struct {
	task     *netpoll.Task
	deadline time.Duration

	mu        sync.Mutex
	over      bool
	abandoned bool
	brought   loan
}

// A loan is what an errand brings: at most one of its fields is set.
type loan struct {
	vary   []byte // the fields that the key's objects vary on
	object *borrowed
	part   cachecore.Entry
}

func (l *loan) giveUp(c *Cache) {
	if l.part.Release(); l.object != nil {
		l.object.giveUp(c)
	}
}

// sendErrand runs fetch on one of the tier's goroutines.
func (c *Cache) sendErrand(task *netpoll.Task, fetch func(*errand) loan) *errand {
	e := &errand{task: task, deadline: task.Loop().Now() + c.shared.Patience()}
	queued := c.shared.Reading(func() {
		var l loan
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

func (e *errand) wanted() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return !e.abandoned
}

func (e *errand) finish(c *Cache, l loan) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.abandoned {
		l.giveUp(c)
		return
	}
	e.over, e.brought = true, l
	e.task.Wake()
}

// result hands over what the errand has brought, which is nothing once its time is up.
func (e *errand) result() (l loan, done bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.over && e.task.Loop().Now() < e.deadline {
		e.task.WakeAt(e.deadline)
		return l, false
	}
	l, e.brought, e.abandoned = e.brought, loan{}, true
	return l, true
}

// cancel may be called on a nil errand.
func (e *errand) cancel(c *Cache) {
	if e == nil {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.brought.giveUp(c)
	e.brought, e.abandoned = loan{}, true
}
