package persist

import (
	"errors"
	"fmt"
	"io"
)

var (
	errChecksum = errors.New("the record fails its checksum")
	errSlot     = errors.New("the record's slot is damaged")
	errCutOff   = errors.New("the file ends before the record does")
)

// verify turns the outcome of reading a record into what is wrong with it, if anything.
func (g *segment) verify(readErr error, front, rest []byte, offset uint32) error {
	switch {
	case errors.Is(readErr, io.EOF):
		return errCutOff
	case readErr == nil && !intact(front, rest, g.serial, offset):
		return errChecksum
	}
	return readErr
}

// beyondRepair tells damage from a read that has failed, and may succeed another time.
func beyondRepair(cause error) bool {
	return errors.Is(cause, errChecksum) || errors.Is(cause, errCutOff)
}

// damaged reports a record that failed to be read, and drops it. One that is kept stays, so that it does not seem absent.
func (s *Store) damaged(id ID, g *segment, slot uint32, key Key, cause error) error {
	s.mu.Lock()
	first := !g.damaged.has(slot)
	if g.damaged.add(slot); first {
		s.stats.Damaged++
	}
	s.mu.Unlock()
	if first {
		s.reportDamage(key, cause)
	}
	switch {
	case !s.options.Keep:
		s.discard(id, g, slot, new(int64))
		return ErrNotFound
	case beyondRepair(cause):
		return ErrDamaged
	}
	return fmt.Errorf("%w: %w", ErrDamaged, cause)
}

func (s *Store) reportDamage(key Key, cause error) {
	if s.options.Damaged != nil {
		s.options.Damaged(key, cause)
	}
}

// Damaged reports whether a read of the record that is now under id has failed. It does not wait for the disk.
func (s *Store) Damaged(id ID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.index.find(id)
	return e != nil && s.handles[e.handle()].damaged.has(e.slot())
}

// keyIn returns what the start of a damaged record has in the place of its key.
func keyIn(b []byte) Key {
	if len(b) < headSize {
		return Key{}
	}
	return Key{Space: b[18], Name: b[headSize:min(headSize+keyLength(b), len(b))]}
}

// reportLostSlots names the records of the slots that a load has to pass over, as far as they can be found.
func (s *Store) reportLostSlots(g *segment, slots []slot) {
	w, next := window{file: g}, uint32(fileHeaderSize)
	for i, sl := range slots {
		if !g.isLost(sl) {
			continue
		}
		if i > 0 {
			next = slots[i-1].offset + slots[i-1].size
		}
		// Any of the slot's fields may be wrong, but records lie back to back, or with a slot's copy between.
		offsets := []uint32{sl.offset, next, next + slotSize}
		if i+1 < len(slots) {
			offsets = append(offsets, slots[i+1].offset-sl.size, slots[i+1].offset-sl.size-slotSize)
		}
		for _, offset := range offsets {
			if key, ok := w.keyOf(sl, offset); ok {
				s.reportDamage(key, errSlot)
				break
			}
		}
	}
}

// isLost reports whether a slot is damaged, or its record cannot be in the data file.
func (g *segment) isLost(sl slot) bool {
	return sl.kind == slotDamaged || sl.kind == slotRecord && (sl.size < headSize || int64(sl.offset)+int64(sl.size) > g.dataSize)
}

// keyOf returns the key of the record at offset, if that has the ID or else the size which a damaged slot gives.
func (w *window) keyOf(sl slot, offset uint32) (Key, bool) {
	b, err := w.at(offset, headSize, 0)
	if err == nil {
		b, err = w.at(offset, headSize+keyLength(b), 0)
	}
	if err != nil {
		return Key{}, false
	}
	key := keyIn(b)
	return key, key.ID() == sl.id || offset == sl.offset && len(b)+int(le.Uint32(b[4:])) == int(sl.size)
}

// indexedSlots searches the index for what is left in a segment whose summary has been damaged since it was loaded.
// The slots lack their expiry.
func (s *Store) indexedSlots(g *segment) (slots []slot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for l := link(1); len(slots) < g.entries && l <= s.index.fresh; l++ {
		if e := s.index.at(l); e.handle() == g.handle {
			slots = append(slots, slot{kind: slotRecord, id: e.id, offset: e.offset, size: e.size, marks: s.index.marks(l), number: e.slot()})
		}
		if l%chunkEntries == 0 {
			s.mu.Unlock()
			s.mu.Lock()
		}
	}
	return slots
}
