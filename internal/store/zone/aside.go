package zone

import (
	"math"
	"sync/atomic"

	"larder/cachecore"
	"larder/persist"
)

// The asides of a zone have at most asideBytes, or one part if that is more, in at most maxAsides buffers.
const (
	asideBytes = 16 << 20
	maxAsides  = 64
)

func asideTurns(partSize int) chan struct{} {
	return make(chan struct{}, min(max(asideBytes/partSize, 1), maxAsides))
}

// An Aside is a part read from the disk into the Go heap. It is the last resort of a response that
// cannot do without the part, when a Load has failed because memory is all pinned or too many reads wait.
type Aside struct {
	bytes    []byte
	done     atomic.Bool
	released chan struct{}
}

// ReadAside waits for its turn, reads the part and wakes w. The zone has a disk tier. A response has
// one Aside at a time, which bounds those that wait, and releases it.
func (z *Zone) ReadAside(body cachecore.Body, number int, w Waker) *Aside {
	a := &Aside{released: make(chan struct{})}
	go a.read(z.disk, name{body: body, number: number}, w)
	return a
}

func (a *Aside) read(d *disk, n name, w Waker) {
	select {
	case d.asides <- struct{}{}:
		defer func() { <-d.asides }()
	case <-a.released:
		return
	}
	var buf persist.Note
	if r, err := d.store.Read(n.diskKey(&buf), math.MinInt64, func(size int) ([]byte, error) { return make([]byte, size), nil }); err == nil {
		a.bytes = r.Value
	}
	a.done.Store(true)
	w.Wake()
	<-a.released
}

// Result returns the part once it has been read, or nil if it is gone.
func (a *Aside) Result() (part []byte, done bool) {
	if !a.done.Load() {
		return nil, false
	}
	return a.bytes, true
}

// Release gives the turn to another. It is called once, and does nothing for nil.
func (a *Aside) Release() {
	if a != nil {
		close(a.released)
	}
}
