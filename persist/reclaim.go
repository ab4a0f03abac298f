package persist

import "slices"

const (
	// Records that have been used since they were last written are carried forward while the protected
	// ones make up less than usedShare of the store, in quarters. Protected ones that have lain idle
	// since then are carried while it is less than idleShare. So a scan leaves at least half of the
	// store alone, a new working set displaces an old one, and about three bytes at most are copied for each new one.
	usedShare = 3
	idleShare = 2

	// Among records below smallRecord, carryWindow bytes are read at a time.
	smallRecord = 32 << 10
	carryWindow = 256 << 10
	// A store that keeps copies more at a time, since each batch costs it two syncs.
	keptCarryBytes   = 4 << 20
	keptCarryRecords = 8192
)

// makeRoom reclaims the oldest segments until there is room for cost bytes and so many index entries.
func (s *Store) makeRoom(cost int64, entries int) error {
	// After a whole lap, whatever is left has been spared once, and is not spared again.
	for lap := len(s.segments); s.health.paused == nil; lap-- {
		if s.size.Load()+cost+s.reserve() <= s.options.Limit && len(s.segments) < maxSegments-2 && s.growIndex(entries) {
			return nil
		}
		if len(s.segments) == 0 {
			return ErrNoRoom
		}
		g := s.segments[0]
		if lap > 0 && !s.loading() {
			s.carry(g, false)
		}
		s.drop(g)
	}
	return s.health.paused
}

// reserve is the room kept free for the copies, which exist before the oldest segment is deleted.
func (s *Store) reserve() int64 {
	size := s.segmentSize
	if len(s.segments) > 0 {
		size = max(size, s.segments[0].size())
	}
	return min(size, s.options.Limit/4) + 4*segmentOverhead
}

// A carrier copies records from one segment to the end of the log.
type carrier struct {
	store   *Store
	from    *segment
	all     bool
	size    int64 // of the store, at the start
	window  window
	buf     []byte // holds the keys and values of records
	records []Record
	origins []origin
	promise int64 // the cost of those among them that become protected
}

// An origin is where a copy came from, and whether it is to be protected.
type origin struct {
	slot    uint32
	protect bool
}

// carry copies the records worth keeping, or all, out of a segment, as far as there is room.
func (s *Store) carry(g *segment, all bool) {
	if s.active == g {
		s.active = nil
	}
	c := carrier{store: s, from: g, all: all, size: s.size.Load(), window: window{file: g.data}}
	s.scratch.reader.walk(g, func(slots []slot) {
		for _, sl := range slots {
			if sl.kind == slotRecord && s.health.paused == nil {
				c.consider(sl)
			}
		}
	})
	c.flush()
}

func (c *carrier) consider(sl slot) {
	s := c.store
	s.mu.Lock()
	e := s.entryAt(sl.id, c.from, sl.number)
	if e == nil {
		s.mu.Unlock()
		return
	}
	flags, cost := e.place&flagMask, e.cost()
	protected := s.protected + c.promise
	s.mu.Unlock()
	if flags&flagProtected == 0 {
		protected += cost
	}
	if c.all {
		c.take(sl, flags&flagProtected != 0)
		return
	}
	worth := c.judge(sl)
	used, wasProtected := flags&flagUsed != 0 || worth == Hot, flags&flagProtected != 0
	switch {
	case used && protected <= c.size/4*usedShare, wasProtected && protected <= c.size/4*idleShare:
		if !wasProtected {
			c.promise += cost
		}
		c.take(sl, true)
	case worth == Needed:
		c.take(sl, false)
	case wasProtected:
		// At once, so that no more are given up than it takes to get within the share.
		s.discard(sl.id, c.from, sl.number, &s.stats.Evicted)
	}
}

// judge reads only the record's key and note, unverified: the worst that damage can do here is a wrong guess.
func (c *carrier) judge(sl slot) Worth {
	if c.store.options.Judge == nil {
		return Ordinary
	}
	head, err := c.read(sl, headSize)
	if err == nil && headSize+keyLength(head) <= int(sl.size) {
		if head, err = c.read(sl, headSize+keyLength(head)); err == nil {
			r := parseRecord(head)
			return c.store.options.Judge(r.Key, r.Note)
		}
	}
	return Ordinary
}

func (c *carrier) read(sl slot, size int) ([]byte, error) {
	if sl.size < smallRecord {
		return c.window.at(sl.offset, size, carryWindow)
	}
	return c.window.at(sl.offset, size, 512)
}

func (c *carrier) take(sl slot, protect bool) {
	s := c.store
	b, err := c.read(sl, int(sl.size))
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
	c.records, c.origins = append(c.records, r), append(c.origins, origin{sl.number, protect})
	if alone {
		c.flush()
	}
}

func (c *carrier) flush() {
	if len(c.records) == 0 {
		return
	}
	s, origins := c.store, c.origins
	// What cannot be written stays in its segment, and unless the store keeps, is evicted with it.
	_ = s.append(c.records, nil, func(_ *Record, to *segment, sl slot) {
		from := origins[0]
		origins = origins[1:]
		e := s.entryAt(sl.id, c.from, from.slot)
		if e == nil { // forgotten meanwhile
			s.condemn(to, sl.number)
			return
		}
		var flags uint32
		if from.protect {
			flags = flagProtected
		}
		if c.all {
			flags |= e.place & flagUsed
		}
		s.retire(e)
		s.point(e, to, sl, flags)
		s.stats.Carried++
	})
	c.buf, c.records, c.origins, c.promise = c.buf[:0], c.records[:0], c.origins[:0], 0
}
