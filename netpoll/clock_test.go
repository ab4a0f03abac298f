package netpoll_test

import (
	"slices"
	"testing"
	"time"

	"larder/netpoll"
)

func TestASetClockMovesOnlyWhenItIsSetAgain(t *testing.T) {
	l, start := startLoops(t, 1)[0], time.UnixMilli(1_000_000_000_000)
	var began time.Duration
	l.Call(func() { l.SetTime(start); began = l.Now() })
	check := func(wall, passed time.Duration) {
		for range 1000 { // enough events to make a loop busy
			l.Call(func() {})
		}
		l.Call(func() {
			if want := start.Add(wall).UnixMilli(); l.UnixMilli() != want || l.Now()-began != passed {
				t.Errorf("it is %d and %v have passed, want %d and %v", l.UnixMilli(), l.Now()-began, want, passed)
			}
		})
	}
	check(0, 0)
	for _, c := range []struct{ wall, passed time.Duration }{
		{time.Hour, time.Hour},
		{time.Minute, time.Hour}, // only the time of day goes back
		{2 * time.Minute, time.Hour + time.Minute},
	} {
		l.Call(func() { l.SetTime(start.Add(c.wall)) })
		check(c.wall, c.passed)
	}
}

func TestSettingTheClockRunsTheTimersThatAreDue(t *testing.T) {
	l, start := startLoops(t, 1)[0], time.Now()
	var fired []time.Duration
	l.Call(func() {
		l.SetTime(start)
		for _, wait := range []time.Duration{time.Hour, time.Nanosecond, time.Second} {
			l.NewTask(&step{run: func() { fired = append(fired, wait) }}).WakeAt(l.Now() + wait)
		}
	})
	for _, c := range []struct {
		at   time.Duration
		want []time.Duration
	}{
		{0, nil},
		{time.Hour - 1, []time.Duration{time.Nanosecond, time.Second}},
		{time.Hour, []time.Duration{time.Nanosecond, time.Second, time.Hour}},
	} {
		l.Call(func() { l.SetTime(start.Add(c.at)) })
		l.Call(func() {
			if !slices.Equal(fired, c.want) {
				t.Errorf("after %v these have run: %v, want %v", c.at, fired, c.want)
			}
		})
	}
}

func TestATimerThatIsDueAlreadyRunsOnAStoppedClock(t *testing.T) {
	l, ran := startLoops(t, 1)[0], make(chan struct{}, 1)
	var task *netpoll.Task
	l.Call(func() {
		l.NewTask(&step{run: func() {}}).WakeAt(l.Now() + time.Hour)
		l.SetTime(time.Now().Add(time.Minute))
		task = l.NewTask(&step{run: func() { ran <- struct{}{} }})
	})
	for range 2 {
		l.Call(func() { task.WakeAt(l.Now()) })
		await(t, ran)
	}
}
