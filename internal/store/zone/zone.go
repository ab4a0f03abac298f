// Package zone joins a memory store and an optional disk store for event loops:
// no call but Open, Yield, Close and Discard waits for the disk. Times are Unix milliseconds.
//
// Entries come from the memory store, also those that are only on their way to or from the disk.
// So the zone's memory covers its write queue and its reads, and it cedes room for the disk's index.
package zone

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"syscall"
	"time"

	"larder/cachecore"
	"larder/internal/base/budget"
	"larder/internal/base/waker"
	"larder/persist"
)

// Options describe a zone. Without Dir it has no disk tier.
type Options struct {
	Name     string
	Memory   int64
	PartSize int
	Dir      string
	Disk     int64
	Log      *slog.Logger
	// Keep makes a zone for key-value data, which evicts nothing live. It is written by Commit, not by Put.
	Keep bool
	// Tags, if set, appends the hashes of the tags of a keyed entry: at most cachecore.MaxTags, and the same in
	// every process. It is called from any goroutine, and must not call the zone.
	Tags func(value []byte, dst []uint64) []uint64
	// KeyText, if set, spells a key for the log.
	KeyText func(key []byte) string
	// Descriptors, if set, bounds the files that zones keep open.
	Descriptors *budget.Budget

	sync func(*os.File) error // see persist.Options
}

// A Waker is told, from any goroutine, that what it waits for may have happened.
// It must not call the zone, and a late or needless call must be harmless.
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
	memory    *cachecore.Store
	disk      *disk   // nil without a disk tier
	keeper    *keeper // nil unless it keeps
	reclaimer reclaimer
	tagger
	options Options
	hot     chan name // parts that are to move to the memory file
	stop    chan struct{}
	workers sync.WaitGroup
	close   func() error
	yield   func() error
}

// Dir returns the zone's directory, which is empty if it has none.
func (z *Zone) Dir() string { return z.options.Dir }

// Open starts a zone and its workers. If the directory cannot be made because its disk is
// full, read-only or broken, the zone does without, unless it keeps.
func Open(o Options) (*Zone, error) {
	z, err := open(o)
	if err != nil {
		return nil, fmt.Errorf("zone %s: %w", o.Name, err)
	}
	z.start()
	return z, nil
}

func open(o Options) (*Zone, error) {
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	o.Log = o.Log.With("zone", o.Name)
	z := &Zone{options: o, tagger: o.Tags, hot: make(chan name, maxHot), stop: make(chan struct{})}
	layout := cachecore.Options{Memory: o.Memory, PartSize: o.PartSize, Tags: o.Tags != nil}
	if o.Keep {
		z.keeper = &keeper{zone: z, holds: map[cachecore.Body]hold{}, deleting: map[cachecore.Body]struct{}{}}
		layout.Keeper, z.reclaimer.work = z.keeper, waker.New()
	}
	memory, err := cachecore.New(layout)
	if err != nil {
		return nil, err
	}
	z.memory, z.close, z.yield = memory, sync.OnceValue(z.shutDown), sync.OnceValue(z.handOverDisk)
	if o.Dir == "" {
		return z, nil
	}
	if z.disk, err = openDisk(z); diskFault(err) && !o.Keep {
		o.Log.Error("cannot write to the disk: the zone keeps to memory", "dir", o.Dir, "error", err)
	} else if err != nil {
		return nil, errors.Join(err, memory.Close())
	}
	return z, nil
}

func diskFault(err error) bool {
	var errno syscall.Errno
	return errors.As(err, &errno) &&
		(errno == syscall.EROFS || errno == syscall.ENOSPC || errno == syscall.EDQUOT || errno == syscall.EIO)
}

func (z *Zone) start() {
	z.workers.Go(func() { everySecond(z.stop, z.memory.Sweep) })
	if z.keeper != nil {
		z.workers.Go(z.reclaimLoop)
	} else {
		z.workers.Go(z.moveLoop)
	}
	if d := z.disk; d != nil {
		d.writers.Go(func() { everySecond(d.halt, d.maintain) })
		if d.keeper == nil {
			z.workers.Go(z.prepare)
		}
		d.writers.Go(func() {
			if d.keeper != nil {
				z.prepare()
			}
			d.writeLoop()
		})
		for range readers {
			z.workers.Go(d.readLoop)
		}
	}
}

func everySecond(stop <-chan struct{}, do func(now int64)) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			do(time.Now().UnixMilli())
		case <-stop:
			return
		}
	}
}

// Close writes what is queued and unlocks the directory. Memory stays mapped, since entries may
// still be pinned, and later calls work on it alone.
func (z *Zone) Close() error { return z.close() }

func (z *Zone) shutDown() error {
	d := z.disk
	if d == nil {
		close(z.stop)
		z.workers.Wait()
		return nil
	}
	yielded := !d.refuse(errClosed)
	d.stopReading()
	close(z.stop)
	z.workers.Wait()
	d.writers.Wait()
	lost := d.lost
	if yielded {
		_, lost = z.yield(), nil // it may be under way, and tells its own caller
	}
	if err := errors.Join(lost, d.store.Close()); err != nil {
		return fmt.Errorf("zone %s: %w", z.options.Name, err)
	}
	return nil
}

// Memory returns the memory tier, for looking entries up and reserving them.
// Publishing and removing go through the zone.
func (z *Zone) Memory() *cachecore.Store { return z.memory }

// HasPart reports whether either tier has the part. It is not a use.
func (z *Zone) HasPart(body cachecore.Body, number int) bool {
	e, ok := z.memory.PeekPart(body, number)
	e.Release()
	return ok || z.OnDisk(body, number)
}

// OnDisk reports whether the part has been written to the disk or is queued for it. It is not a use.
func (z *Zone) OnDisk(body cachecore.Body, number int) bool {
	return z.disk != nil && z.disk.has(name{body: body, number: number}.id())
}

// MayBeOnDisk reports whether the disk has the key, or cannot tell yet because its index is loading. It is not a use.
func (z *Zone) MayBeOnDisk(key []byte) bool {
	return z.disk != nil && (!z.disk.ready.Load() || z.disk.has(name{key: key}.id()))
}

// Largest returns the size of the largest object worth storing whole: half of the larger tier that place uses.
func (z *Zone) Largest(place Place) int64 {
	var size int64
	if place.Memory {
		size = z.options.Memory
	}
	if place.Disk != DiskOff && z.disk != nil {
		size = max(size, z.options.Disk)
	}
	return size / 2
}

// Stats describes a zone at about one moment.
type Stats struct {
	Memory cachecore.Stats
	Disk   persist.Stats // zero without a disk tier

	Queued, QueuedBytes int64 // writes that wait for the disk
	DroppedWrites       int64 // because the queue was full
	DroppedReads        int64 // because the queue was full, or the memory all pinned
}

// Stats adds up the zone's counters.
func (z *Zone) Stats() Stats {
	stats := Stats{Memory: z.memory.Stats()}
	if d := z.disk; d != nil {
		stats.Disk = d.store.Stats()
		d.mu.Lock()
		defer d.mu.Unlock()
		stats.Queued, stats.QueuedBytes = int64(d.queue.count), int64(d.queue.bytes)
		stats.DroppedWrites, stats.DroppedReads = d.droppedWrites, d.droppedReads.Load()
	}
	return stats
}
