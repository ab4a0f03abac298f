// Package zone joins a memory store and an optional disk store for event loops:
// no call but Open and Close waits for the disk. Times are Unix milliseconds.
package zone

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"larder/cachecore"
)

// Options describe a zone. Without Dir it has no disk tier.
type Options struct {
	Name     string
	Memory   int64
	PartSize int
	Dir      string
	Disk     int64
	Log      *slog.Logger
}

// A Waker is told, from any goroutine, that what it waits for may have happened. A late call must be harmless.
type Waker interface{ Wake() }

// A DiskMode says how an entry gets to the disk.
type DiskMode uint8

// The modes that the configuration calls "off", "sync" and "on".
const (
	DiskOff DiskMode = iota
	DiskBehind
	DiskThrough
)

// A Place says in which tiers an entry is kept.
type Place struct {
	Memory bool
	Disk   DiskMode
}

// A Zone is safe for concurrent use.
type Zone struct {
	memory *cachecore.Store
	size   int64
	stop   chan struct{}
}

// Open starts a zone and its workers.
func Open(o Options) (*Zone, error) {
	if o.Dir != "" {
		return nil, errors.New("zone: dir is not supported")
	}
	memory, err := cachecore.New(cachecore.Options{Memory: o.Memory, PartSize: o.PartSize})
	if err != nil {
		return nil, fmt.Errorf("zone %s: %w", o.Name, err)
	}
	z := &Zone{memory: memory, size: o.Memory, stop: make(chan struct{})}
	go z.sweep()
	return z, nil
}

func (z *Zone) sweep() {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for {
		select {
		case now := <-tick.C:
			z.memory.Sweep(now.UnixMilli())
		case <-z.stop:
			return
		}
	}
}

// Close stops the workers. Memory stays mapped, since entries may still be pinned.
func (z *Zone) Close() error {
	close(z.stop)
	return nil
}

// Memory returns the memory tier.
func (z *Zone) Memory() *cachecore.Store { return z.memory }

// A Write is a change on its way to the disk.
type Write struct{ done bool }

// Done reports whether the change has been written, dropped or has failed.
func (w *Write) Done() bool { return w.done }

// Put stores a reserved, filled entry, which stays the caller's to release.
func (z *Zone) Put(e cachecore.Entry, size int, expires, diskExpires int64, place Place, w Waker) *Write {
	if place.Memory {
		e.Publish(size, expires)
	} else if key := e.Key(); len(key) != 0 {
		z.memory.Delete(key)
	}
	return nil
}

// Rewrite queues a found entry again with a later expiry.
func (z *Zone) Rewrite(e cachecore.Entry, diskExpires int64, place Place) {}

// Remove deletes key from both tiers.
func (z *Zone) Remove(key []byte, w Waker) (found bool, _ *Write) { return z.memory.Delete(key), nil }

// Busy reports whether a fetch should pause for the disk.
func (z *Zone) Busy(mode DiskMode, w Waker) bool { return false }

// A Load is a read from the disk.
type Load struct {
	entry       cachecore.Entry
	found, done bool
}

// Load starts to read key from the disk, or returns nil if it is not there.
func (z *Zone) Load(key []byte, now int64, promote bool, w Waker) *Load { return nil }

// LoadPart is Load for a part of a body.
func (z *Zone) LoadPart(body cachecore.Body, number int, promote bool, w Waker) *Load { return nil }

// Result returns the entry once the read is done. Its pin is then the caller's.
func (l *Load) Result() (e cachecore.Entry, found, done bool) { return l.entry, l.found, l.done }

// Cancel gives up a load whose result has not been taken.
func (l *Load) Cancel() { l.entry.Release() }

// HasPart reports whether either tier has the part. It is not a use.
func (z *Zone) HasPart(body cachecore.Body, number int) bool {
	e, ok := z.memory.PeekPart(body, number)
	e.Release()
	return ok
}

// Largest returns the size of the largest object worth storing whole.
func (z *Zone) Largest(place Place) int64 {
	if place.Memory {
		return z.size / 2
	}
	return 0
}

// Stats describes a zone at about one moment.
type Stats struct{ Memory cachecore.Stats }

// Stats adds up the zone's counters.
func (z *Zone) Stats() Stats { return Stats{Memory: z.memory.Stats()} }
