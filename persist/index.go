package persist

import (
	"errors"
	"math/bits"
	"math/rand/v2"
)

const (
	chunkEntries = 2048
	maxChunks    = 1<<32/chunkEntries - 1

	slotBits    = 19
	handleBits  = 11
	maxSlots    = 1 << slotBits
	maxSegments = 1<<handleBits - 1 // handle 0 marks a free entry

	flagUsed      = 1 << 31 // read since it was last written or its segment had a turn
	flagProtected = 1 << 30 // spared because it was used
	flagMask      = flagUsed | flagProtected
)

// A link is an entry's number plus one, or 0 for none.
type link uint32

// An entry says where a record is, in 24 bytes.
type entry struct {
	id           ID
	offset, size uint32
	place        uint32 // flags, segment handle, slot number
	next         link
}

func (e *entry) handle() uint32 { return e.place &^ flagMask >> slotBits }
func (e *entry) slot() uint32   { return e.place & (maxSlots - 1) }

// cost is what the record takes up on the disk.
func (e *entry) cost() int64 { return int64(e.size) + slotSize }

// An index is a chained hash table that grows by linear hashing: an insertion splits at most
// one bucket, so no call ever takes long.
type index struct {
	chunks       []*chunk
	marked       []bool // for each chunk, whether its marks are in use
	markedChunks int
	filters      tagFilters
	seed         uint64
	buckets      uint32 // in use; never more than there have been entries
	count        int
	fresh        link // entries up to this one have been handed out
	free         link
}

func newIndex() index { return index{seed: rand.Uint64() | 1, buckets: 1} }

func (x *index) capacity() int { return len(x.chunks) * chunkEntries }
func (x *index) spare() int    { return x.capacity() - x.count }

func (x *index) at(l link) *entry {
	return &x.chunks[(l-1)/chunkEntries].entries[(l-1)%chunkEntries]
}

func (x *index) head(bucket uint32) *link {
	return &x.chunks[bucket/chunkEntries].buckets[bucket%chunkEntries]
}

// bucket scrambles the ID with a secret, since anyone can look for keys whose IDs share some bits.
func (x *index) bucket(id ID) *link {
	mask := uint32(uint64(1)<<bits.Len32(x.buckets) - 1)
	b := bits.Reverse32(uint32(uint64(id)*x.seed>>32)) & mask
	if b >= x.buckets {
		b &= mask >> 1
	}
	return x.head(b)
}

func (x *index) find(id ID) *entry {
	if l := x.linkOf(id); l != 0 {
		return x.at(l)
	}
	return nil
}

func (x *index) linkOf(id ID) link {
	if x.count == 0 {
		return 0
	}
	l := *x.bucket(id)
	for l != 0 && x.at(l).id != id {
		l = x.at(l).next
	}
	return l
}

func (x *index) bytes() int64 {
	return int64(len(x.chunks)*chunkSize+x.markedChunks*marksSize) + x.filters.bytes
}

func (x *index) marks(l link) Marks {
	if n := (l - 1) / chunkEntries; x.marked[n] {
		return x.chunks[n].marks[(l-1)%chunkEntries]
	}
	return 0
}

func (x *index) setMarks(e *entry, marks Marks) {
	if marks == 0 && x.markedChunks == 0 {
		return
	}
	i := x.linkOf(e.id) - 1
	if marks != 0 && !x.marked[i/chunkEntries] {
		x.marked[i/chunkEntries] = true
		x.markedChunks++
	}
	if x.marked[i/chunkEntries] {
		x.chunks[i/chunkEntries].marks[i%chunkEntries] = marks
	}
}

// add returns a blank entry for an ID that has none. There must be one to spare.
func (x *index) add(id ID) *entry {
	if x.count++; x.count > int(x.buckets) {
		x.split()
	}
	l := x.free
	if l != 0 {
		x.free = x.at(l).next
	} else {
		x.fresh++
		l = x.fresh
	}
	e, head := x.at(l), x.bucket(id)
	*e = entry{id: id, next: *head}
	*head = l
	return e
}

func (x *index) split() {
	old := x.head(x.buckets &^ (1 << (bits.Len32(x.buckets) - 1)))
	l := *old
	*old = 0
	x.buckets++
	for l != 0 {
		e := x.at(l)
		head := x.bucket(e.id)
		l, e.next, *head = e.next, *head, l
	}
}

func (x *index) remove(e *entry) {
	x.filters.drop(e.id)
	to := x.bucket(e.id)
	for x.at(*to) != e {
		to = &x.at(*to).next
	}
	l := *to
	*to = e.next
	*e = entry{next: x.free}
	x.free = l
	x.count--
}

func (x *index) release() (err error) {
	for _, c := range x.chunks {
		err = errors.Join(err, c.unmap())
	}
	*x = newIndex()
	return err
}
