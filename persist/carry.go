package persist

import "slices"

const (
	// Where records average less than smallRecord, carryWindow bytes are read at a time.
	smallRecord = 32 << 10
	carryWindow = 256 << 10
	// A store that keeps copies more at a time, since each batch costs it two syncs.
	keptCarryBytes   = 4 << 20
	keptCarryRecords = 8192
)

// A carrier copies records out of one segment.
type carrier struct {
	store   *Store
	from    *segment
	to      **segment // the store's active segment or its survivor segment
	window  window
	buf     []byte // holds the keys and values of records
	records []Record
	origins []uint32 // their slots
}

// carry copies the chosen records of a segment, or with nil all of them, as far as there is room.
func (s *Store) carry(g *segment, chosen slotSet, to **segment) {
	s.seal(g)
	c := carrier{store: s, from: g, to: to, window: window{file: g.data}}
	s.scratch.reader.walk(g, func(slots []slot) {
		for _, sl := range slots {
			if sl.kind == slotRecord && s.health.paused == nil && (chosen == nil || chosen.has(sl.number)) && s.current(g, sl) {
				c.take(sl)
			}
		}
	})
	c.flush()
}

// current reports whether the index points to the slot. It takes mu.
func (s *Store) current(g *segment, sl slot) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.entryAt(sl.id, g, sl.number) != nil
}

// readAhead goes by the average record, so that a small one does not drag in the large ones behind it.
func (g *segment) readAhead() int {
	if g.dataSize < int64(g.slots())*smallRecord {
		return carryWindow
	}
	return 512
}

func (c *carrier) take(sl slot) {
	s := c.store
	b, err := c.window.at(sl.offset, int(sl.size), c.from.readAhead())
	if err != nil || !intact(b, nil, c.from.serial, sl.offset) {
		if s.options.Keep {
			c.from.stuck = true
		} else {
			s.discard(sl.id, c.from, sl.number, &s.stats.Damaged)
		}
		return
	}
	most, mostRecords := int(min(carryWindow, s.segmentSize/4)), lockStep
	if s.options.Keep {
		most, mostRecords = int(min(keptCarryBytes, s.segmentSize/2)), keptCarryRecords
	}
	if len(c.records) == mostRecords || len(c.buf)+len(b) > most {
		c.flush()
	}
	alone := len(b) > most // and so written straight from the window
	if !alone {
		c.buf = append(slices.Grow(c.buf, most-len(c.buf)), b...)
		b = c.buf[len(c.buf)-len(b):]
	}
	r := parseRecord(b)
	r.Marks = sl.marks
	c.records, c.origins = append(c.records, r), append(c.origins, sl.number)
	if alone {
		c.flush()
	}
}

func (c *carrier) flush() {
	if len(c.records) == 0 {
		return
	}
	s, origins := c.store, c.origins
	// What cannot be written stays in its segment, and unless it is held or the store keeps, is evicted with it.
	_ = s.append(c.to, c.records, nil, func(_ *Record, to *segment, sl slot) {
		from := origins[0]
		origins = origins[1:]
		e := s.entryAt(sl.id, c.from, from)
		if e == nil { // forgotten meanwhile
			s.queueErase(to, sl.number)
			return
		}
		flags := e.place & flagMask
		s.retire(e)
		s.point(e, to, sl, flags)
		s.stats.Carried++
	})
	c.buf, c.records, c.origins = c.buf[:0], c.records[:0], c.origins[:0]
}
