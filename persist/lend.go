package persist

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// This file is how a large record is sent from its data file without being read each time.
//
// Bytes that have just been verified or written are still right while they stay in the page cache. Nothing says
// whether a page has left and come back, so a record is trusted for a short time only. All trust in a segment ends
// when any of it is read from the device, since the kernel then reads ahead, and when another program changes it.

const (
	// minLent is the size from which sending from the file is cheaper than reading and verifying.
	minLent = 32 << 10
	// A record is trusted for the rest of a period, and the next.
	trustPeriod = 5 * time.Second
)

var firstPeriod = time.Now()

// Lend calls send, unless that is nil, with the place in a file of count bytes of a record's value, from skip on.
// It reports false instead unless the value has the given length, is large, has been verified or written within ten
// seconds, and those bytes are in the page cache. The descriptor is valid during the call, and the bytes never change.
//
// Lend does not wait for the disk or look at expiry, and sending counts as a use. A store that keeps lends nothing.
func (s *Store) Lend(key Key, length, skip, count int, send func(fd int, offset int64)) bool {
	id, front := key.ID(), headSize+len(key.Name)
	s.mu.Lock()
	e := s.index.find(id)
	if e == nil || int(e.size) != front+length || s.options.Keep {
		s.mu.Unlock()
		return false
	}
	g, slot, offset := s.handles[e.handle()], e.slot(), int64(e.offset)+int64(front+skip)
	readers := g.enter()
	s.mu.Unlock()
	defer readers.Done()
	if g.data == nil || !g.changing.TryRLock() {
		return false
	}
	defer g.changing.RUnlock()
	if !g.trust.has(slot, g.fd) || !g.inPageCache(offset, count) {
		return false
	}
	if send != nil {
		s.noteLent(id, g)
		send(g.fd, offset)
	}
	return true
}

func (s *Store) noteLent(id ID, g *segment) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.index.find(id); e != nil {
		e.place |= flagUsed
	}
	s.stats.Reads++
	g.lent = true
}

// extendTrusted appends what b holds. Those records have not been near the device.
func (s *Store) extendTrusted(g *segment, b *scratch) error {
	if s.options.Keep {
		return s.extend(g, b.pieces, b.summary, g.tail.open)
	}
	err := g.changeData(func() error { return s.extend(g, b.pieces, b.summary, g.tail.open) })
	for i := 0; i < len(b.slots) && err == nil; i++ {
		g.trust.add(b.slots[i].number, b.slots[i].size)
	}
	return err
}

// beforeRead comes before any read of the data file. Even one that will not wait sets the device to work.
func (g *segment) beforeRead(offset int64, count int) {
	if g.trust.any() {
		g.inPageCache(offset, count)
	}
}

// inPageCache ends the trust in the segment if the answer is no.
func (g *segment) inPageCache(offset int64, count int) bool {
	cached := g.data != nil && allCached(g.fd, offset, count) || g.mapping.resident(int(offset), count)
	if !cached {
		g.trust.end()
	}
	return cached
}

// A trust holds the slots of a segment's trusted records.
type trust struct {
	mu              sync.Mutex // nothing is taken under it
	period          time.Duration
	recent, earlier slotSet // empty unless they have some
	modified        int64   // the data file's time of last change, when that was last looked at
}

// add is for a record that has just been verified or written.
func (t *trust) add(slot, size uint32) {
	if size >= minLent {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.age()
		t.recent.add(slot)
	}
}

func (t *trust) has(slot uint32, fd int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.age()
	return (t.recent.has(slot) || t.earlier.has(slot)) && t.unchanged(fd)
}

func (t *trust) any() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.age()
	return len(t.recent)+len(t.earlier) > 0
}

func (t *trust) end() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.recent, t.earlier = nil, nil
}

// changeData tells the store's own change to the data file from those of others. Nothing is lent
// meanwhile: on XFS, sendfile waits for the file's writer, which may be waiting for the disk.
func (g *segment) changeData(change func() error) error {
	if g.data == nil {
		return change()
	}
	g.changing.Lock()
	defer g.changing.Unlock()
	t := &g.trust
	t.mu.Lock()
	t.unchanged(g.fd)
	t.mu.Unlock()
	err := change()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.modified = modified(g.fd)
	return err
}

// age and unchanged are for a caller that holds mu.
func (t *trust) age() {
	switch period := time.Since(firstPeriod) / trustPeriod; period {
	case t.period:
	case t.period + 1:
		t.period, t.recent, t.earlier = period, nil, t.recent
	default:
		t.period, t.recent, t.earlier = period, nil, nil
	}
}

func (t *trust) unchanged(fd int) bool {
	now := modified(fd)
	if now == t.modified {
		return true
	}
	t.modified, t.recent, t.earlier = now, nil, nil
	return false
}

func modified(fd int) int64 {
	var stat unix.Stat_t
	_ = unix.Fstat(fd, &stat) // a failure counts as a change
	return stat.Ctim.Nano()
}
