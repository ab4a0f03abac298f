package persist

import "testing"

func TestOnlySoManyRecordsAreHeld(t *testing.T) {
	s := fresh(t, 16<<20)
	for id := range ID(maxHeld + 1) {
		if held := s.Hold(id, 1); held != (id < maxHeld) {
			t.Fatalf("hold %d: %v", id, held)
		}
	}
}

func TestALoadThatRemovalsEndKeepsNothingThatItHasNotReached(t *testing.T) {
	s := fresh(t, 16<<20)
	writeRange(t, s, 0, 10, 0, 100)
	must(t, s.Close())
	s, resume := openHeld(t, s.options)
	for id := range ID(maxTombstones + 1) {
		s.Forget(id)
	}
	resume()
	must(t, s.Flush())
	wantRange(t, reopen(t, s), 0, 10, 0, 0)
}
