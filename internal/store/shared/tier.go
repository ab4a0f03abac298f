// Package shared keeps items in a memcached pool, where every node of a cluster finds them.
//
// memcached cannot be searched, so a purge removes nothing there. Each item has a [Stamp] instead,
// and whoever reads it holds it against the purges that have come since. What items mean, and which
// purge covers them, is for the caller to say.
package shared

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime/debug"
	"sync/atomic"
	"time"
)

const (
	// readers goroutines wait for the pool, and at most maxReads jobs for them. One more is a miss.
	readers  = 32
	maxReads = 1024
	// The same for writers, whose jobs may also hold maxWriteBytes between them. One more is dropped.
	writers       = 4
	maxWrites     = 8192
	maxWriteBytes = 8 << 20
)

// A Pool holds the items of a tier. Its calls block, and are made from many goroutines at once.
type Pool interface {
	// Get calls read with the value under key, if there is one. read need not take it all.
	Get(key string, read func(value io.Reader, size int64)) (found bool, err error)
	// Set stores prefix and value as one, for so many seconds. It keeps neither slice.
	Set(key string, seconds int64, prefix, value []byte) error
	// Delete removes the value under key, if there is one.
	Delete(key string) error
	// Timeout is the limit for one call.
	Timeout() time.Duration
}

// A Tier is one zone's items. It is safe for concurrent use.
type Tier struct {
	*History
	zone    string
	log     *slog.Logger
	current atomic.Pointer[Pool]

	reads, writes chan func()
	writeBytes    atomic.Int64

	hits, misses, damaged, written, dropped, failures atomic.Int64
}

// Stats counts a tier's items since the start.
type Stats struct {
	Hits, Misses int64 // of reads; a hit may still prove to be purged
	Damaged      int64
	Written      int64
	Dropped      int64 // reads and writes for which the queue had no room
	Failures     int64 // reads and writes that a server did not answer
}

// NewTier starts the tier of a zone, which runs until ctx ends. It is of use once it has a pool.
func NewTier(ctx context.Context, zone string, history *History, log *slog.Logger) *Tier {
	t := &Tier{History: history, zone: zone, log: log, reads: make(chan func(), maxReads), writes: make(chan func(), maxWrites)}
	for range readers {
		go t.work(ctx, t.reads)
	}
	for range writers {
		go t.work(ctx, t.writes)
	}
	return t
}

// SetPool says where the items are from now on.
func (t *Tier) SetPool(p Pool) { t.current.Store(&p) }

func (t *Tier) pool() Pool { return *t.current.Load() }

// Patience is how long a request waits for the tier.
func (t *Tier) Patience() time.Duration { return t.pool().Timeout() }

func (t *Tier) work(ctx context.Context, jobs <-chan func()) {
	for {
		select {
		case job := <-jobs:
			t.run(job)
		case <-ctx.Done():
			return
		}
	}
}

func (t *Tier) run(job func()) {
	defer func() {
		if v := recover(); v != nil {
			t.log.Error("panic in the shared tier", "panic", v, "stack", string(debug.Stack()))
		}
	}()
	job()
}

// Reading runs a job that a request waits for, unless too many do. Only jobs call Get, Set and Delete, which block.
func (t *Tier) Reading(job func()) (queued bool) { return t.enqueue(t.reads, job) }

// Writing runs a job that holds so many bytes, unless too many wait.
func (t *Tier) Writing(bytes int, job func()) {
	size := int64(bytes)
	if t.writeBytes.Add(size) > maxWriteBytes {
		t.dropped.Add(1)
	} else if t.enqueue(t.writes, func() { defer t.writeBytes.Add(-size); job() }) {
		return
	}
	t.writeBytes.Add(-size)
}

func (t *Tier) enqueue(jobs chan<- func(), job func()) bool {
	select {
	case jobs <- job:
		return true
	default:
		t.dropped.Add(1)
		return false
	}
}

// key keeps clusters, the lives of their streams, and zones apart.
func (t *Tier) key(epoch uint64, name []byte) string {
	sum := sha256.Sum256(append(fmt.Appendf(nil, "%d %s ", epoch, t.zone), name...))
	return "larder:" + hex.EncodeToString(sum[:20])
}

// Get reads an item as Item.Read does. It reports whether that is sound, has not expired, and is not from before the horizon.
func (t *Tier) Get(it *Item) bool {
	now, _ := t.Stamp(time.Now().UnixMilli())
	var flaw error
	found, err := t.pool().Get(t.key(now.Epoch, it.Name), func(r io.Reader, size int64) { flaw = it.Read(r, size) })
	switch {
	case err != nil:
		t.failures.Add(1)
	case errors.Is(flaw, ErrDamaged):
		t.damaged.Add(1)
	case found && flaw == nil && it.Expires > now.At && t.Reaches(it.Stamp):
		t.hits.Add(1)
		return true
	default:
		t.misses.Add(1)
	}
	return false
}

// Set reports whether the item has been stored.
func (t *Tier) Set(it *Item) bool {
	life := it.Expires - time.Now().UnixMilli()
	if life <= 0 || len(it.Value) > MaxValue || len(it.Name) > maxName {
		return false
	}
	prefix := prefixPool.Get()
	defer prefixPool.Put(prefix)
	prefix.B = it.AppendPrefix(prefix.B)
	if t.pool().Set(t.key(it.Stamp.Epoch, it.Name), life/1000+1, prefix.B, it.Value) != nil {
		t.failures.Add(1)
		return false
	}
	t.written.Add(1)
	return true
}

// Delete removes the item of this name, if it can.
func (t *Tier) Delete(name []byte) {
	if now, open := t.Stamp(0); open && t.pool().Delete(t.key(now.Epoch, name)) != nil {
		t.failures.Add(1)
	}
}

// Stats returns the counters.
func (t *Tier) Stats() Stats {
	return Stats{t.hits.Load(), t.misses.Load(), t.damaged.Load(), t.written.Load(), t.dropped.Load(), t.failures.Load()}
}
