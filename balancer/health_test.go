package balancer

import (
	"fmt"
	"testing"
	"time"
)

func ExampleHealth() {
	h := &Health{Fall: 2, Rise: 1}
	for _, good := range []bool{false, false, true} {
		h.Checked(good)
		fmt.Println(h.Passing())
	}
	// Output:
	// true
	// false
	// true
}

func TestChecksCountOnlyInARow(t *testing.T) {
	const checks, want = "--+---+-++-", "uuuuuddddUu"
	h := &Health{Fall: 3, Rise: 2}
	for i := range checks {
		was := h.Passing()
		changed := h.Checked(checks[i] == '+')
		if h.Passing() != (want[i] != 'd') || changed != (was != h.Passing()) {
			t.Fatalf("after %s: passing %t, changed %t", checks[:i+1], h.Passing(), changed)
		}
	}
}

func TestFailuresEarnARest(t *testing.T) {
	// A letter is a second, with a failure, a success or nothing. r marks the seconds of rest.
	for _, c := range []struct {
		maxFails     int
		events, want string
	}{
		{2, "ff....", ".rrr.."},
		{2, "f..f..", "......"},
		{2, "fsfsfs", "......"},
		{2, "ffff..", ".rrr.."},
		{2, "ff.......f.", ".rrr.....rr"},
		{2, "ff..sf.", ".rrr..."},
		{2, "ffs.", ".r.."},
		{0, "ffff", "...."},
	} {
		h := &Health{MaxFails: c.maxFails, FailTimeout: 3 * time.Second}
		for i, event := range c.events {
			now := time.Unix(int64(i), 0)
			switch event {
			case 'f':
				h.Failed(now)
			case 's':
				h.Succeeded()
			}
			if h.Resting(now) != (c.want[i] == 'r') {
				t.Errorf("max_fails %d, after %s: resting is %t", c.maxFails, c.events[:i+1], h.Resting(now))
			}
		}
	}
}
