package zone

import (
	"sync"
	"sync/atomic"

	"larder/cachecore"
	"larder/persist"
)

const (
	// indexAllowance bytes of index are not taken from the memory tier, so that the smallest zone can have one.
	indexAllowance = 64 << 10
	// maxPartsSought bounds the search for a part of a head that is about to be evicted.
	maxPartsSought = 1 << 16
)

// A disk is the disk tier, with what is on its way there and back.
type disk struct {
	memory *cachecore.Store
	store  *persist.Store
	keeper *keeper
	tagger
	dir         string
	logDamage   func(key []byte, cause error)
	limit       int64
	headDamaged atomic.Bool // its parts, if it has any, are to be found and freed
	nearlyFull  atomic.Bool // the file system of a Keep zone may not have room for all that can be queued
	ready       atomic.Bool // set under mu
	lost        error       // why the last round of a Keep zone failed
	credit      int         // bytes that memory has ceded and the index has not taken

	halt    chan struct{}  // closed when refusal is set
	writers sync.WaitGroup // the goroutines that change the directory

	// mu makes a change to both tiers one step. It is taken before either store's locks, and never held during I/O.
	mu            sync.Mutex
	queue         queue
	reads         map[persist.ID]*read // at most one for each Load that is neither taken nor cancelled, or queued
	leases        map[persist.ID]lease // as many as the store holds
	scans         []*scan
	unready       []Waker
	closed        bool  // to reads
	refusal       error // why changes no longer get to the disk
	droppedWrites int64

	readQueue    chan *read
	asides       chan struct{} // a token for each that has its turn
	droppedReads atomic.Int64
}

func openDisk(z *Zone) (*disk, error) {
	o := z.options
	d := &disk{
		memory: z.memory, keeper: z.keeper, tagger: z.tagger, limit: o.Disk, credit: indexAllowance,
		reads: map[persist.ID]*read{}, readQueue: make(chan *read, maxReads), halt: make(chan struct{}),
		leases: map[persist.ID]lease{}, asides: asideTurns(o.PartSize), dir: o.Dir, logDamage: z.LogDamage,
	}
	d.queue.init(o)
	options := persist.Options{
		Dir: o.Dir, Limit: o.Disk, Log: o.Log, Judge: d.judge, Grow: d.grow, Sync: o.sync, Damaged: d.noteDamage,
		Tags: o.Tags, TagMemory: o.Memory / tagFilterShare,
		Keep: o.Keep, Gone: func(note persist.Note) { d.keeper.release(unpackBody(note)) },
	}
	if o.Descriptors != nil {
		options.Descriptors = o.Descriptors
	}
	var err error
	if d.store, err = persist.Open(options); err != nil {
		return nil, err
	}
	return d, nil
}

func (d *disk) stopReading() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	close(d.readQueue)
}

func (d *disk) has(id persist.ID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.holds(id)
}

// holds is has for a caller that holds mu.
func (d *disk) holds(id persist.ID) bool {
	if it := d.queue.pending[id]; it != nil {
		return !it.isRemoval()
	}
	return d.store.Has(id)
}

func (d *disk) maintain(now int64) {
	if d.keeper == nil {
		d.store.Maintain(now)
	} else if d.ready.Load() {
		d.store.Maintain(now)
		d.retryFailed()
	}
}

// forget makes sure that nothing now under id is found on the disk, in the write queue or by a load
// under way. It reports whether there was anything. The caller holds mu.
func (d *disk) forget(id persist.ID) bool {
	queued := d.queue.withdraw(id)
	d.overtake(id)
	return d.store.Forget(id) || queued
}

// overtake has the loads of id start again. The caller holds mu.
func (d *disk) overtake(id persist.ID) {
	if r := d.reads[id]; r != nil {
		r.overtaken = true
		delete(d.reads, id)
	}
}

// grow pays for the index out of the memory tier.
func (d *disk) grow(bytes int) bool {
	for d.credit < bytes {
		ceded := d.memory.Cede()
		if ceded == 0 {
			return false
		}
		d.credit += ceded
	}
	d.credit -= bytes
	return true
}

// judge tells the disk what it cannot see: hits in memory, and that parts are useless without their head.
func (d *disk) judge(key persist.Key, note persist.Note) persist.Worth {
	var n name
	switch {
	case key.Space == spaceKeyed && len(key.Name) != 0:
		if d.hasAnyPart(unpackBody(note)) {
			return persist.Needed
		}
		n.key = key.Name
	case key.Space == spacePart && len(key.Name) == len(note):
		n.body, n.number = unpackBody(persist.Note(key.Name))
	default:
		return persist.Ordinary
	}
	e, ok := n.peek(d.memory)
	defer e.Release()
	if ok && e.Protected() {
		return persist.Hot
	}
	return persist.Ordinary
}

func (d *disk) hasAnyPart(body cachecore.Body, parts int) bool {
	for number := range min(parts, maxPartsSought) {
		if d.store.Has(name{body: body, number: number}.id()) {
			return true
		}
	}
	return false
}
