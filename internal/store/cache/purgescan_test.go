package cache

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"testing"

	"larder/cachecore"
	"larder/internal/store/zone"
)

// withPages returns a cache that has ten pages in each of the sections /0/ to /29/.
func withPages(t *testing.T) *Cache {
	z, err := zone.Open(zone.Options{Memory: 1 << 20, PartSize: securedPart})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { z.Close() })
	for n := range 300 {
		key := fmt.Appendf(nil, "/%d/%d", n/10, n)
		o := Object{Status: 200, Head: []byte(plainHead), inline: true, label: appendLabel(nil, key, nil, key)}
		e, err := z.Memory().Reserve(key, o.recordSize())
		if err != nil {
			t.Fatal(err)
		}
		o.encode(e.Bytes())
		z.Put(e, o.recordSize(), cachecore.Never, cachecore.Never, zone.Place{Memory: true}, nil)
		e.Release()
	}
	return New(z, false)
}

func (q *scanQueue) awaitWaiting(count int) {
	for waiting := 0; waiting < count; runtime.Gosched() {
		q.mu.Lock()
		waiting = len(q.waiting)
		q.mu.Unlock()
	}
}

func inSection(section int, l *Label) bool {
	return bytes.HasPrefix(l.Path, fmt.Appendf(nil, "/%d/", section))
}

func TestPurgesThatWaitShareOneScan(t *testing.T) {
	c := withPages(t)
	c.scans.turn <- struct{}{}
	var purges sync.WaitGroup
	visits, last := 0, ""
	// The last two purge what the first two do, of which one is soft.
	for n := range 22 {
		purges.Go(func() {
			count, err := c.Purge(t.Context(), Purge{Soft: n == 0, Match: func(l *Label) bool {
				if string(l.Key) != last {
					visits, last = visits+1, string(l.Key)
				}
				return inSection(n%20, l)
			}})
			if want := map[bool]int{true: 10}[n < 21]; count != want || err != nil {
				t.Errorf("purge %d has counted %d, want %d: %v", n, count, want, err)
			}
		})
		c.scans.awaitWaiting(n + 1)
	}
	<-c.scans.turn
	purges.Wait()
	if left := c.zone.Stats().Memory.Entries; visits != 300 || left != 100 {
		t.Errorf("%d visits have left %d objects", visits, left)
	}
}

func TestAPurgeThatIsGivenUpCostsNoOtherItsScan(t *testing.T) {
	for quitter := range 2 {
		c := withPages(t)
		c.scans.turn <- struct{}{}
		var purges sync.WaitGroup
		for n := range 2 {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			purges.Go(func() {
				count, err := c.Purge(ctx, Purge{Match: func(l *Label) bool {
					if n == quitter {
						cancel()
						return false
					}
					return true
				}})
				if n != quitter && (count != 300 || err != nil) || err != nil && !errors.Is(err, context.Canceled) {
					t.Errorf("purge %d has counted %d: %v", n, count, err)
				}
			})
			c.scans.awaitWaiting(n + 1)
		}
		<-c.scans.turn
		purges.Wait()
	}
}

func TestALatecomerJoinsTheScanUnlessThatIsHalfDone(t *testing.T) {
	for arrival, wantVisits := range map[int]int{1: 301, 100: 400, 200: 300} {
		for _, soft := range []bool{false, true} {
			c := withPages(t)
			var late sync.WaitGroup
			visits, removed := 0, 0
			count, err := c.Purge(t.Context(), Purge{Soft: soft, Match: func(l *Label) bool {
				if visits++; visits == arrival {
					late.Go(func() {
						count, err := c.Purge(t.Context(), Purge{Match: func(l *Label) bool { return inSection(1, l) }})
						if count != 10 || err != nil {
							t.Errorf("the latecomer has counted %d: %v", count, err)
						}
					})
					c.scans.awaitWaiting(1)
				}
				if inSection(0, l) && !soft && visits <= arrival && arrival < 150 {
					removed++
				}
				return inSection(0, l)
			}})
			if late.Wait(); count != 10 || err != nil || visits != wantVisits-removed {
				t.Errorf("arrival at %d, soft %t: %d visits have counted %d: %v", arrival, soft, visits, count, err)
			}
		}
	}
}

func TestAStreamOfPurgesLetsAScanEnd(t *testing.T) {
	c := withPages(t)
	var late sync.WaitGroup
	defer late.Wait()
	visits := 0
	_, err := c.Purge(t.Context(), Purge{Match: func(*Label) bool {
		if visits++; visits%40 == 0 && visits < 1000 {
			late.Go(func() { _, _ = c.Purge(t.Context(), Purge{Match: func(*Label) bool { return false }}) })
			c.scans.awaitWaiting(1)
		}
		return false
	}})
	if err != nil || visits != 7*40+300 {
		t.Errorf("%d visits: %v", visits, err)
	}
}
