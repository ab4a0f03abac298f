package netpoll

import (
	"testing"
	"time"
)

func TestOnlyManyBusyConnectionsMakeALoopPause(t *testing.T) {
	for name, c := range map[string]struct {
		active, events int
		elapsed, want  time.Duration
	}{
		"quiet":                {100, 100, tick, 0},
		"busy long ago":        {1000, 1000, time.Second, 0},
		"one fast client":      {1, 500, tick, 0},
		"sixteen fast clients": {16, 800, tick, 0},
		"some busy clients":    {64, 800, tick, 50 * time.Microsecond},
		"many busy clients":    {256, 800, tick, maxPause},
	} {
		b := batch{active: c.active, pause: maxPause}
		if b.pace(c.events, c.elapsed); b.pause != c.want {
			t.Errorf("%s: a pause of %v, want %v", name, b.pause, c.want)
		}
	}
}
