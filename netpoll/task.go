package netpoll

import (
	"container/heap"
	"sync"
	"sync/atomic"
	"time"
)

// A Handler is the state machine behind a Task.
type Handler interface {
	// Run does all that can be done without waiting.
	Run()
	// Abort is called when Run has panicked, and releases what the handler holds.
	Abort()
}

// A Task is a Handler's place on a loop.
type Task struct {
	loop    *Loop
	handler Handler // nil once closed
	due     time.Duration
	slot    int // position in the timer heap, plus one
	queued  bool
	mailed  atomic.Bool
}

// NewTask returns a task that runs h. It does not run until something wakes it.
func (l *Loop) NewTask(h Handler) *Task {
	return &Task{loop: l, handler: h}
}

// Loop returns the task's loop. Any goroutine may call it.
func (t *Task) Loop() *Loop { return t.loop }

// Close ends the task: it never runs again.
func (t *Task) Close() {
	t.handler = nil
	if t.slot != 0 {
		heap.Remove(&t.loop.clock.timers, t.slot-1)
	}
}

// WakeAt makes the task run no later than when, on the scale of [Loop.Now].
//
// A task has one timer, which keeps the earliest time asked for and is cleared when
// it fires. So a handler asks on every run for each deadline it still has, and
// putting a deadline off costs one comparison.
func (t *Task) WakeAt(when time.Duration) {
	if t.slot == 0 || when < t.due {
		t.setTimer(when)
	}
}

// Wake makes the task run after the events that are already waiting. Any goroutine may call it.
func (t *Task) Wake() {
	if t.mailed.CompareAndSwap(false, true) {
		t.loop.mailbox.put(t)
	}
}

// Wake is [Task.Wake] for a caller that runs on l. It needs no system call if t does too.
func (l *Loop) Wake(t *Task) {
	if t.loop != l {
		t.Wake()
	} else if !t.queued {
		t.queued = true
		l.ready = append(l.ready, t)
	}
}

// A mailbox carries wake-ups to a loop. It holds each task at most once.
//
// The poller's own queue will not do: it is drained to the end before sockets are
// polled again, so a task that gives up its turn would get the next one too.
type mailbox struct {
	mu     sync.Mutex
	fd     int // an eventfd, edge-triggered and so never read
	tasks  []*Task
	closed bool

	spare []*Task // the loop's own
}

func (m *mailbox) put(t *Task) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return
	}
	m.tasks = append(m.tasks, t)
	if len(m.tasks) == 1 {
		m.ring()
	}
}

func (m *mailbox) ring() { signal(m.fd) }

func (l *Loop) runMail() {
	m := &l.mailbox
	m.mu.Lock()
	tasks := m.tasks
	m.tasks = m.spare[:0]
	m.mu.Unlock()
	for i, t := range tasks {
		tasks[i] = nil
		t.mailed.Store(false)
		l.run(t)
	}
	m.spare = tasks
}
