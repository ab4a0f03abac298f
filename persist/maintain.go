package persist

import (
	"math"
	"slices"
)

const (
	// A summary is searched for expired records at most once in sweepInterval milliseconds,
	// unless all of them have expired, and one call of Maintain reads about sweepBudget slots at most.
	sweepInterval = 10_000
	sweepBudget   = 1 << 17
	// A segment is compacted when less than one byte in sparseShare is live.
	sparseShare = 4
	// Every run begins a segment. Beyond manySegments, the short ones are merged.
	manySegments = 4 * segmentsPerStore
)

// Maintain frees the room of expired and removed records, and gives a disk that has failed another
// try. One call does a bounded share of the work: call it about once a second.
func (s *Store) Maintain(now int64) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.yielded {
		return
	}
	s.resume()
	// Segments may go out of turn only when no slot anywhere depends on being hidden by theirs.
	if s.settle() != nil || s.loading() {
		return
	}
	if s.health.full {
		s.regainRoom()
	}
	if s.options.Keep {
		s.maintainKept(now)
		return
	}
	budget, compacted := sweepBudget, false
	for _, g := range slices.Clone(s.segments) {
		if budget > 0 && !g.dropped && s.due(g, now) {
			s.sweep(g, now)
			budget -= int(g.slots())
		}
		if entries, live := s.contents(g); entries == 0 {
			s.drop(g)
		} else if !compacted && s.wasteful(g, live) {
			compacted = true
			_ = s.carry(g, nil, &s.active) // its failures are in s.health
			if entries, _ = s.contents(g); entries == 0 {
				s.drop(g)
			}
		}
	}
	s.eraseQueued()
}

func (s *Store) due(g *segment, now int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return g.entries > 0 && (g.latest <= now || g.soonest <= now && (g.swept+sweepInterval <= now || g.swept > now))
}

func (s *Store) wasteful(g *segment, live int64) bool {
	short := len(s.segments) > manySegments && g.slots() < minSlots/2 && g.size() < s.segmentSize/2
	return g != s.active && g != s.survivor && s.health.paused == nil && (live < g.size()/sparseShare || short)
}

// sweep removes the segment's expired records, and the removal slots that a load has left.
func (s *Store) sweep(g *segment, now int64) {
	soonest := int64(math.MaxInt64)
	s.scratch.reader.walk(g, func(slots []slot) {
		for _, sl := range slots {
			if sl.marks&Watched != 0 && sl.expires <= now {
				s.noteGone(sl.id, g, sl.number)
			}
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, sl := range slots {
			switch {
			case sl.kind == slotRemoval:
				s.queueErase(g, sl.number)
			case sl.kind != slotRecord:
			case sl.expires > now || s.isHeld(sl.id):
				soonest = min(soonest, sl.expires)
			default:
				if e := s.entryAt(sl.id, g, sl.number); e != nil {
					s.unindex(e)
					s.stats.Expired++
				}
			}
		}
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	g.soonest, g.swept = soonest, now
}
