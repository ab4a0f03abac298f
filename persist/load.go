package persist

import (
	"math"
	"slices"
	"time"
)

const (
	// maxTombstones bounds the keys that are remembered as removed during a load. One more ends the load.
	maxTombstones = 1 << 19
	// maxRemovals bounds those of them that wait to be written. With one more, Flush waits for the load.
	maxRemovals      = 1 << 16
	progressInterval = time.Second
)

// A load is the state of an incomplete index. Until it ends, the slot of a removed record may be
// unknown. So the removal is remembered for the loader, and written down in a slot of its own in
// case this run ends before the loader gets there. Store.mu guards it.
type load struct {
	tombstones map[ID]struct{} // keys whose unloaded slots do not count
	removals   []ID            // to be written
	unrecorded bool            // some removal is in neither the files nor removals
	abandoned  bool            // what has not been loaded is to be deleted
	changed    bool
	err        error // why a store that keeps cannot complete its index
}

// addTombstone notes a removal. It does nothing once the index is complete.
func (l *load) addTombstone(id ID) {
	if l == nil {
		return
	}
	l.changed = true
	l.hide(id)
	if len(l.removals) < maxRemovals {
		l.removals = append(l.removals, id)
	} else {
		l.unrecorded = true
	}
}

func (l *load) hide(id ID) {
	if len(l.tombstones) < maxTombstones {
		l.tombstones[id] = struct{}{}
	} else {
		l.abandoned = true
	}
}

func (s *Store) startLoad() {
	if len(s.segments)+len(s.leftovers) == 0 {
		close(s.loaded)
		return
	}
	s.load = &load{tombstones: map[ID]struct{}{}}
	go s.loadAll(slices.Clone(s.segments))
	if s.options.Tags != nil {
		s.filtering.Go(s.loadTagFilters)
	}
}

func (s *Store) loadAll(left []*segment) {
	defer close(s.loaded)
	start, total, log := time.Now(), len(left), s.options.Log
	log.Info("loading the disk index", "segments", total, "bytes", s.size.Load())
	if !s.options.Keep {
		s.shrink()
	}
	reader, reported := new(summaryReader), start
	for ; len(left) > 0; left = left[:len(left)-1] {
		s.mu.Lock()
		abandoned, pointless := s.load.abandoned, s.closed && !s.load.changed
		s.mu.Unlock()
		if s.options.Keep && s.incomplete() {
			return
		}
		if abandoned {
			log.Warn("the disk index cannot take all that is on the disk: dropping the oldest segments", "segments", len(left))
			break
		} else if pointless {
			return
		}
		s.loadSegment(left[len(left)-1], reader)
		if time.Since(reported) >= progressInterval {
			reported = time.Now()
			log.Info("loading the disk index", "segments", total, "done", total-len(left)+1, "records", s.Stats().Records)
		}
	}
	if s.options.Keep && s.incomplete() {
		return
	}
	s.finishLoad(left)
	stats := s.Stats()
	log.Info("disk index loaded", "records", stats.Records, "damaged", stats.Damaged, "took", time.Since(start).Round(time.Millisecond))
}

// shrink meets a limit that is lower than in the run before.
func (s *Store) shrink() {
	s.writing.Lock()
	defer s.writing.Unlock()
	for s.unlinkLeftovers() == nil && s.size.Load() > s.options.Limit && len(s.segments) > 0 {
		s.drop(s.segments[0])
	}
}

func (s *Store) loadSegment(g *segment, reader *summaryReader) {
	s.mu.Lock()
	if g.dropped {
		s.mu.Unlock()
		return
	}
	defer g.enter().Done()
	s.mu.Unlock()
	if err := s.restoreTail(g); err != nil {
		s.giveUp(err)
		return
	}
	for end := g.slots(); end > 0; {
		first := end - min(end, summaryStep)
		slots := reader.read(g, first, end)
		if reader.err != nil && s.options.Keep {
			s.giveUp(reader.err)
			return
		}
		s.reportLostSlots(g, slots)
		slices.Reverse(slots)
		for some := range slices.Chunk(slots, lockStep) {
			// Twice the room, since a write may take its share in between.
			s.growIndex(2 * lockStep)
			if !s.loadSlots(g, some) {
				return
			}
		}
		end = first
	}
}

// loadSlots reports false if the segment has been dropped meanwhile.
func (s *Store) loadSlots(g *segment, slots []slot) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if g.dropped {
		return false
	}
	for _, sl := range slots {
		switch {
		case sl.kind == slotErased:
		case sl.kind == slotReplaced:
			s.queueErase(g, sl.number)
		case sl.kind == slotRemoval:
			g.soonest = math.MinInt64 // the next sweep clears it away
			if s.index.find(sl.id) == nil {
				s.load.hide(sl.id)
			}
		case g.isLost(sl):
			s.stats.Damaged++
			s.queueErase(g, sl.number)
		default:
			s.loadRecord(g, sl)
		}
	}
	return true
}

// loadRecord takes expired records too: they hide older versions like any other.
func (s *Store) loadRecord(g *segment, sl slot) {
	if s.index.spare() == 0 {
		s.load.abandoned = true
	}
	if _, hidden := s.load.tombstones[sl.id]; hidden || s.load.abandoned || s.index.find(sl.id) != nil {
		s.queueErase(g, sl.number)
		return
	}
	s.point(s.index.add(sl.id), g, sl, 0)
}

// finishLoad establishes what holds from then on: a slot that is not in the index is erased, or queued for that.
func (s *Store) finishLoad(unloaded []*segment) {
	s.writing.Lock()
	defer s.writing.Unlock()
	for _, g := range unloaded {
		s.drop(g)
	}
	if !s.options.Keep {
		s.eraseQueued()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.load = nil
}

func (s *Store) loading() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.load != nil
}
