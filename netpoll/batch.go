package netpoll

import (
	"time"

	"golang.org/x/sys/unix"
)

const (
	// batchSize is the most connections that are served together.
	batchSize = 64
	// slotSize is how much is read ahead for each. The stride keeps slots off one another's cache sets.
	slotSize   = 4 << 10
	slotStride = slotSize + 192
	// holdLimit is the most output that is kept for one. Beyond copyLimit it is bulky, and once
	// maxBulky are they all leave: the pool has spare buffers for so many, and they are still in the processor's cache.
	holdLimit = 40 << 10
	maxBulky  = 12
	// Finding the end of a batch takes two system calls, which fewer than minBatch events do not
	// repay. After such a batch, the next restEvents are served one by one.
	minBatch   = 6
	restEvents = 128

	// A pause is worth its own system call from minPause on, and is never longer than maxPause, or
	// than one in pauseShare of the usual time between two events on behalf of one client.
	minPause   = 30 * time.Microsecond
	maxPause   = 100 * time.Microsecond
	pauseShare = 16
)

// A batch serves ready connections in three passes: it reads from all, runs their tasks, and sends
// what they have written. Code and data stay in the processor's caches through each pass, which they
// do not when the kernel runs in between; and with a ring, each pass is a single system call.
//
// The poller does not say where its list of events ends. So the first event of a batch rings the
// loop's own mailbox, and the batch ends when that ring comes round.
type batch struct {
	gathered []*Conn
	held     []*Conn // have output to send
	bulky    int     // of those
	calls    []call
	slots    []byte
	ring     *ring // nil where the kernel has none to offer

	on      bool
	open    bool // tasks are running, and output may be held
	ringing bool
	seen    int // events since the ring
	rest    int

	pause  time.Duration
	period uint32 // counts the clock's ticks
	active int    // clients with an event in this one. A proxied request has two events, and may meet two pauses
}

// A call is one receive or send of a pass.
type call struct {
	conn  *Conn
	bytes []byte
	n     int
	errno unix.Errno
}

// An early is the result of a receive that was made before the task asked for it.
type early struct {
	bytes []byte
	errno unix.Errno
	made  bool
	more  bool // the socket may not have been drained by it
}

// Batch lets the loop serve connections in batches when it is busy, which takes less
// CPU and adds up to about 150 microseconds to a wait. It uses io_uring where it may. It is called before Run.
func (l *Loop) Batch() {
	if !l.batch.on {
		l.batch.on, l.batch.ring = true, openRing()
	}
}

// gather reports whether c is left for the batch to serve.
func (l *Loop) gather(c *Conn) bool {
	b := &l.batch
	if c.inbound && c.period != b.period {
		c.period = b.period
		b.active++
	}
	if !b.ringing {
		if b.rest--; b.rest >= 0 && b.pause == 0 {
			return false
		}
		if b.pause > 0 && b.seen < batchSize/2 {
			sleep(b.pause)
		}
		b.ringing, b.seen = true, 0
		l.mailbox.ring()
	}
	b.seen++
	if b.gathered = append(b.gathered, c); len(b.gathered) == batchSize {
		l.runBatch()
	}
	return true
}

// pace sets the pause from the events of the time that has just passed.
//
// A loop that keeps up with many busy connections finds one or two ready at a time, and spends much
// of its time going to sleep and waking. So, as a network card does with interrupts, it lets a few
// more events come before it serves the first. A quiet loop never pauses, nor does one whose few
// connections each come back so soon that they would notice.
func (b *batch) pace(events int, elapsed time.Duration) {
	b.pause = 0
	if int64(events)*int64(tick) >= busyEvents*int64(elapsed) {
		if pause := elapsed * time.Duration(b.active) / time.Duration(events) / pauseShare; pause >= minPause {
			b.pause = min(pause, maxPause)
		}
	}
	b.period++
	b.active = 0
}

// endBatch is called for every ring of the mailbox.
func (l *Loop) endBatch() {
	if b := &l.batch; b.ringing {
		if b.ringing, b.rest = false, 0; b.seen < minBatch {
			b.rest = restEvents
		}
		l.runBatch()
	}
}

func (l *Loop) runBatch() {
	b := &l.batch
	if len(b.gathered) > 1 {
		b.readAhead()
		b.open = true
	}
	for _, c := range b.gathered {
		if c.task != nil {
			l.Wake(c.task)
		}
	}
	l.settle()
	b.open = false
	for i, c := range b.gathered {
		if b.gathered[i] = nil; c.early.made {
			// Its task has not asked, and the slot is needed again. Events may come before it does.
			c.early.bytes, c.early.more = append([]byte(nil), c.early.bytes...), true
		}
	}
	b.gathered = b.gathered[:0]
	l.sendHeld()
}

// readAhead reads for the connections whose tasks were waiting for a small message.
func (b *batch) readAhead() {
	if b.slots == nil {
		b.slots = make([]byte, batchSize*slotStride)
	}
	for i, c := range b.gathered {
		if c.eager && c.readable && c.readErr == nil && !c.early.made {
			c.eager = false
			b.calls = append(b.calls, call{conn: c, bytes: b.slots[i*slotStride:][:slotSize]})
		}
	}
	b.perform(opReceive)
	for _, k := range b.calls {
		k.conn.early = early{bytes: k.bytes[:k.n], errno: k.errno, made: true, more: k.n == slotSize}
	}
	clear(b.calls)
	b.calls = b.calls[:0]
}

// mayHold reports whether a batch is being served that could keep c's output and so many bytes more.
func (b *batch) mayHold(c *Conn, more int) bool {
	return b.open && c.writable && c.Buffered()+more <= holdLimit
}

// hold keeps c's output for the end of the batch, if it may.
func (b *batch) hold(c *Conn) bool {
	if !b.mayHold(c, 0) {
		return false
	}
	if c.tls != nil {
		if c.tls.shake != nil {
			return false
		}
		c.sealNext(nil)
	}
	if !c.listed {
		if len(b.held) == 2*batchSize {
			return false
		}
		c.listed, b.held = true, append(b.held, c)
	}
	if c.held = int32(c.outgoing().len()); c.held > copyLimit {
		b.bulky++
	}
	return true
}

// sendHeld wakes only the tasks whose output has not all gone.
func (l *Loop) sendHeld() {
	b := &l.batch
	for i, c := range b.held {
		b.held[i], c.listed = nil, false
		if c.held > 0 && c.writeErr == nil {
			b.calls = append(b.calls, call{conn: c, bytes: c.outgoing().bytes()[:c.held]})
		}
	}
	b.held, b.bulky = b.held[:0], 0
	b.perform(opSend)
	for _, k := range b.calls {
		c := k.conn
		c.touch()
		if c.wrote(c.outgoing(), len(k.bytes), k.n, k.errno); (c.Buffered() > 0 || c.writeErr != nil) && c.task != nil {
			l.Wake(c.task)
		}
	}
	clear(b.calls)
	b.calls = b.calls[:0]
	l.park()
}

func (b *batch) perform(op uint8) {
	calls := b.calls
	if b.ring != nil && len(calls) > 1 {
		if calls = calls[b.ring.perform(op, calls):]; len(calls) > 0 {
			b.ring.close()
			b.ring = nil
		}
	}
	for i := range calls {
		k := &calls[i]
		if op == opReceive {
			k.n, k.errno = receive(k.conn.fd, k.bytes)
		} else {
			k.n, k.errno = transmit(k.conn.fd, k.bytes, nil, 0)
		}
		k.n = max(k.n, 0)
	}
}
