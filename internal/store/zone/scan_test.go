package zone

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"larder/cachecore"
	"larder/internal/base/waker"
)

// leadingTags reads a count, and then a byte for each tag.
func leadingTags(value []byte, dst []uint64) []uint64 {
	for _, tag := range value[1:][:value[0]] {
		dst = append(dst, uint64(tag))
	}
	return dst
}

func taggedValue(size int, tags ...byte) []byte {
	return append(append([]byte{byte(len(tags))}, tags...), make([]byte, size)...)
}

func tagging(t *testing.T) Options {
	o := small(t)
	o.Tags = leadingTags
	return o
}

func (r *rig) scan(visit func(key []byte), tags ...uint64) map[string]int {
	r.t.Helper()
	seen := map[string]int{}
	must(r.t, r.Scan(r.t.Context(), tags, func(key, _ []byte) {
		if seen[string(key)]++; visit != nil {
			visit(key)
		}
	}))
	return seen
}

func TestScanVisitsEachEntryOnce(t *testing.T) {
	r := openRig(t, tagging(t))
	for i := range 300 {
		r.queue(keyed(fmt.Sprint(i)), taggedValue(50, byte(i%10), 100), []Place{both, diskOnly, memoryOnly}[i%3])
	}
	r.queue(name{body: cachecore.Body{Serial: 1}}, []byte("part"), both)
	e := r.filled(keyed("expired"), taggedValue(0, 1))
	r.Put(e, 2, 1, 1, both, nil)
	e.Release()
	want := func(seen map[string]int, count int) {
		t.Helper()
		total := 0
		for _, times := range seen {
			total += times
		}
		if len(seen) != count || total != count {
			t.Fatalf("%d visits to %d keys, want %d", total, len(seen), count)
		}
	}
	want(r.scan(nil), 300)
	want(r.scan(nil, 1), 30)
	want(r.scan(nil, 1, 2, 100), 300)
	want(r.scan(nil, 200), 0)
	want(r.scan(func(key []byte) { r.queue(name{key: key}, taggedValue(9, 1, 100), both) }, 1), 30)
	r = r.reopen()
	want(r.scan(func(key []byte) { r.Remove(key, nil) }, 1), 30)
	want(r.scan(nil), 180)
}

func TestScanStopsWithItsContext(t *testing.T) {
	r := openRig(t, tagging(t))
	for i := range 1000 {
		r.put(keyed(fmt.Sprint(i)), taggedValue(0), memoryOnly)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	visits := 0
	err := r.Scan(ctx, nil, func(_, _ []byte) {
		visits++
		cancel()
	})
	if !errors.Is(err, context.Canceled) || visits == 1000 {
		t.Fatalf("%d visits: %v", visits, err)
	}
}

func TestScanMissesNothingThatMoves(t *testing.T) {
	const keys = 400
	memory, keep := tagging(t), keeping(t, 1<<20)
	memory.Dir, keep.Tags = "", leadingTags
	for kind, o := range map[string]Options{"memory": memory, "disk": tagging(t), "keep": keep} {
		t.Run(kind, func(t *testing.T) {
			r := openRig(t, o).awaitReady()
			places := []Place{both, diskOnly, memoryOnly}
			if o.Dir == "" {
				places = places[2:]
			}
			move := func(r *rig, random *rand.Rand, i int) {
				value, place := taggedValue(random.IntN(600), byte(i%2), byte(2+random.IntN(200))), places[random.IntN(len(places))]
				if o.Keep {
					must(t, r.setUntil(fmt.Sprint(i), value, never, place))
					return
				}
				for r.Busy(DiskThrough, r.waker) {
					awaitWake(t, r.waker)
				}
				r.queue(keyed(fmt.Sprint(i)), value, place)
			}
			for i := range keys {
				move(r, rand.New(rand.NewPCG(uint64(i), 4)), i)
			}
			var stop atomic.Bool
			var running sync.WaitGroup
			defer running.Wait()
			defer stop.Store(true)
			running.Go(func() {
				r, random := &rig{r.Zone, t, waker.New()}, rand.New(rand.NewPCG(0, 5))
				for !stop.Load() {
					move(r, random, random.IntN(keys))
					e, _ := r.find(keyed(fmt.Sprint(random.IntN(keys))), 0, true)
					e.Release()
				}
			})
			for lap := range 30 {
				seen := r.scan(nil, []uint64{0}[:lap%2]...)
				for i := 0; i < keys; i += 1 + lap%2 {
					if seen[fmt.Sprint(i)] == 0 {
						t.Fatalf("lap %d has missed %d; %+v", lap, i, r.Stats())
					}
				}
			}
		})
	}
}

func TestSignaturesNeverChange(t *testing.T) {
	if got := signature(1, 1<<63); got != 0x1883918014 {
		t.Fatalf("%#x: records on disk would be missed, so this takes a new version of the format", got)
	}
}

func TestScanFollowsAChangeWhileMemoryIsAllPinned(t *testing.T) {
	r := openRig(t, tagging(t))
	r.put(keyed("first"), taggedValue(50), memoryOnly)
	var pinned []cachecore.Entry
	seen := r.scan(func(key []byte) {
		if string(key) != "first" {
			return
		}
		r.put(keyed("second"), taggedValue(2000), diskOnly)
		for e, err := r.memory.Reserve(key, 500); err == nil; e, err = r.memory.Reserve(key, 500) {
			pinned = append(pinned, e)
		}
	})
	for _, e := range pinned {
		e.Release()
	}
	if seen["second"] != 1 {
		t.Errorf("the scan has met %v", seen)
	}
}
