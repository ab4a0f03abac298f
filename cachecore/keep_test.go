package cachecore

import (
	"fmt"
	"testing"
)

// lateKeeper is at a time when all but what never expires has expired.
type lateKeeper struct{}

func (lateKeeper) Now() int64         { return Never - 1 }
func (lateKeeper) Orphaned(Body, int) {}

func TestReclaimSomeSearchesALargeStoreInSteps(t *testing.T) {
	s, err := New(Options{Memory: 256 << 20, PartSize: 256 << 10, Keeper: lateKeeper{}})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	for n := range 100 {
		e, err := s.Reserve(fmt.Append(nil, n), 1)
		if err != nil || e.Keep(1, 1, nil) != nil {
			t.Fatal("no room")
		}
		e.Release()
	}
	for more := true; more; {
		steps := 0
		_, more = s.ReclaimSome(1, func() bool { steps++; return false })
		if steps > reclaimSteps+keepShards {
			t.Fatalf("one call takes %d steps", steps)
		}
	}
	if used, _ := s.Kept(); used != 0 {
		t.Errorf("%d bytes are left", used)
	}
}
