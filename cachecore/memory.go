package cachecore

import (
	"errors"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file holds all of the package's unsafe code.
//
// A shard's heap is a row of blocks without gaps, each beginning with a record. Blocks name one
// another by offset, so the mapping holds no Go pointer. The shard's lock guards every record but
// for its atomic fields. A block that is pinned belongs to those who pinned it: it is not moved or
// reused, and its key, value and body do not change once it is published.

const (
	// granule is the unit of offsets and block sizes, in bytes.
	granule    = 16
	cacheLine  = 64
	recordSize = int(unsafe.Sizeof(record{}))
	// minBlock is the smallest free block, in granules. It uses a record's fields only up to state.
	minBlock = 2
	// A block of tags has its links from linksAt on.
	linksAt  = int(unsafe.Offsetof(record{}.bodyName))
	linkSize = int(unsafe.Sizeof(tagLink{}))
)

// An offset counts granules from the start of a shard's heap. No block is at 0.
type offset uint32

type state uint8

const (
	vacant    state = iota // on a free list
	unlisted               // in use, but in neither index nor LRU list: being filled, or removed while pinned
	kept                   // published, and never evicted
	unkept                 // was kept, and has been removed while pinned
	looseTags              // not an entry, but the tags of one that can be evicted
	keptTags               // the tags of a kept one
	// The rest are published and can be evicted. An entry has one of these two plus twice the epoch of its last use.
	probation // not used since it was published
	protected // used again
)

// gone is set in record.pins when the last release must free the block.
const gone = 1 << 31

// A record begins each block. The key follows it, and then the value.
type record struct {
	size, sizeBefore uint32 // of this block and its left neighbour, in granules
	prev, next       offset // in a free list or an LRU list
	state            state
	padding          uint8  // bytes between the value's end and the block's; or standInPadding
	keyLen           uint16 // 0 for a part, whose key is its body and number
	hash             uint32
	chain            offset // the next record in the index bucket
	parts            uint32 // how many parts the entry owns; for a part, its number
	pins             atomic.Uint32
	bodyName         uint32
	bodySerial       uint64
	expires          atomic.Int64
	counter          atomic.Uint64
}

func (r *record) block() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(r)), int(r.size)*granule)
}

func (r *record) key() []byte { return r.block()[recordSize:][:r.keyLen] }

func (r *record) value() []byte {
	b := r.block()
	end := len(b) - int(r.padding)
	return b[recordSize+int(r.keyLen) : end : end]
}

func (r *record) links() []tagLink {
	return unsafe.Slice((*tagLink)(unsafe.Add(unsafe.Pointer(r), linksAt)), r.parts)
}

// A region is the memory that blocks are cut from.
type region struct{ base unsafe.Pointer }

func newRegion(mem []byte) region { return region{unsafe.Pointer(unsafe.SliceData(mem))} }

func (g region) at(o offset) *record { return (*record)(unsafe.Add(g.base, int(o)*granule)) }

func (g region) offsetOf(r *record) offset {
	return offset((uintptr(unsafe.Pointer(r)) - uintptr(g.base)) / granule)
}

// carve takes a table of n words from the front of mem.
func carve[T ~uint32](mem []byte, n int) (table []T, rest []byte) {
	size := (n*4 + cacheLine - 1) &^ (cacheLine - 1)
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(mem))), n), mem[size:]
}

func mapMemory(size int) ([]byte, error) {
	return unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
}

// mapAligned maps a file for reading, at the start of a huge page within the address space that it reserves.
func mapAligned(fd, size int) (view, reserved []byte, err error) {
	if reserved, err = unix.Mmap(-1, 0, size+hugePage, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON); err != nil {
		return nil, nil, err
	}
	view = reserved[-uintptr(unsafe.Pointer(&reserved[0]))%hugePage:][:size]
	if _, err = unix.MmapPtr(fd, 0, unsafe.Pointer(&view[0]), uintptr(size), unix.PROT_READ, unix.MAP_SHARED|unix.MAP_FIXED); err != nil {
		return nil, nil, errors.Join(err, unmapMemory(reserved))
	}
	return view, reserved, nil
}

// offsetIn reports whether p, unless it is empty, begins within mem, and where.
func offsetIn(mem, p []byte) (int, bool) {
	at := uintptr(unsafe.Pointer(unsafe.SliceData(p))) - uintptr(unsafe.Pointer(unsafe.SliceData(mem)))
	return int(at), len(p) > 0 && at < uintptr(len(mem))
}

func unmapMemory(mem []byte) error { return unix.Munmap(mem) }

// releasePages gives the whole pages within b back to the kernel, and returns how many bytes that is.
func releasePages(b []byte) int {
	page := unix.Getpagesize()
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(b))) & uintptr(page-1))
	size := max(len(b)-skip, 0) &^ (page - 1)
	if size == 0 || unix.Madvise(b[skip:][:size], unix.MADV_DONTNEED) != nil {
		return 0
	}
	return size
}
