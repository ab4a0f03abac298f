package cachecore

import "math/bits"

const (
	// Each power of two is split into 1<<subclassBits size classes.
	subclassBits = 4
	classCount   = 32 << subclassBits
	// fitTries is how many blocks of a request's own class are looked at: only some of them are large enough.
	fitTries = 8
)

// A heap hands out blocks of any size in constant time, by segregated fit. Free neighbours are
// joined at once, so memory that held small values can hold a large one, and the reverse.
type heap struct {
	region
	first, end     offset // of the first block, and of the fence after the last
	capacity, free uint32 // granules; what has been ceded is in neither
	lists          [classCount]offset
	nonEmpty       [classCount / 64]uint64
}

// init puts a pinned fence at each end, so that no block lacks a neighbour.
func (h *heap) init(mem []byte) {
	const fence = uint32(recordSize / granule)
	h.region = newRegion(mem)
	h.first, h.end = offset(fence), offset(uint32(len(mem)/granule)-fence)
	h.capacity = uint32(h.end - h.first)
	for _, o := range []offset{0, h.end} {
		r := h.at(o)
		r.size, r.state = fence, unlisted
		r.pins.Store(1)
	}
	h.at(h.first).sizeBefore = fence
	h.setSize(h.first, h.capacity)
	h.list(h.first)
}

// span is the heap's length in granules, ceded blocks included.
func (h *heap) span() uint32 { return uint32(h.end - h.first) }

func classOf(size uint32) int {
	shift := max(bits.Len32(size)-subclassBits-1, 0)
	return shift<<subclassBits + int(size>>shift)
}

func (h *heap) setSize(o offset, size uint32) {
	h.at(o).size = size
	h.at(o + offset(size)).sizeBefore = size
}

func (h *heap) list(o offset) {
	r := h.at(o)
	class := classOf(r.size)
	r.state, r.prev, r.next = vacant, 0, h.lists[class]
	if r.next != 0 {
		h.at(r.next).prev = o
	}
	h.lists[class] = o
	h.nonEmpty[class/64] |= 1 << (class % 64)
	h.free += r.size
}

func (h *heap) unlist(o offset) {
	r := h.at(o)
	if r.next != 0 {
		h.at(r.next).prev = r.prev
	}
	if r.prev != 0 {
		h.at(r.prev).next = r.next
	} else if class := classOf(r.size); r.next != 0 {
		h.lists[class] = r.next
	} else {
		h.lists[class] = 0
		h.nonEmpty[class/64] &^= 1 << (class % 64)
	}
	r.state = unlisted
	h.free -= r.size
}

// take returns a block of size granules or a little more, or 0.
func (h *heap) take(size uint32) offset {
	o := h.fit(size)
	if o != 0 {
		h.unlist(o)
		h.trim(o, size)
	}
	return o
}

func (h *heap) fit(size uint32) offset {
	class := classOf(size)
	for o, i := h.lists[class], 0; o != 0 && i < fitTries; o, i = h.at(o).next, i+1 {
		if h.at(o).size >= size {
			return o
		}
	}
	class++
	below := uint64(1)<<(class%64) - 1
	for word := class / 64; word < len(h.nonEmpty); word, below = word+1, 0 {
		if set := h.nonEmpty[word] &^ below; set != 0 {
			return h.lists[word*64+bits.TrailingZeros64(set)]
		}
	}
	return 0
}

// largest returns a free block of the highest class, or 0.
func (h *heap) largest() offset {
	for word := len(h.nonEmpty) - 1; word >= 0; word-- {
		if set := h.nonEmpty[word]; set != 0 {
			return h.lists[word*64+bits.Len64(set)-1]
		}
	}
	return 0
}

// trim frees what a block in use has beyond size, if that is enough to be a block.
func (h *heap) trim(o offset, size uint32) {
	if extra := h.at(o).size - size; extra >= minBlock {
		h.setSize(o, size)
		h.setSize(o+offset(size), extra)
		h.give(o + offset(size))
	}
}

// give frees a block and joins it to its free neighbours.
func (h *heap) give(o offset) {
	size := h.at(o).size
	if right := o + offset(size); h.at(right).state == vacant {
		h.unlist(right)
		size += h.at(right).size
	}
	if left := o - offset(h.at(o).sizeBefore); h.at(left).state == vacant {
		h.unlist(left)
		o, size = left, size+h.at(left).size
	}
	h.setSize(o, size)
	h.list(o)
}
