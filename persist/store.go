// Package persist keeps records by key in a directory of bounded size, across restarts and crashes.
//
// Records are appended to a few large segments, and a segment is deleted whole when room is needed,
// after its records in use have been carried forward; one that is mostly in use is passed over.
// Every read is verified. Damage costs the
// records it touches, and does not bring back what was replaced or removed. docs/storage.md
// describes the format. With [Options.Keep] nothing is evicted, and changes survive a power cut.
//
// All methods are safe for concurrent use. They may wait for the disk, except for [Store.Has],
// [Store.Forget], [Store.ReadCached], [Store.Stats] and those that say so.
// Times are Unix milliseconds.
package persist

import (
	"errors"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
)

// MinLimit is the smallest size that a store can have.
const MinLimit = 1 << 20

// lockStep records or slots are dealt with for each hold of the index's lock.
const lockStep = 256

var (
	// ErrLocked means that another Store has the directory open.
	ErrLocked = errors.New("the directory is in use by another process or zone")
	// ErrNewerFormat means that a later release has written to the directory. Nothing in it has been changed.
	ErrNewerFormat = errors.New("written in a newer format: use the newer release or an empty directory")
	// ErrNotFound means that a record is absent, expired or damaged.
	ErrNotFound = errors.New("persist: no such record")
	// ErrDamaged means that a store that keeps has a record but cannot read it. If another
	// read may succeed, the error also wraps the system's.
	ErrDamaged = errors.New("persist: a record is damaged or cannot be read")
	// ErrNoRoom means that a write does not fit within the limit, or in the index.
	ErrNoRoom = errors.New("persist: no room within the limit")
	// ErrWouldBlock means that a record cannot be read without waiting for the disk.
	ErrWouldBlock = errors.New("persist: record is not in the page cache")
	// ErrTooLarge means that a key is too long, or a record is larger than a third of the limit or than 1 GiB.
	ErrTooLarge = errors.New("persist: key or value is too large")
)

// A Note is a few bytes of the caller's that are stored with a record and shown to [Options.Judge].
type Note [16]byte

// Marks are 44 bits of the caller's that the index holds for a record, so that a [Cursor] can pass
// over it without reading. They take 8 bytes of memory for each record, once they are in use.
type Marks uint64

// Watched is the highest mark. In a store that keeps, it asks for [Options.Gone] to be called.
const Watched Marks = 1 << 43

// A Record is a value with all that is stored about it.
type Record struct {
	Key     Key
	Note    Note
	Marks   Marks // Read leaves them out
	Expires int64 // the time from which it is no longer found
	Value   []byte
	// Withdrawn, if not nil, lets another goroutine call off a write: once it has set the flag
	// and then called Forget, the record is not found, however far Write had got.
	Withdrawn *atomic.Bool

	// damagedID is set for a damaged record that compaction moves. Value then has all its bytes, as they were found.
	damagedID *ID
}

// A Worth is what the caller thinks of a record whose segment may be about to be deleted.
type Worth uint8

const (
	// Ordinary records are kept if they have been read.
	Ordinary Worth = iota
	// Hot records count as having been read.
	Hot
	// Needed records are kept outside the protected share, because others are useless without them.
	Needed
)

// Options describe a Store. The hooks are optional, and may call only methods that do not wait for the disk.
type Options struct {
	Dir   string // created if need be
	Limit int64  // for the sizes of all the store's files together
	Log   *slog.Logger
	// Judge is asked before a record is evicted. The key is valid during the call only.
	Judge func(Key, Note) Worth
	// Grow is asked, by one goroutine at a time, before the index takes more memory.
	// If it says no, the oldest records make way.
	Grow func(bytes int) bool
	// Tags appends the hashes of the tags in a record's value. It is asked about records with more than half
	// of their marks set, and the index keeps up to TagMemory bytes of filters for [Filter.Tags].
	Tags      func(value []byte, dst []uint64) []uint64
	TagMemory int64
	// Sync, if set, is called in place of fdatasync on a file and fsync on the directory.
	Sync func(*os.File) error
	// Damaged is told once of each record that cannot be read. The key is valid during the call only,
	// and may be wrong or empty if the damage is there.
	Damaged func(Key, error)
	// Descriptors, if set, bounds the files that stay open, which are two for each segment. A segment
	// that is refused them opens a file for each use, and [Store.ReadCached] cannot read from it.
	Descriptors interface {
		Take(n int64) bool
		Give(n int64)
	}

	// Keep makes a store that evicts nothing, and whose changes are on stable storage when they
	// return. It is changed by Write and Delete, which wait for the index, and never by Forget.
	// A directory stays of the kind that first wrote to it.
	Keep bool
	// Gone is told the note of a Watched record that has expired, been deleted, or been replaced by
	// one with another note, once that is on stable storage.
	Gone func(Note)
}

// Stats describes a store at about one moment.
type Stats struct {
	Size, Limit int64 // bytes in files
	Records     int64
	IndexBytes  int64
	Segments    int64

	Reads, Writes int64 // records
	Carried       int64 // records copied out of a segment before it was deleted
	Evicted       int64
	Expired       int64
	Damaged       int64 // records and slots that failed a check
	Failures      int64 // attempts to change the disk that failed

	Loading bool // records of earlier runs may still be missing
	Failing bool // the last attempt to change the disk failed
}

