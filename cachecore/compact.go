package cachecore

// compact makes a block of size granules out of scattered free space, or returns 0.
//
// Evicting a hole's neighbours would be simpler, but they may be the hottest entries there are.
// So the largest hole is grown to the right instead: each entry in its way moves to some other
// hole, or, where none fits, changes places with it. A pinned entry cannot move, and the search
// begins again behind it. One lap of the heap bounds the work; the usual cost is to copy about
// size granules.
func (s *shard) compact(size uint32) offset {
	gap := s.largest()
	for walked := uint64(0); gap != 0 && walked < uint64(s.span())+uint64(size); {
		start := gap
		s.unlist(gap)
		if gap = s.widen(gap, size); s.at(gap).size >= size {
			s.trim(gap, size)
			return gap
		}
		next := gap + offset(s.at(gap).size)
		s.give(gap)
		gap = s.nextHole(next)
		if gap > start {
			walked += uint64(gap - start)
		} else {
			walked += uint64(s.end-start) + uint64(gap-s.first)
		}
	}
	return 0
}

// widen grows an unlisted gap until it has size granules or meets a pinned block, and returns where it now is.
func (s *shard) widen(gap offset, size uint32) offset {
	for s.at(gap).size < size {
		gapSize := s.at(gap).size
		next := gap + offset(gapSize)
		r := s.at(next)
		switch {
		case r.state == vacant:
			s.unlist(next)
		case r.pins.Load() != 0:
			return gap
		case !s.evacuate(next):
			gap = s.swap(gap, next)
			continue
		}
		s.setSize(gap, gapSize+r.size)
	}
	return gap
}

// evacuate moves an entry to a free block, if there is one, and leaves its old block to the caller.
func (s *shard) evacuate(from offset) bool {
	old := s.at(from)
	length := len(old.block())
	if !old.standsIn() {
		length -= int(old.padding)
	}
	to := s.take(granules(length))
	if to == 0 {
		return false
	}
	r := s.at(to)
	size := r.size
	if r.become(old, size, length); !r.standsIn() {
		r.padding = uint8(int(size)*granule - length)
	}
	if !r.holdsTags() {
		s.segment(r).size += size - old.size
	}
	s.account(r, int64(size)-int64(old.size))
	s.relink(from, to)
	return true
}

// swap slides the entry that follows a gap down to the gap's start, and returns the gap's new place.
func (s *shard) swap(gap, entry offset) offset {
	r := s.at(gap)
	gapSize, size := r.size, s.at(entry).size
	r.become(s.at(entry), size, int(size)*granule)
	s.relink(entry, gap)
	s.setSize(gap, size)
	gap += offset(size)
	s.at(gap).state = unlisted
	s.setSize(gap, gapSize)
	return gap
}

// become makes r a block of size granules with the first length bytes of old, which it may overlap.
func (r *record) become(old *record, size uint32, length int) {
	if old.standsIn() {
		length = standInLength
	}
	from, before := old.block()[:length], r.sizeBefore
	r.size = size
	copy(r.block(), from)
	if r.size, r.sizeBefore = size, before; r.standsIn() {
		r.releaseRest()
	}
}

// relink points the index and the LRU list or tag chains at an entry's new place. It reads nothing from the old one.
func (s *shard) relink(from, to offset) {
	r := s.at(to)
	*s.linkTo(r.hash, from) = to
	if r.holdsTags() {
		s.relinkTags(from, to)
		return
	}
	segment := s.segment(r)
	*segment.before(s.region, r) = to
	*segment.after(s.region, r) = to
}

// nextHole returns the first free block at or after o, going round the end. There must be one.
func (s *shard) nextHole(o offset) offset {
	for s.at(o).state != vacant {
		if o == s.end {
			o = s.first
		} else {
			o += offset(s.at(o).size)
		}
	}
	return o
}

func granules(bytes int) uint32 { return uint32((bytes + granule - 1) / granule) }
