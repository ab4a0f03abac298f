package persist

import "testing"

// openHeld returns a store whose loader stands still, having loaded nothing, until resume is called.
func openHeld(t *testing.T, o Options) (_ *Store, resume func()) {
	s, err := open(o)
	must(t, err)
	s.load = &load{tombstones: map[ID]struct{}{}}
	segments := append([]*segment(nil), s.segments...)
	return s, func() {
		t.Cleanup(func() { s.Close() })
		s.loadAll(segments)
	}
}

func TestChangesDuringALoadWinAndOutliveIt(t *testing.T) {
	s := fresh(t, 16<<20)
	writeRange(t, s, 0, 100, 0, 100)
	must(t, s.Close())

	s, resume := openHeld(t, s.options)
	writeRange(t, s, 0, 20, 1, 100)
	for n := 10; n < 30; n++ {
		s.Forget(keyOf(n).ID())
	}
	writeRange(t, s, 25, 30, 1, 100)
	must(t, s.Flush())
	killed := snapshot(t, s)
	resume()
	for _, s := range []*Store{s, openLoaded(t, killed)} {
		for range 2 {
			wantRange(t, s, 0, 30, 1, 15)
			wantRange(t, s, 10, 25, 1, 0)
			wantRange(t, s, 30, 100, 0, 70)
			s.Maintain(0)
			s = reopen(t, s)
		}
		// With the newer segment gone, nothing but the old slots themselves says that they are erased.
		s.drop(s.segments[1])
		wantRange(t, reopen(t, s), 0, 30, 0, 0)
	}
}

func TestTooManyRemovalsEndTheLoad(t *testing.T) {
	s := fresh(t, 16<<20)
	writeRange(t, s, 0, 10, 0, 100)
	must(t, s.Close())
	s, resume := openHeld(t, s.options)
	for id := range ID(maxTombstones) {
		s.Forget(id)
	}
	s.Forget(keyOf(3).ID())
	if len(s.load.tombstones) > maxTombstones || len(s.load.removals) > maxRemovals {
		t.Error("a bound is passed")
	}
	resume()
	must(t, s.Flush())
	wantRange(t, s, 3, 4, 0, 0)
	wantRange(t, reopen(t, s), 3, 4, 0, 0)
}
