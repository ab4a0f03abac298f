package persist

import (
	"errors"
	"math/rand/v2"
	"testing"
)

// holdRange holds every step-th key until one is refused, and returns those that are held.
func holdRange(s *Store, from, to, step int) (held []int) {
	for n := from; n < to && s.Hold(keyOf(n).ID(), 0); n += step {
		held = append(held, n)
	}
	return held
}

// wantHeld does not read the records, since that would protect them.
func wantHeld(t *testing.T, s *Store, held []int, there bool) {
	t.Helper()
	for _, n := range held {
		if s.Has(keyOf(n).ID()) != there {
			t.Fatalf("key %d: want there = %v; %+v", n, there, s.Stats())
		}
	}
}

func TestHeldRecordsOutlastAnyWritesWithinTheLimit(t *testing.T) {
	const limit = MinLimit
	for _, c := range []struct {
		name       string
		size, step int
		worth      Worth
	}{
		{"whole segments, up to the bound", 4000, 1, Ordinary},
		{"a few in each segment", 4000, 5, Ordinary},
		{"among others that are all needed", 7000, 2, Needed},
		{"larger than a segment", 150_000, 1, Ordinary},
	} {
		t.Run(c.name, func(t *testing.T) {
			worth, count := c.worth, limit*3/4/c.size
			s := openLoaded(t, Options{Dir: t.TempDir(), Limit: limit, Judge: func(Key, Note) Worth { return worth }})
			writeRange(t, s, 0, count, 1, c.size)
			held := holdRange(s, 0, count, c.step)
			if bytes := len(held) * c.size; c.step == 1 && (bytes < limit/2 || bytes > limit/8*5) || len(held) == 0 {
				t.Fatalf("%d bytes could be held", bytes)
			}
			for lap := 1; lap <= 2; lap++ {
				writeRange(t, s, lap*count, (lap+1)*count, 1, c.size)
				wantRange(t, s, (lap+1)*count-1, (lap+1)*count, 1, 1)
				wantHeld(t, s, held, true)
				check(t, s)
			}
			for _, n := range held {
				s.Unhold(keyOf(n).ID())
			}
			worth = Ordinary
			for n := 5 * count; n < 10*count; n++ { // a new working set
				writeRange(t, s, n, n+1, 1, c.size)
				wantRange(t, s, n, n+1, 1, 1)
			}
			wantHeld(t, s, held, false)
			check(t, s)
		})
	}
}

func TestAHoldThatComesDuringTheSegmentsTurnCounts(t *testing.T) {
	var s *Store
	held := false
	s = openLoaded(t, Options{Dir: t.TempDir(), Limit: MinLimit, Judge: func(key Key, _ Note) Worth {
		if key.ID() == keyOf(1).ID() { // key 0 has just been judged not worth keeping
			held = s.Hold(keyOf(0).ID(), 0)
		}
		return Ordinary
	}})
	writeRange(t, s, 0, 1000, 1, 4000)
	if !held {
		t.Fatal("the hold was refused")
	}
	wantRange(t, s, 0, 2, 1, 1)
	check(t, s)
}

func TestAHoldThatSucceedsAmongWritesIsKept(t *testing.T) {
	s, done := fresh(t, MinLimit), make(chan error, 1)
	const count = 800
	go func() {
		var err error
		for n := range count {
			err = errors.Join(err, s.Write(recordOf(n, 1, 4000)))
		}
		done <- err
	}()
	for random := rand.New(rand.NewPCG(1, 2)); len(done) == 0; {
		from := max(int(s.Stats().Evicted)-10+random.IntN(20), 0) // about to be evicted
		held := holdRange(s, from, from+20, 3)
		must(t, s.Flush()) // waits for the write under way
		wantHeld(t, s, held, true)
		for _, n := range held {
			s.Unhold(keyOf(n).ID())
		}
	}
	must(t, <-done)
	check(t, s)
}

func TestARecordHeldBeforeItsWriteOutlastsItsExpiry(t *testing.T) {
	s, r := fresh(t, MinLimit), recordOf(0, 1, 100)
	r.Expires = 5
	if id := r.Key.ID(); s.Hold(id, 0) || s.Hold(id, MinLimit) || !s.Hold(id, Cost(105)) {
		t.Fatal("only a record that is coming and fits can be held before it is there")
	}
	must(t, s.Write(r))
	s.Maintain(10)
	wantHeld(t, s, []int{0}, true)
	s.Unhold(r.Key.ID())
	s.Maintain(10)
	wantHeld(t, s, []int{0}, false)
	check(t, s)
}

func TestHoldsLeaveRoomInAFullIndex(t *testing.T) {
	chunks := 0
	s := openLoaded(t, Options{Dir: t.TempDir(), Limit: 64 << 20, Grow: func(int) bool { chunks++; return chunks == 1 }})
	writeRange(t, s, 0, 3000, 1, 10)
	held := holdRange(s, 1500, 3000, 1)
	if len(held) != chunkEntries/2 {
		t.Fatalf("%d records could be held", len(held))
	}
	writeRange(t, s, 3000, 9000, 1, 10)
	wantHeld(t, s, held, true)
	check(t, s)
}
