package netpoll

import (
	"container/heap"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// tick is how far a busy loop's clock may lag.
	tick = 10 * time.Millisecond
	// busyEvents is how many events within one tick make ticking cheaper than asking the time.
	busyEvents = 256
)

// A clock keeps a loop's time and timers. A quiet loop reads the time at each event
// and sleeps in between; a busy one reads it once a tick.
type clock struct {
	fd     int // a timerfd
	epoch  time.Time
	now    time.Duration
	wall   int64
	timers timerHeap
	armed  time.Duration // when fd fires; 0 if it is not set

	stopped bool // by SetTime
	ticking bool
	events  int
	since   time.Duration // when events was last cleared
}

// Now returns the time since the loop was made, by a clock that never steps. It lags by about 10 ms at most.
func (l *Loop) Now() time.Duration { return l.clock.now }

// UnixMilli returns the time of day, with the same lag as Now.
func (l *Loop) UnixMilli() int64 { return l.clock.wall }

// SetTime is for tests. It stops the loop's clocks at t, after which only further calls move them, and
// wakes the tasks whose time has come. Now goes forward as far as the time of day does, and never back.
func (l *Loop) SetTime(t time.Time) {
	c := &l.clock
	c.now += max(t.Sub(c.epoch.Add(c.now)), 0)
	c.epoch, c.wall, c.stopped = t.Add(-c.now), t.UnixMilli(), true
	l.runTimers()
}

func (c *clock) start() {
	c.epoch = time.Now()
	c.read()
}

func (c *clock) read() {
	if c.stopped {
		return
	}
	t := time.Now()
	c.now, c.wall = t.Sub(c.epoch), t.UnixMilli()
}

func (c *clock) observe() {
	c.events++
	if !c.ticking {
		c.observeQuietly()
	}
}

func (c *clock) observeQuietly() {
	c.read()
	if c.now-c.since > tick {
		c.events, c.since = 0, c.now
	} else if c.events >= busyEvents {
		c.ticking = true
		c.arm(c.now + tick)
	}
}

// arm makes the timerfd fire no later than when.
func (c *clock) arm(when time.Duration) {
	if c.armed != 0 && c.armed <= when {
		return
	}
	wait := time.Duration(1) // zero would disarm it
	if !c.stopped {
		wait = max(when-time.Since(c.epoch), wait)
	} else if when > c.now {
		return
	}
	c.armed = max(when, 1)
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(wait))}
	_ = unix.TimerfdSettime(c.fd, 0, &spec, nil) // fails only for a bad descriptor or value
}

func (t *Task) setTimer(when time.Duration) {
	if t.handler == nil {
		return
	}
	c := &t.loop.clock
	t.due = when
	if t.slot == 0 {
		heap.Push(&c.timers, t)
	} else {
		heap.Fix(&c.timers, t.slot-1)
	}
	c.arm(when)
}

func (l *Loop) runTimers() {
	c := &l.clock
	c.read()
	c.armed = 0
	if c.now-c.since >= tick {
		c.ticking = c.events >= busyEvents
		l.batch.pace(c.events, c.now-c.since)
		c.events, c.since = 0, c.now
	}
	if c.ticking {
		c.arm(c.now + tick)
	}
	for len(c.timers) > 0 && c.timers[0].due <= c.now {
		l.Wake(heap.Pop(&c.timers).(*Task))
	}
	if len(c.timers) > 0 {
		// Timers that fall within a millisecond of one another share a wake-up.
		c.arm(max(c.timers[0].due, c.now+time.Millisecond))
	}
}

type timerHeap []*Task

func (h timerHeap) Len() int           { return len(h) }
func (h timerHeap) Less(i, j int) bool { return h[i].due < h[j].due }

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].slot, h[j].slot = i+1, j+1
}

func (h *timerHeap) Push(v any) {
	t := v.(*Task)
	*h = append(*h, t)
	t.slot = len(*h)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	t.slot = 0
	return t
}
