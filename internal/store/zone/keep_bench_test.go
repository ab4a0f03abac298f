package zone

import (
	"encoding/binary"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"larder/internal/base/waker"
)

func BenchmarkDurableWrites(b *testing.B) {
	for _, clients := range []int{1, 64} {
		b.Run(fmt.Sprint(clients), func(b *testing.B) {
			z := openRig(b, Options{Memory: 64 << 20, PartSize: 256 << 10, Dir: b.TempDir(), Disk: 1 << 30, Keep: true}).awaitReady()
			var next atomic.Int64
			var running sync.WaitGroup
			b.ResetTimer()
			for range clients {
				running.Go(func() {
					r, value := &rig{z.Zone, b, waker.New()}, valueOf(0, 200)
					for i := next.Add(1); i <= int64(b.N); i = next.Add(1) {
						must(b, r.set(fmt.Sprint(i%10_000), value))
					}
				})
			}
			running.Wait()
		})
	}
}

// Each of a million entries has a tag of its own, one that a thousand share, and one of ten.
func BenchmarkScan(b *testing.B) {
	const entries = 1_000_000
	tags := func(value []byte, dst []uint64) []uint64 {
		i := binary.LittleEndian.Uint64(value)
		return append(dst, i, entries+i%1000, 2*entries+i%10)
	}
	for tier, place := range map[string]Place{"memory": memoryOnly, "disk": diskOnly} {
		o := Options{Memory: 512 << 20, PartSize: 256 << 10, Tags: tags}
		if place.Disk != DiskOff {
			o.Dir, o.Disk = b.TempDir(), 1<<30
		}
		r, value := openRig(b, o), make([]byte, 200)
		for i := range uint64(entries) {
			for r.Busy(place.Disk, r.waker) {
				awaitWake(b, r.waker)
			}
			binary.LittleEndian.PutUint64(value, i)
			e := r.filled(keyed(fmt.Sprint(i)), value)
			r.Put(e, len(value), never, never, place, nil)
			e.Release()
		}
		r.await(r.Sync(r.waker))
		run := func(name string, first uint64, count int) {
			b.Run(tier+"/"+name, func(b *testing.B) {
				visits := 0
				for i := range uint64(b.N) {
					must(b, r.Scan(b.Context(), []uint64{first + i%1000}[:count], func(_, _ []byte) { visits++ }))
				}
				b.ReportMetric(float64(visits)/float64(b.N), "visits/op")
			})
		}
		run("one", 0, 1)
		run("thousand", entries, 1)
		run("all", 0, 0)
	}
}
