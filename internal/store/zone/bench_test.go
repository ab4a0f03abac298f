package zone

import (
	"encoding/binary"
	"testing"
	"time"
)

func large(b *testing.B) Options {
	return Options{Memory: 64 << 20, PartSize: 256 << 10, Dir: b.TempDir(), Disk: 256 << 20}
}

// BenchmarkSmallPuts offers 100,000 a second, and reports what share of them is dropped.
func BenchmarkSmallPuts(b *testing.B) {
	r, key, value := openRig(b, large(b)), make([]byte, 40), make([]byte, 300)
	start := time.Now()
	for i := 0; b.Loop(); i++ {
		if i%100 == 0 {
			time.Sleep(time.Until(start.Add(time.Duration(i) * 10 * time.Microsecond)))
		}
		binary.LittleEndian.PutUint64(key, uint64(i))
		e := r.filled(name{key: key}, value)
		r.Put(e, len(value), never, never, both, nil)
		e.Release()
	}
	b.ReportMetric(float64(r.Stats().DroppedWrites)/float64(b.N), "dropped/op")
}

func BenchmarkLoadPart(b *testing.B) {
	const parts = 500
	r, value := openRig(b, large(b)), make([]byte, 256<<10)
	body := r.memory.NewBody(nil)
	for number := range parts {
		r.put(name{body: body, number: number}, value, diskOnly)
	}
	b.SetBytes(int64(len(value)))
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		e, found := r.result(r.LoadPart(body, i*7%parts, false, r.waker))
		if e.Release(); !found {
			b.Fatal("a part is missing")
		}
	}
}
