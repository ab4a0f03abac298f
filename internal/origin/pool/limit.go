package pool

import (
	"slices"
	"sync"
	"sync/atomic"

	"larder/netpoll"
)

// A socketLimit holds the sockets to one server, on all loops and idle ones too, within its max_connections.
//
// The group admits no more calls than that. An admitted call that finds no idle connection on its own loop
// needs room for a socket. If there is none, some of the sockets must be idle, and it waits until a loop closes one.
type socketLimit struct {
	max       int             // 0 for no limit
	pruners   []*netpoll.Task // of every loop
	contended atomic.Bool     // waiters is not empty

	mu      sync.Mutex
	open    int
	waiters []*waiter // the oldest first
}

// A waiter is the part of a lease that other loops touch, under the limit's lock.
type waiter struct {
	task    *netpoll.Task
	granted bool
}

// acquire reports whether there is room for a socket at once. If not, w is granted it later, and task is woken.
func (l *socketLimit) acquire(w *waiter, task *netpoll.Task) bool {
	if l.max == 0 {
		return true
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open < l.max {
		l.open++
		return true
	}
	*w = waiter{task: task}
	l.waiters = append(l.waiters, w)
	l.contended.Store(true)
	for _, pruner := range l.pruners {
		pruner.Wake()
	}
	return false
}

func (l *socketLimit) release() {
	if l.max > 0 {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.passOn()
	}
}

func (l *socketLimit) granted(w *waiter) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return w.granted
}

func (l *socketLimit) move(w *waiter, task *netpoll.Task) {
	l.mu.Lock()
	defer l.mu.Unlock()
	w.task = task
	if w.granted {
		task.Wake()
	}
}

// cancel ends a wait, and passes on room that has been granted meanwhile.
func (l *socketLimit) cancel(w *waiter) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if w.granted {
		l.passOn()
	} else {
		l.remove(slices.Index(l.waiters, w))
	}
}

func (l *socketLimit) passOn() {
	if len(l.waiters) == 0 {
		l.open--
		return
	}
	l.waiters[0].granted = true
	l.waiters[0].task.Wake()
	l.remove(0)
}

func (l *socketLimit) remove(at int) {
	l.waiters = slices.Delete(l.waiters, at, at+1)
	l.contended.Store(len(l.waiters) > 0)
}
