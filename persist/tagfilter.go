package persist

import (
	"errors"
	"io"
	"math/bits"
	"slices"
	"time"
)

// Marks that are mostly set pass nearly every Filter. For such a record the index has a Bloom filter
// of its tags as well, whose size follows their number. Filters are not on the disk: they are made when
// a record is written, or read by a Cursor. A record without one is read, so they only ever save time.

const (
	// maxSparseMarks of the marks may be set in a record that needs no filter.
	maxSparseMarks = 22
	// With these, a filter lets through about one record in 300.
	filterBitsPerTag = 12
	filterProbes     = 8
	// filterOverhead is about what a filter takes in the map.
	filterOverhead = 64
)

func (m Marks) crowded() bool { return bits.OnesCount64(uint64(m)) > maxSparseMarks }

type tagFilter []uint64

func newTagFilter(tags []uint64) tagFilter {
	f := make(tagFilter, len(tags)*filterBitsPerTag/64+1)
	for _, tag := range tags {
		for range filterProbes {
			word, bit := f.probe(&tag)
			f[word] |= bit
		}
	}
	return f
}

// probe returns the next place of a tag, whose state it moves on.
func (f tagFilter) probe(state *uint64) (word, bit uint64) {
	*state = (*state ^ *state>>29 + 1) * 0x9e3779b97f4a7c15
	place, _ := bits.Mul64(*state, uint64(len(f))*64)
	return place / 64, 1 << (place % 64)
}

func (f tagFilter) mayHave(tag uint64) bool {
	for range filterProbes {
		if word, bit := f.probe(&tag); f[word]&bit == 0 {
			return false
		}
	}
	return true
}

// cost counts a filter twice, since the garbage collector lets the heap grow to twice what is live.
func (f tagFilter) cost() int64 { return 2 * int64(len(f)*8+filterOverhead) }

// tagFilters is a part of the index.
type tagFilters struct {
	byID  map[ID]tagFilter
	bytes int64
	full  bool // one has been refused for want of room
}

// drop is called when the record under id is removed or replaced, and not when it is copied.
func (t *tagFilters) drop(id ID) {
	if f, ok := t.byID[id]; ok {
		t.bytes -= f.cost()
		delete(t.byID, id)
	}
}

func (t *tagFilters) set(id ID, f tagFilter) {
	if t.drop(id); t.byID == nil {
		t.byID = map[ID]tagFilter{}
	}
	t.byID[id] = f
	t.bytes += f.cost()
}

// mayHaveAny is false only if the record under id has none of the tags.
func (t *tagFilters) mayHaveAny(id ID, tags []uint64) bool {
	f := t.byID[id]
	return f == nil || slices.ContainsFunc(tags, f.mayHave)
}

// filterTags gives the record in a slot a filter, if it needs one and there is room. buf is scratch space. It takes mu.
func (s *Store) filterTags(id ID, g *segment, slot uint32, value []byte, buf *[]uint64) {
	if s.options.Tags == nil || !s.wantsFilter(id) {
		return
	}
	*buf = s.options.Tags(value, (*buf)[:0])
	f := newTagFilter(*buf)
	s.growing.Lock()
	defer s.growing.Unlock()
	s.mu.Lock()
	fits, unpaid := s.index.filters.bytes+f.cost() <= s.options.TagMemory, s.index.bytes()+f.cost()-s.paid
	s.mu.Unlock()
	fits = fits && s.pay(int(unpaid))

	s.mu.Lock()
	warn := !fits && !s.index.filters.full
	s.index.filters.full = s.index.filters.full || !fits
	if fits && s.entryAt(id, g, slot) != nil {
		s.index.filters.set(id, f)
	}
	s.mu.Unlock()
	if warn {
		s.options.Log.Warn("the tag filters are full, so a purge by tag has to read more of the disk; give the zone more memory")
	}
}

// wantsFilter saves the making of filters that would only be refused, until a sixteenth of their room is free again.
func (s *Store) wantsFilter(id ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if t := &s.index.filters; t.full && t.bytes > s.options.TagMemory/16*15 {
		return false
	}
	l := s.index.linkOf(id)
	return l != 0 && s.index.marks(l).crowded() && s.index.filters.byID[id] == nil
}

// filterWritten follows an append of these records to the active segment.
func (s *Store) filterWritten(records []Record) {
	for i := range records {
		if sl := s.scratch.slots[i]; sl.marks.crowded() {
			s.filterTags(sl.id, s.active, sl.number, records[i].Value, &s.scratch.tags)
		}
	}
}

// loadTagFilters reads the records of earlier runs that need a filter, until there is no room for more.
func (s *Store) loadTagFilters() {
	<-s.loaded
	start, c, count := time.Now(), s.Cursor(), 0
	for !s.filtersFull() {
		// A record that cannot be read is left without a filter.
		if err := c.Next(Filter{onlyCrowded: true}, func(Record) { count++ }); errors.Is(err, io.EOF) {
			break
		}
	}
	if count > 0 {
		s.options.Log.Info("tag filters loaded", "records", count, "took", time.Since(start).Round(time.Millisecond))
	}
}

func (s *Store) filtersFull() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.index.filters.full
}
