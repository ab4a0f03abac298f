package logs

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// hurryAt is how many bytes in one buffer end the writer's wait for more.
	hurryAt = 128 << 10
	// A sink that is closing is given up when it has written nothing for stallTime, or after closeTime.
	stallTime = time.Second
	closeTime = 10 * time.Second
)

// A sink is a destination with the goroutine that writes to it, and the buffers in which lines wait for that.
type sink struct {
	*destination
	stream *stream
	json   atomic.Bool // the format that it takes

	wake, hurry   chan struct{}
	closing, done chan struct{}
	spare         []byte // the writer's, to exchange for a buffer's lines

	mu      sync.Mutex
	buffers []*buffer
	closed  bool
}

// A buffer's lock is never held during a write.
type buffer struct {
	sink   *sink
	mu     sync.Mutex
	lines  []byte
	closed bool
	_      [64]byte // no two loops write to one cache line
}

func newSink(d *destination, s *stream) *sink {
	k := &sink{
		destination: d, stream: s,
		wake: make(chan struct{}, 1), hurry: make(chan struct{}, 1), closing: make(chan struct{}), done: make(chan struct{}),
	}
	go k.run()
	return k
}

func (k *sink) newBuffer() *buffer {
	k.mu.Lock()
	defer k.mu.Unlock()
	b := &buffer{sink: k, closed: k.closed}
	k.buffers = append(k.buffers, b)
	return b
}

// add takes a line, or counts it as dropped. It does neither, and reports false, if the sink has closed.
func (b *buffer) add(line []byte) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	k, had := b.sink, len(b.lines)
	switch {
	case b.closed:
		return false
	case had+len(line) > k.stream.bufferSize:
		k.stream.drops.add(1, errBehind)
		return true
	case b.lines == nil:
		b.lines = make([]byte, 0, k.stream.bufferSize)
	}
	if b.lines = append(b.lines, line...); had == 0 {
		notify(k.wake)
	}
	if had < hurryAt && len(b.lines) >= hurryAt {
		notify(k.hurry)
	}
	return true
}

func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (k *sink) run() {
	defer close(k.done)
	delay := time.NewTimer(0)
	for {
		select {
		case <-k.wake:
		case <-k.closing:
			k.flush(true)
			return
		}
		delay.Reset(k.stream.delay)
		select {
		case <-delay.C:
		case <-k.hurry:
		case <-k.closing:
		}
		k.flush(false)
	}
}

func (k *sink) flush(last bool) {
	k.mu.Lock()
	buffers := k.buffers
	k.closed = last
	k.mu.Unlock()
	for _, b := range buffers {
		b.mu.Lock()
		lines := b.lines
		if b.closed = last; len(lines) > 0 {
			b.lines, k.spare = k.spare, lines[:0]
		}
		b.mu.Unlock()
		if lost, err := k.put(lines); lost > 0 {
			k.stream.drops.add(lost, err)
		}
	}
}

// close writes what waits, unless the destination has stalled, and reports whether it could.
func (k *sink) close() bool {
	close(k.closing)
	if k.awaitWriter() {
		k.destination.close()
		return true
	}
	// That ends a write to a FIFO, whose lines are then counted. One to a hung disk holds it up too.
	go k.destination.close()
	return false
}

func (k *sink) awaitWriter() bool {
	for range closeTime / stallTime {
		before := k.writes.Load()
		select {
		case <-k.done:
			return true
		case <-time.After(stallTime):
		}
		if k.writes.Load() == before {
			break
		}
	}
	return false
}
