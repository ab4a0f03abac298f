package persist

import (
	"errors"
	"math"
	"os"
	"slices"
)

const (
	maxRecordSize = 1 << 30
	// segmentOverhead is the size of an empty segment.
	segmentOverhead = 2 * fileHeaderSize
	// A segment that can be evicted takes no more than one in indexShare of the index's entries, or minSlots,
	// so that little is lost at a time when the index, not the disk, is what is full.
	indexShare = 8
	minSlots   = 2 * lockStep
)

// scratch holds the writer's buffers.
type scratch struct {
	heads, summary []byte
	pieces         [][]byte
	slots          []slot
	tags           []uint64
	reader         summaryReader
	erase          [64 * slotSize]byte
}

// Write stores the records, in order, in place of any others under their keys, and evicts what it must.
// When it returns they have been handed to the kernel. After an error some may be missing, and
// the versions before them may remain; a record that is too large does not keep the others out.
func (s *Store) Write(records ...Record) error {
	if err := s.beginChange(); err != nil {
		return err
	}
	defer s.writing.Unlock()
	if s.options.Keep {
		return s.write(records, s.appendKept)
	}
	// Removals go first: one that is written down later would hide these records from the next load.
	_ = s.settle() // its failures are in s.health
	defer s.eraseQueued()
	return s.write(records, s.appendEvicting)
}

// beginChange takes s.writing, unless it fails.
func (s *Store) beginChange() error {
	if s.options.Keep {
		<-s.loaded
	}
	s.writing.Lock()
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed:
		s.writing.Unlock()
		return os.ErrClosed
	case s.yielded:
		s.writing.Unlock()
		return ErrYielded
	}
	return nil
}

func (s *Store) appendEvicting(records []Record, cost int64) error {
	if err := s.makeRoom(cost, len(records)); err != nil {
		return err
	}
	if err := s.append(&s.active, records, nil, true, s.commit); err != nil {
		return err
	}
	s.filterWritten(records)
	return nil
}

func (s *Store) write(records []Record, appendBatch func([]Record, int64) error) error {
	var tooLarge error
	for len(records) > 0 {
		n, cost := s.batch(records)
		if n == 0 {
			records, tooLarge = records[1:], ErrTooLarge
			continue
		}
		if err := appendBatch(records[:n], cost); err != nil {
			return err
		}
		records = records[n:]
	}
	return tooLarge
}

// batch returns how many of the records to write in one call, and their cost.
func (s *Store) batch(records []Record) (n int, cost int64) {
	for ; n < min(len(records), lockStep); n++ {
		r := &records[n]
		size := int64(r.size()) + slotSize
		if len(r.Key.Name) > maxKey || size > min(s.options.Limit/3, maxRecordSize) || n > 0 && cost+size > s.segmentSize/4 {
			break
		}
		cost += size
	}
	return n, cost
}

// commit enters a record that has been written in the index.
func (s *Store) commit(r *Record, g *segment, sl slot) {
	e, flags := s.index.find(sl.id), uint32(0)
	switch {
	case r.Withdrawn != nil && r.Withdrawn.Load():
		s.queueErase(g, sl.number)
		return
	case e != nil:
		flags = e.place & flagMask
		s.retire(e)
		s.index.filters.drop(e.id)
	case s.index.spare() == 0:
		s.queueErase(g, sl.number)
		s.load.addTombstone(sl.id)
		return
	default:
		e = s.index.add(sl.id)
	}
	s.point(e, g, sl, flags)
	s.stats.Writes++
	if s.load != nil {
		s.load.changed = true
		delete(s.load.tombstones, sl.id) // the entry hides older slots just as well
	}
}

// append writes records and removals to the active or the survivor segment, and calls done for each record with mu held.
// They are fresh unless they are carried from another segment.
func (s *Store) append(to **segment, records []Record, removals []ID, fresh bool, done func(*Record, *segment, slot)) error {
	count := len(records) + len(removals)
	cost := int64(count) * slotSize
	for i := range records {
		cost += int64(records[i].size())
	}
	var copies int64 // of the slots. Compaction makes none, so that they take no room for good
	if s.options.Keep && fresh {
		copies = int64(count) * slotSize
	}
	g, err := s.segmentFor(to, cost+copies, count)
	if err != nil {
		return err
	}
	b := &s.scratch
	if g.tail.open = g.tail.open && fresh; g.tail.open {
		cost += copies
	}
	b.encode(g, records, removals)
	s.size.Add(cost)
	err = s.extendTrusted(g, b)
	clear(b.pieces)
	if err != nil {
		s.fail(err)
		copied := g.tail.open
		g.tail.open, g.tail.roomy = false, false // undo gives the room back
		switch {
		case s.undo(g) == nil:
			s.size.Add(-cost)
			if s.setAhead(g, 0); copied {
				_ = s.syncSegment(g) // so that no power cut brings the records back; makeDurable reports a failure
			}
		case s.options.Keep:
			s.eraseFailedAppend(g, cost, b.slots)
		default: // slots that the index knows nothing of could never be erased
			g.dataSize += cost
			s.dropOutOfTurn(g)
		}
		return err
	}
	if g.tail.open {
		g.tail.slots = append(g.tail.slots, b.summary...)
	}
	g.summarySize += int64(len(b.summary))
	g.dataSize += cost - int64(len(b.summary))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stats.Failing = false
	for i := range records {
		done(&records[i], g, b.slots[i])
		if i%lockStep == lockStep-1 {
			s.mu.Unlock()
			s.mu.Lock()
		}
	}
	if len(removals) > 0 {
		g.soonest = math.MinInt64 // the first sweep clears them away
	}
	return nil
}

