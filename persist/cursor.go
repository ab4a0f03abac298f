package persist

import (
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	// One call of Next looks at up to cursorChunks of the index, and reads at most cursorReads records.
	cursorChunks = 32
	cursorReads  = 64
	// firstRead bytes of a record are read before the caller is asked whether it wants the rest.
	firstRead = 8 << 10
)

// A Cursor goes through the records that the index had when it was made. It meets each once, wherever
// compaction puts it and whatever replaces it, unless it is removed first. It may also meet newer ones.
type Cursor struct {
	store     *Store
	next, end link
	claimed   []atomic.Uint64 // a bit for each entry
	links     []link
	buf       []byte
	tags      []uint64
}

// A Filter says what a Cursor is to read. The zero Filter passes everything.
type Filter struct {
	Marks []Marks                // a record must have all the marks of one of these
	Space func(space uint8) bool // is asked before a long value is read
	// Tags, if there are any, pass over a record that is known to have none of them; see [Options.Tags].
	Tags []uint64
	// Lost, if set, is told of each kept record that is damaged for good, which is then no error.
	Lost func(ID)
	// Unreadable adds to those a record that the disk refuses again and again, while it serves other reads.
	Unreadable bool

	onlyCrowded bool
}

// Cursor returns a new cursor, which takes a bit of memory for each record.
func (s *Store) Cursor() *Cursor {
	s.mu.Lock()
	end := s.index.fresh + 1
	s.mu.Unlock()
	return &Cursor{store: s, next: 1, end: end, claimed: make([]atomic.Uint64, end/64+1)}
}

// Claim has the cursor pass over the record under id. It reports false if that has been met or
// claimed already. It may be called from any goroutine, and does not wait for the disk.
func (c *Cursor) Claim(id ID) bool {
	c.store.mu.Lock()
	defer c.store.mu.Unlock()
	l := c.store.index.linkOf(id)
	return l == 0 || l >= c.end || c.claim(l)
}

func (c *Cursor) claim(l link) bool {
	bit := uint64(1) << (l % 64)
	return c.claimed[l/64].Or(bit)&bit == 0
}

// Next hands visit the next few records that pass the filter, expired ones too, with no lock held.
// A record is valid during the call only, and reading it is not a use. Next returns [io.EOF] at the
// end. After any other error, some records have been passed over and the cursor can go on.
func (c *Cursor) Next(f Filter, visit func(Record)) error {
	if c.next == c.end {
		return io.EOF
	}
	var failure error
	c.links = c.links[:0]
	for n := 0; n < cursorChunks && c.next < c.end && len(c.links) < cursorReads; n++ {
		failure = c.choose(&f)
	}
	if len(f.Tags) > 0 {
		c.prefetch()
	}
	for _, l := range c.links {
		if err := c.visit(l, f, visit); err != nil {
			failure = err
		}
	}
	return failure
}

// Visit is [Cursor.Next] for the record under id alone, if there is one. It asks nothing of its marks or tags.
func (s *Store) Visit(id ID, f Filter, visit func(Record)) error {
	s.mu.Lock()
	l := s.index.linkOf(id)
	s.mu.Unlock()
	if l == 0 {
		return nil
	}
	return (&Cursor{store: s}).visit(l, f, visit)
}

func (c *Cursor) visit(l link, f Filter, visit func(Record)) error {
	r, err := c.read(l, f)
	if err == nil {
		visit(r)
	} else if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

// choose adds to c.links from one chunk.
func (c *Cursor) choose(f *Filter) error {
	s := c.store
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		c.next = c.end
		return os.ErrClosed
	}
	n, first := (c.next-1)/chunkEntries, (c.next-1)%chunkEntries
	marks := noMarks[:]
	if s.index.marked[n] {
		marks = s.index.chunks[n].marks[:]
	}
	l := c.next
	for _, m := range marks[first:min(first+c.end-l, chunkEntries)] {
		if l++; m.hasAny(f.Marks) && f.passes(&s.index, l-1, m) {
			if c.links = append(c.links, l-1); len(c.links) == cursorReads {
				break
			}
		}
	}
	c.next = l
	return nil
}

// prefetch has the disk work on all the chosen records at once. They lie far apart, so the kernel would read none ahead.
func (c *Cursor) prefetch() {
	for _, l := range c.links {
		if e, g, readers, err := (&Cursor{store: c.store}).locate(l); err == nil {
			if g.data != nil {
				count := min(e.size, firstRead)
				g.beforeRead(int64(e.offset), int(count))
				_ = unix.Fadvise(g.fd, int64(e.offset), int64(count), unix.FADV_WILLNEED) // it is only advice
			}
			readers.Done()
		}
	}
}

func (f *Filter) passes(x *index, l link, m Marks) bool {
	if !m.crowded() {
		return !f.onlyCrowded && x.at(l).handle() != 0
	}
	e := x.at(l)
	return e.handle() != 0 && (len(f.Tags) == 0 || x.filters.mayHaveAny(e.id, f.Tags))
}

// noMarks stands in for those of a chunk that has none, which must stay untouched.
var noMarks [chunkEntries]Marks

func (m Marks) hasAny(sets []Marks) bool {
	for _, set := range sets {
		if m&set == set {
			return true
		}
	}
	return len(sets) == 0
}

// locate is Store.locate by place in the index. It claims the entry only now, so that one which
// goes first is still free to be claimed.
func (c *Cursor) locate(l link) (entry, *segment, *sync.WaitGroup, error) {
	s := c.store
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return entry{}, nil, nil, os.ErrClosed
	}
	e := s.index.at(l)
	if e.handle() == 0 || c.claimed != nil && !c.claim(l) {
		return entry{}, nil, nil, ErrNotFound
	}
	g := s.handles[e.handle()]
	return *e, g, g.enter(), nil
}

func (c *Cursor) read(l link, f Filter) (Record, error) {
	e, g, readers, err := c.locate(l)
	if err != nil {
		return Record{}, err
	}
	r, cause := c.readAt(g, e, f.Space)
	lost := false
	if cause != nil && f.Unreadable && c.store.options.Keep {
		r, lost, cause = c.reread(g, e, &f, cause)
	}
	readers.Done()
	if cause == nil || errors.Is(cause, ErrNotFound) {
		return r, cause
	}
	err = c.store.damaged(e.id, g, e.slot(), keyIn(c.buf), cause)
	if f.Lost != nil && errors.Is(err, ErrDamaged) && (lost || beyondRepair(cause)) {
		f.Lost(e.id)
		err = ErrNotFound
	}
	return Record{}, err
}

// readAt leaves what it has read in c.buf.
func (c *Cursor) readAt(g *segment, e entry, wanted func(space uint8) bool) (Record, error) {
	size, first := int(e.size), min(int(e.size), firstRead)
	c.buf = slices.Grow(c.buf[:0], first)[:first]
	n, err := g.ReadAt(c.buf, int64(e.offset))
	if c.buf = c.buf[:n]; err == nil && wanted != nil && !wanted(c.buf[18]) {
		return Record{}, ErrNotFound
	}
	if err == nil && size > first {
		c.buf = slices.Grow(c.buf, size-first)[:size]
		_, err = g.ReadAt(c.buf[first:], int64(e.offset)+int64(first))
	}
	if err = g.verify(err, c.buf, nil, e.offset); err != nil {
		return Record{}, err
	}
	r := parseRecord(c.buf)
	c.store.filterTags(e.id, g, e.slot(), r.Value, &c.tags)
	return r, nil
}
