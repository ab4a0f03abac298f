package persist

import (
	"fmt"
	"testing"
)

var benchSizes = []int{200, 256 << 10}

// fill writes so many keys from first on, in batches as a zone would.
func fill(b *testing.B, s *Store, first, count int, value []byte) {
	records, names := make([]Record, 0, lockStep), make([]byte, 0, lockStep*8)
	for n := first; n < first+count; n++ {
		names = le.AppendUint64(names, uint64(n))
		records = append(records, Record{Key: Key{Name: names[len(names)-8:]}, Expires: never, Value: value})
		if len(records) == lockStep || n == first+count-1 {
			must(b, s.Write(records...))
			records, names = records[:0], names[:0]
		}
	}
}

func BenchmarkWrite(b *testing.B) {
	for _, size := range benchSizes {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			s := fresh(b, 128<<20)
			b.SetBytes(int64(size))
			b.ResetTimer()
			fill(b, s, 0, b.N, make([]byte, size))
		})
	}
}

func BenchmarkRead(b *testing.B) {
	for _, size := range benchSizes {
		s, count, value := fresh(b, 1<<30), min(100_000, 128<<20/size), make([]byte, size)
		fill(b, s, 0, count, value)
		room := func(int) ([]byte, error) { return value, nil }
		for _, wait := range []bool{true, false} {
			b.Run(fmt.Sprint(size, "/wait=", wait), func(b *testing.B) {
				b.SetBytes(int64(size))
				key := Key{Name: make([]byte, 8)}
				for i := 0; b.Loop(); i++ {
					le.PutUint64(key.Name, uint64(i*7919%count))
					if _, err := s.read(key, 0, room, wait); err != nil {
						b.Skip(err)
					}
				}
			})
		}
	}
}

func BenchmarkLoadAMillion(b *testing.B) {
	s := fresh(b, 1<<30)
	fill(b, s, 0, 1_000_000, make([]byte, 20))
	for b.Loop() {
		if s = reopen(b, s); s.Stats().Records != 1_000_000 {
			b.Fatalf("%+v", s.Stats())
		}
	}
}