func (b *scratch) encode(g *segment, records []Record, removals []ID) {
	length := 0
	for i := range records {
		length += slotSize + headSize + len(records[i].Key.Name)
	}
	b.heads, b.pieces, b.slots, b.summary = slices.Grow(b.heads[:0], length), b.pieces[:0], b.slots[:0], b.summary[:0]
	offset := uint32(g.dataSize)
	for i := range records {
		r, start := &records[i], len(b.heads)
		sl := slot{
			kind: slotRecord, id: r.id(), offset: offset, size: uint32(r.size()), expires: r.Expires,
			marks: r.Marks & (Watched<<1 - 1), number: g.slots() + uint32(i),
		}
		if g.tail.open {
			sl.offset += slotSize
			b.heads = sl.append(b.heads, g.serial^uint64(g.tail.start.salt))
		}
		b.heads = r.appendHead(b.heads, g.serial, sl.offset)
		b.pieces, b.slots = append(b.pieces, b.heads[start:], r.Value), append(b.slots, sl)
		offset = sl.offset + sl.size
	}
	for _, id := range removals {
		b.slots = append(b.slots, slot{kind: slotRemoval, id: id, number: g.slots() + uint32(len(b.slots))})
	}
	for _, sl := range b.slots {
		b.summary = sl.append(b.summary, g.serial)
	}
}

// segmentFor returns the segment to append to. Every byte that the files grow by passes its check of
// the limit, or in a store that keeps, that of compactFor.
func (s *Store) segmentFor(to **segment, cost int64, slots int) (*segment, error) {
	if s.health.paused != nil {
		return nil, s.health.paused
	}
	if !s.options.Keep && s.size.Load()+cost+segmentOverhead > s.options.Limit {
		return nil, ErrNoRoom
	}
	s.mu.Lock()
	most := min(max(s.index.capacity()/indexShare, minSlots), maxSlots)
	s.mu.Unlock()
	if s.options.Keep {
		most = maxSlots
	}
	if g := *to; g != nil && (g.slots() == 0 || g.size()+cost <= s.segmentSize && int(g.slots())+slots <= most) {
		return g, nil
	}
	if len(s.segments) == maxSegments {
		return nil, ErrNoRoom
	}
	if s.options.Keep {
		s.seal(s.active) // its zeros make way
	}
	g, err := s.startSegment(max(s.segmentSize, cost+segmentOverhead))
	if err != nil {
		s.fail(err)
		return nil, err
	}
	// The newest segment's slot wins, so new records never go to a segment that is older than the survivor segment.
	s.active = nil
	*to, g.retained = g, to == &s.survivor
	return g, nil
}

// seal ends appending to a segment.
func (s *Store) seal(g *segment) {
	if s.active == g && g != nil {
		s.active = nil
		s.trim(g)
	}
	if s.survivor == g {
		s.survivor = nil
	}
}

func (s *Store) startSegment(size int64) (*segment, error) {
	s.serial++
	g, err := openSegment(s.options.Dir, s.serial, os.O_CREATE|os.O_EXCL)
	if err == nil {
		s.unsynced = true
		if s.options.Keep {
			s.startTail(g)
		}
		header := func(c checkpoint) []byte { return fileHeader(s.options.Keep, c) }
		if err = s.extend(g, [][]byte{header(checkpoint{})}, header(g.tail.start), false); err != nil {
			err = errors.Join(err, g.closeFiles())
		}
	}
	if err != nil {
		_ = unlinkSegment(s.options.Dir, s.serial) // what stays has no slots, and the next start deletes it
		return nil, err
	}
	g.dataSize, g.summarySize = fileHeaderSize, fileHeaderSize
	g.mapping, g.trust.modified = mapFile(g.data, size), modified(g.fd)
	s.size.Add(segmentOverhead)
	s.addSegment(g)
	return g, nil
}
