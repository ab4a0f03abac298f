package persist

import (
	"cmp"
	"math"
	"slices"
)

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
	err     error
}

// carry copies the chosen records of a segment, or with nil all of them, up to the first that cannot be written.
func (s *Store) carry(g *segment, chosen slotSet, to **segment) error {
	s.seal(g)
	c := carrier{store: s, from: g, to: to, window: window{file: g}}
	s.walkLive(g, func(sl slot) {
		if chosen == nil || chosen.has(sl.number) {
			c.take(sl)
		}
	})
	if c.flush(); chosen == nil && s.options.Keep && c.err == nil && !g.stuck {
		for _, sl := range s.indexedSlots(g) {
			c.take(sl)
		}
		c.flush()
	}
	return c.err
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
	if c.err != nil {
		return
	}
	b, err := c.window.at(sl.offset, int(sl.size), c.from.readAhead())
	cause := c.from.verify(err, b, nil, sl.offset)
	if cause != nil {
		_ = s.damaged(sl.id, c.from, sl.number, keyIn(b), cause) // nobody waits for the record
		switch {
		case !s.options.Keep:
			return
		case !beyondRepair(cause):
			c.from.stuck = true
			return
		case b == nil:
			b = make([]byte, sl.size)
		}
	}
	most, mostRecords := int(min(carryWindow, s.segmentSize/4)), lockStep
	if s.options.Keep && s.health.full {
		most = int(s.packBatch())
	} else if s.options.Keep {
		most, mostRecords = int(min(keptCarryBytes, s.segmentSize/2)), keptCarryRecords
	}
	if len(c.records) >= mostRecords || len(c.buf)+len(b) > most {
		c.flush()
	}
	alone := len(b) > most // and so written straight from the window
	if !alone {
		c.buf = append(slices.Grow(c.buf, most-len(c.buf)), b...)
		b = c.buf[len(c.buf)-len(b):]
	}
	// A damaged record stays an error to read, and does not keep its segment from being deleted.
	var r Record
	if cause == nil {
		r = parseRecord(b)
	} else {
		r = Record{Value: b, Expires: cmp.Or(sl.expires, math.MaxInt64), damagedID: new(sl.id)}
	}
	r.Marks = sl.marks
	c.records, c.origins = append(c.records, r), append(c.origins, sl.number)
	if alone {
		c.flush()
	}
}

func (c *carrier) flush() {
	if len(c.records) == 0 || c.err != nil {
		return
	}
	s, origins := c.store, c.origins
	// What cannot be written stays in its segment, and unless it is held or the store keeps, is evicted with it.
	c.err = s.append(c.to, c.records, nil, false, func(_ *Record, to *segment, sl slot) {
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