// A Store is an open directory.
type Store struct {
	options     Options
	lock        *os.File
	segmentSize int64
	loaded      chan struct{}
	filtering   sync.WaitGroup // for loadTagFilters
	growing     sync.Mutex
	paid        int64 // the bytes of index that Options.Grow has granted; growing guards it

	// writing is held for every change to the files, and taken before mu.
	writing   sync.Mutex
	segments  []*segment // in the order of their turns, which is oldest first during a load or if the store keeps
	active    *segment   // the newest, if it is open for new records
	survivor  *segment   // the one that is open for records that escape eviction
	serial    uint64     // the highest so far
	leftovers []leftover // oldest first
	health    health
	scratch   scratch
	spare     reserve
	packing   bool   // regainRoom has more to move
	unsynced  bool   // the directory has changed since it was last synced
	oversize  bool   // the store keeps, and was opened with too little room for compaction
	yielded   bool   // the directory is no longer this store's
	gone      []Note // for Options.Gone
	size      atomic.Int64

	// mu is never held during I/O or a hook.
	mu        sync.Mutex
	index     index
	handles   [maxSegments + 1]*segment
	toErase   bool  // some segment has slots to erase
	protected int64 // the cost of the records with flagProtected
	load      *load // nil once the index is complete
	live      int64 // the cost of all records
	paused    error // a copy of health.paused
	closed    bool
	held      map[ID]int64 // the cost of each
	heldCost  int64
	indexFull bool // the index has been refused room, and given none since
	stats     Stats
}

// Has reports whether the index has a record for id. It may yet prove expired or damaged.
func (s *Store) Has(id ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.index.find(id) != nil
}

// Forget removes a record at once, even one that the index has yet to load, and reports whether
// the index had it. The next [Store.Flush] or [Store.Write] records that on the disk.
func (s *Store) Forget(id ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.index.find(id)
	if e != nil {
		s.unindex(e)
	}
	s.load.addTombstone(id)
	return e != nil
}

// Loaded returns a channel that is closed when the index is complete.
func (s *Store) Loaded() <-chan struct{} { return s.loaded }

// Stats returns the store's counters.
func (s *Store) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	stats.Size, stats.Limit = s.size.Load(), s.options.Limit
	stats.Records, stats.IndexBytes = int64(s.index.count), s.index.bytes()
	stats.Loading = s.load != nil
	return stats
}

// The methods below keep the index and the sums over it in step. Their callers hold mu.

// point makes e stand for a slot.
func (s *Store) point(e *entry, g *segment, sl slot, flags uint32) {
	e.offset, e.size, e.place = sl.offset, sl.size, flags|g.handle<<slotBits|sl.number
	s.index.setMarks(e, sl.marks)
	s.live += e.cost()
	g.entries++
	g.live += e.cost()
	if s.isHeld(e.id) {
		g.held += e.cost()
	}
	g.soonest, g.latest = min(g.soonest, sl.expires), max(g.latest, sl.expires)
	if flags&flagProtected != 0 {
		s.protected += e.cost()
	}
}

// retire undoes point, and queues the slot for erasure.
func (s *Store) retire(e *entry) {
	g := s.handles[e.handle()]
	s.live -= e.cost()
	g.entries--
	g.live -= e.cost()
	g.unpunched += e.cost()
	if s.isHeld(e.id) {
		g.held -= e.cost()
	}
	if e.place&flagProtected != 0 {
		s.protected -= e.cost()
	}
	s.queueErase(g, e.slot())
}

func (s *Store) unindex(e *entry) {
	s.retire(e)
	s.index.remove(e)
}

func (s *Store) queueErase(g *segment, slot uint32) {
	g.toErase.add(slot)
	s.toErase = true
}

// entryAt returns the entry for id if it stands for that very slot.
func (s *Store) entryAt(id ID, g *segment, slot uint32) *entry {
	if e := s.index.find(id); e != nil && s.handles[e.handle()] == g && e.slot() == slot {
		return e
	}
	return nil
}

// walkLive hands visit the slots of a segment that the index points to, oldest first. It reports false
// if the summary lacks some, having been damaged since it was loaded. It takes mu.
func (s *Store) walkLive(g *segment, visit func(slot)) (whole bool) {
	met := 0
	s.scratch.reader.walk(g, func(slots []slot) {
		for _, sl := range slots {
			if sl.kind == slotRecord && s.current(g, sl) {
				met++
				visit(sl)
			}
		}
	})
	entries, _ := s.contents(g)
	return met >= entries
}

// discard removes the record in a slot, if it is still the current one, and counts it. It takes mu.
func (s *Store) discard(id ID, g *segment, slot uint32, counter *int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.entryAt(id, g, slot); e != nil {
		s.unindex(e)
		s.load.addTombstone(id)
		*counter++
	}
}

// growIndex reports whether the index has, or could be given, room for so many more entries. It takes mu.
func (s *Store) growIndex(entries int) bool {
	s.growing.Lock()
	defer s.growing.Unlock()
	s.mu.Lock()
	spare, chunks, unpaid := s.index.spare(), len(s.index.chunks), int(s.index.bytes()-s.paid)
	s.mu.Unlock()
	if spare >= entries {
		if unpaid > 0 {
			s.pay(unpaid) // a refusal counts when the index next has to grow
		}
		return true
	}
	var c *chunk
	var err error
	// A store that keeps loads all that it has, whatever that takes.
	if chunks == maxChunks || !s.pay(unpaid+chunkSize) && (!s.options.Keep || !s.loading()) {
		err = errIndexFull
	} else {
		c, err = mapChunk()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.indexFull = err != nil; s.indexFull {
		return false
	}
	s.index.chunks, s.index.marked = append(s.index.chunks, c), append(s.index.marked, false)
	return true
}

func (s *Store) pay(bytes int) bool {
	if bytes <= 0 {
		return true // filters that have gone were paid for
	}
	if s.options.Grow != nil && !s.options.Grow(bytes) {
		return false
	}
	s.paid += int64(bytes)
	return true
}
