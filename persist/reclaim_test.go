package persist

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
)

// zipf returns a source of numbers below n, of which the kth has the weight 1/k^skew.
func zipf(n int, skew float64) func() int {
	sums, sum := make([]float64, n), 0.0
	for k := range sums {
		sum += math.Pow(float64(k+1), -skew)
		sums[k] = sum
	}
	random := rand.New(rand.NewPCG(1, 2))
	return func() int {
		k, _ := slices.BinarySearch(sums, random.Float64()*sum)
		return k
	}
}

// The store is a model, at a 32nd of the size, of 512 MiB of 256 KiB parts: only the proportions count.
func TestAZipfLoadIsCopiedLittle(t *testing.T) {
	const size, capacity, requests = 8 << 10, 2048, 30_000
	value := make([]byte, size)
	room := func(int) ([]byte, error) { return value, nil }
	for _, c := range []struct{ skew, hits, copies float64 }{{0.7, 0.45, 0.25}, {1.1, 0.845, 0.3}} {
		s, next := fresh(t, size*capacity), zipf(6*capacity, c.skew)
		run := func() Stats {
			for range requests {
				key := keyOf(next())
				if _, err := s.Read(key, 0, room); err != nil {
					must(t, s.Write(Record{Key: key, Expires: never, Value: value}))
				}
			}
			return s.Stats()
		}
		warm, end := run(), run()
		hits, copies := float64(end.Reads-warm.Reads)/requests, float64(end.Carried-warm.Carried)/float64(end.Writes-warm.Writes)
		if t.Logf("skew %.1f: hit ratio %.3f, %.3f copies for each new record", c.skew, hits, copies); hits < c.hits || copies > c.copies {
			t.Errorf("want at least %.3f and at most %.3f", c.hits, c.copies)
		}
		check(t, s)
	}
}

// The directory is copied now and then while a segment has its turn, among writes that replace records in use.
func TestAKillDuringEvictionBringsNothingBack(t *testing.T) {
	const keys, size = 300, 10_000
	var s *Store
	var written, before [keys]int
	var killed string
	judge := func(Key, Note) Worth {
		if killed == "" {
			killed, before = t.TempDir(), written
			must(t, os.CopyFS(killed, os.DirFS(s.options.Dir)))
		}
		return Ordinary
	}
	s = openLoaded(t, Options{Dir: t.TempDir(), Limit: MinLimit, Judge: judge})
	next := zipf(keys, 0.9)
	for step := 1; step <= 2000; step++ {
		n := next()
		if _, found := get(t, s, n, 0); !found || step%7 == 0 {
			r := recordOf(n, step, size)
			le.PutUint32(r.Note[:], uint32(step))
			must(t, s.Write(r))
			written[n] = step
		}
		if step%200 != 0 || killed == "" {
			continue
		}
		check(t, s)
		after := openLoaded(t, Options{Dir: killed, Limit: MinLimit})
		for n, want := range before {
			if r, err := after.Read(keyOf(n), 0, allocate); err == nil && int(le.Uint32(r.Note[:])) != want {
				t.Fatalf("key %d has version %d, want %d", n, le.Uint32(r.Note[:]), want)
			}
		}
		killed = ""
	}
	if s.Stats().Carried == 0 {
		t.Error("nothing was copied")
	}
}
