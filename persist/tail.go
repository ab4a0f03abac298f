package persist

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// This file is how a store that keeps gets by with one sync for a write. Each new record follows a copy of
// its slot in the data file, and only that file is synced. The slots that the summary may yet lose are the
// segment's tail. The summary's header says where it begins, and makeDurable moves that checkpoint on.
// Nothing before a checkpoint is ever restored from a copy, so an erasure there is final.

// maxTail is the most slots that the tails of a store have together.
const maxTail = 8192

// A tail is the writer's, and before that the loader's.
type tail struct {
	start checkpoint // as on stable storage
	slots []byte     // from there on, as they were written
	open  bool       // each record since then follows a copy, so that the next one can be found too
	roomy bool       // the summary has blocks set aside for the slots
	lost  bool       // the summary may lack the slots, and a sync would not write them
}

func (s *Store) startTail(g *segment) {
	g.tail = tail{start: checkpoint{offset: fileHeaderSize, salt: rand.Uint32()}}
	s.allocateTail(g)
	g.tail.open = g.tail.roomy
}

// allocateTail precedes a sync of the summary. After a power cut the slots can then be written, and deletes
// go on, however full the file system has become. Without the room there is no tail, and a write takes two syncs.
func (s *Store) allocateTail(g *segment) {
	g.tail.roomy = !s.nearlyFull() && !isFull(g.withSummary(func(f *os.File) error {
		// A record and its copy take over twice as much as its slot.
		return unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE, 0, min(slotOffset(g.slots()+maxTail), s.segmentSize/3+blockSize))
	}))
}

// limitTails makes room for so many more slots.
func (s *Store) limitTails(slots int) error {
	for _, g := range s.segments {
		slots += len(g.tail.slots) / slotSize
	}
	if slots <= maxTail {
		return nil
	}
	return s.makeDurable()
}

// rewriteTail follows a sync of the data file.
func (g *segment) rewriteTail() error {
	if !g.tail.lost {
		return nil
	}
	err := g.writeSummary(g.tail.slots, slotOffset(g.tail.start.slot))
	g.tail.lost = err != nil
	return err
}

// overlay puts the slots that the summary may lack into b, which has been read from slot first on.
func (t *tail) overlay(b []byte, first uint32) {
	at := slotOffset(t.start.slot) - slotOffset(first)
	if t.lost && at < int64(len(b)) && -at < int64(len(t.slots)) {
		copy(b[max(at, 0):], t.slots[max(-at, 0):])
	}
}

// nextCheckpoint is the end of the active segment. Any other needs none, and becomes one of version 1.
func (s *Store) nextCheckpoint(g *segment) checkpoint {
	if g != s.active {
		return checkpoint{}
	}
	return checkpoint{slot: g.slots(), offset: uint32(g.dataSize), salt: g.tail.start.salt}
}

// writeCheckpoints follows a sync of every file. endTails follows the next.
func (s *Store) writeCheckpoints() error {
	for _, g := range s.segments {
		next := s.nextCheckpoint(g)
		if next == g.tail.start {
			continue
		}
		if g == s.active {
			s.allocateTail(g)
		} else {
			_ = g.withSummary(func(f *os.File) error { return f.Truncate(g.summarySize) }) // otherwise the room goes with the segment
		}
		if err := g.writeSummary(fileHeader(true, next), 0); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) endTails() {
	for _, g := range s.segments {
		if g == s.active {
			g.tail = tail{start: s.nextCheckpoint(g), slots: g.tail.slots[:0], open: g.tail.roomy, roomy: g.tail.roomy}
		} else {
			g.tail = tail{}
		}
	}
}

// restoreTail finds the slots that a power cut has taken from the summary. It changes no file.
func (s *Store) restoreTail(g *segment) error {
	if !s.options.Keep || g.summarySize < fileHeaderSize {
		return nil
	}
	t, w, header := &g.tail, window{file: g}, make([]byte, fileHeaderSize)
	if err := g.readSummary(header, 0); err != nil {
		return err
	}
	if t.start = parseCheckpoint(header); t.start.offset == 0 || t.start.slot >= maxSlots {
		return nil
	}
	written := make([]byte, min(max(g.slots(), t.start.slot)-t.start.slot, maxTail)*slotSize, maxTail*slotSize)
	err := g.readSummary(written, slotOffset(t.start.slot))
	// next is where a copy is due, or 0 if that is not known. It comes from verified lengths alone.
	next := int64(t.start.offset)
	for i := 0; i < maxTail && t.start.slot+uint32(i) < maxSlots && err == nil; i++ {
		b := written[i*slotSize:][:slotSize]
		if next, err = s.restoreOrPass(g, &w, b, t.start.slot+uint32(i), next); next != 0 {
			written = written[:max(len(written), (i+1)*slotSize)]
		} else if i*slotSize >= len(written) {
			break
		}
	}
	if len(written) == 0 {
		return err
	}
	t.slots, t.lost = slices.Clone(written), true
	grown := max(slotOffset(t.start.slot)+int64(len(written))-g.summarySize, 0)
	g.summarySize += grown
	s.size.Add(grown)
	return err
}

// restoreOrPass takes what the disk has lost for damage, or one bad block would keep the whole store from ever loading.
func (s *Store) restoreOrPass(g *segment, w *window, b []byte, number uint32, at int64) (next int64, err error) {
	next, err = g.restoreSlot(w, b, number, at)
	for try := 0; isMediumError(err) && g.diskAnswers(); try++ {
		if try == rereads {
			s.options.Log.Error("cannot read the end of a data file: if the power has failed, its last values may be gone", "error", err)
			return next, nil
		}
		next, err = g.restoreSlot(w, b, number, at)
	}
	return next, err
}

// restoreSlot mends b, which is what the summary has, from the copy at an offset. It returns the offset of the next copy.
func (g *segment) restoreSlot(w *window, b []byte, number uint32, at int64) (next int64, err error) {
	written := parseSlot(b, g.serial, number)
	if written.kind == slotRecord { // so its record has been synced, whatever has become of that since
		return int64(written.offset) + int64(written.size), nil
	}
	offset := at + slotSize
	if at == 0 || offset+headSize > min(g.dataSize, math.MaxUint32) {
		return 0, nil
	}
	front, err := w.at(uint32(at), slotSize+headSize, carryWindow)
	if err != nil {
		return 0, err
	}
	sl := parseSlot(front[:slotSize], g.serial^uint64(g.tail.start.salt), number)
	size, sound := int64(sl.size), sl.kind == slotRecord && int64(sl.offset) == offset
	if !sound {
		size = headSize + int64(keyLength(front[slotSize:])) + int64(le.Uint32(front[slotSize+4:]))
	}
	if size < headSize || size > maxRecordSize || offset+size > g.dataSize {
		return 0, nil
	}
	record, err := w.at(uint32(offset), int(size), carryWindow)
	if err != nil && sound {
		return offset + size, err
	} else if err != nil {
		return 0, err
	}
	whole, named := intact(record, nil, g.serial, uint32(offset)), sl.id == keyIn(record).ID()
	switch {
	case !sound && (!whole || !named && (int64(sl.offset) != offset || int64(sl.size) != size)):
		return 0, nil // neither a copy nor what damage has left of one
	case !whole, written.kind == slotReplaced: // a torn record was never acknowledged, and must hide nothing
	case sound:
		sl.append(b[:0], g.serial)
	case !named && byte(sl.id) == 0: // the copy is torn
	default:
		slot{kind: slotDamaged, offset: uint32(offset), size: uint32(size)}.append(b[:0], g.serial) // for the loader to report
	}
	return offset + size, nil
}
