package cachecore

import (
	"errors"
	"math/rand/v2"
	"runtime"
	"strconv"
	"testing"
)

func open(t testing.TB, memory int64, partSize int) *Store {
	t.Helper()
	s, err := New(Options{Memory: memory, PartSize: partSize})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func name(set string, i int) []byte { return strconv.AppendInt([]byte(set), int64(i), 10) }

func put(t testing.TB, s *Store, key []byte, size int, expires int64) {
	e, err := s.Reserve(key, size)
	if err != nil {
		t.Fatalf("reserve %s: %v", key, err)
	}
	e.Publish(size, expires)
	e.Release()
}

// request asks for count values of a set as a cache's user would, and returns the share that were hits.
func request(t testing.TB, s *Store, set string, count, size int) float64 {
	hits := 0
	for i := range count {
		if e, ok := s.Get(name(set, i), 0); ok {
			hits++
			e.Release()
		} else {
			put(t, s, name(set, i), size, Never)
		}
	}
	return float64(hits) / float64(count)
}

func wantEmpty(t *testing.T, s *Store) {
	t.Helper()
	check(t, s)
	if stats := s.Stats(); stats.Used != 0 || stats.Entries != 0 {
		t.Errorf("store is not empty: %+v", stats)
	}
}

func TestScanDoesNotEvictTheHotSet(t *testing.T) {
	for _, scanSize := range []int{100, 1000, 60 << 10} {
		s := open(t, 8<<20, 64<<10)
		request(t, s, "hot", 4000, 1000)
		request(t, s, "hot", 4000, 1000)
		request(t, s, "scan", 40<<20/(scanSize+100), scanSize)
		if ratio := request(t, s, "hot", 4000, 1000); ratio < 0.995 {
			t.Errorf("after a scan of %d-byte values, %.3f of the hot set is left", scanSize, ratio)
		}
	}
}

func TestLeastRecentlyUsedGoesFirst(t *testing.T) {
	s := open(t, 1<<20, 64<<10)
	request(t, s, "k", 2000, 1000)
	kept := int(s.Stats().Entries)
	for i := range 2000 {
		e, ok := s.Peek(name("k", i), 0)
		if e.Release(); ok != (i >= 2000-kept) {
			t.Fatalf("value %d of 2000: found %v with %d kept", i, ok, kept)
		}
	}
}

func TestMemoryFollowsTheTrafficBetweenSizes(t *testing.T) {
	s := open(t, 16<<20, 256<<10)
	for i, size := range []int{12, 200 << 10, 300, 30 << 10, 200} {
		set, count := strconv.Itoa(i)+"/", 9<<20/(size+80)
		var ratio float64
		for range 5 {
			ratio = request(t, s, set, count, size)
		}
		if check(t, s); ratio < 0.9 {
			t.Errorf("a set of %d-byte values that fits gets %.2f hits", size, ratio)
		}
	}
}

func TestLargeValuesFitBetweenScatteredHotOnes(t *testing.T) {
	s := open(t, 4<<20, 256<<10)
	request(t, s, "small", 20_000, 100)
	for i := 0; i < 20_000; i += 4 {
		e, _ := s.Get(name("small", i), 0)
		e.Release()
	}
	request(t, s, "large", 30, 256<<10)
	check(t, s)
	for i := 0; i < 20_000; i += 4 {
		e, ok := s.Get(name("small", i), 0)
		if e.Release(); !ok {
			t.Fatalf("hot value %d was evicted to make room", i)
		}
	}
}

func TestMixedSizesKeepTheStoreNearlyFull(t *testing.T) {
	s := open(t, 16<<20, 256<<10)
	rng := rand.New(rand.NewPCG(1, 2))
	for range 100_000 {
		put(t, s, name("k", rng.IntN(50_000)), rng.IntN(256<<10>>rng.IntN(12)), Never)
	}
	if stats := s.Stats(); float64(stats.Used) < 0.87*(16<<20) {
		t.Errorf("%d of %d bytes are used", stats.Used, 16<<20)
	}
}

func TestPinnedEntriesAreRefusedRoomNotOverwritten(t *testing.T) {
	s := open(t, 256<<10, 16<<10)
	var held []Entry
	for i := 0; ; i++ {
		e, err := s.Reserve(name("k", i), 16<<10)
		if errors.Is(err, ErrFull) {
			break
		}
		e.Publish(16<<10, Never)
		held = append(held, e)
	}
	held[3].Release()
	put(t, s, []byte("next"), 16<<10, Never)
	for i, e := range held {
		if i != 3 && (!e.Current() || string(e.Key()) != string(name("k", i))) {
			t.Errorf("pinned entry %d was disturbed", i)
		}
	}
}

func TestSweepFreesWhatHasExpired(t *testing.T) {
	s := open(t, 8<<20, 16<<10)
	for i := range 1000 {
		put(t, s, name("k", i), 100, int64(10+i%2*10))
	}
	e, _ := s.Get(name("k", 0), 9)
	e.Prolong(20)
	e.Release()
	for _, c := range []struct{ now, left int64 }{{9, 1000}, {10, 501}, {20, 0}} {
		for range 2 * sweepsPerLap {
			s.Sweep(c.now)
		}
		if got := s.Stats().Entries; got != c.left {
			t.Errorf("at %d there are %d entries, want %d", c.now, got, c.left)
		}
	}
	wantEmpty(t, s)
}

func TestPartsLastAsLongAsAnOwnerOrItsReader(t *testing.T) {
	for _, parts := range []int{3, promptParts + 1} {
		s := open(t, 8<<20, 4<<10)
		key := []byte("film")
		body := s.NewBody(key)
		for number := range parts {
			e, _ := s.ReservePart(body, number, 4<<10)
			e.Publish(4<<10, Never)
			e.Release()
		}
		for range 2 { // the second owner takes over from the first
			e, _ := s.Reserve(key, 0)
			e.Own(body, parts)
			e.Publish(0, Never)
			e.Release()
		}
		reader, _ := s.Get(key, 0)
		s.Delete(key)
		s.Sweep(0)
		if got := s.Stats().Entries; got != int64(parts) {
			t.Errorf("%d of %d parts are left for the reader", got, parts)
		}
		reader.Release()
		s.Sweep(0)
		wantEmpty(t, s)
	}
}

func TestImpossibleSizesAreRefused(t *testing.T) {
	for _, o := range []Options{{}, {Memory: 1 << 20}, {Memory: 1 << 20, PartSize: 512 << 10}, {Memory: 1 << 60, PartSize: 4096}} {
		if _, err := New(o); err == nil {
			t.Errorf("New(%+v) succeeded", o)
		}
	}
	s := open(t, 1<<20, 4096)
	for _, c := range []struct{ key, value int }{{0, 1}, {maxKey + 1, 1}, {1, 1 << 20}, {1, -1}} {
		if _, err := s.Reserve(make([]byte, c.key), c.value); !errors.Is(err, ErrTooLarge) {
			t.Errorf("key of %d and value of %d: %v", c.key, c.value, err)
		}
	}
}

func TestEntriesCostTheGoHeapNothing(t *testing.T) {
	s := open(t, 8<<20, 64<<10)
	key, i := make([]byte, 0, 20), int64(0)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for ; i < 200_000; i++ {
		key = strconv.AppendInt(key[:0], i, 10)
		put(t, s, key, int(i%300), Never)
		e, _ := s.Get(key, 0)
		e.Release()
	}
	runtime.ReadMemStats(&after)
	if n := after.Mallocs - before.Mallocs; n > 100 {
		t.Errorf("%d allocations for %d entries", n, i)
	}
}

func BenchmarkGet(b *testing.B) {
	for _, count := range []int{1, 1 << 10, 1 << 20} {
		b.Run(strconv.Itoa(count), func(b *testing.B) {
			s := open(b, 512<<20, 256<<10)
			request(b, s, "k", count, 200)
			key := make([]byte, 1, 20)
			key[0] = 'k'
			for i := 0; b.Loop(); i++ {
				e, _ := s.Get(strconv.AppendInt(key, int64(i*7919%count), 10), 0)
				e.Release()
			}
		})
	}
}

func BenchmarkPutWithEviction(b *testing.B) {
	for _, spread := range []int{1, 12} {
		b.Run("sizes="+strconv.Itoa(spread), func(b *testing.B) {
			s := open(b, 256<<20, 256<<10)
			rng, key := rand.New(rand.NewPCG(1, 2)), make([]byte, 0, 20)
			for b.Loop() {
				put(b, s, strconv.AppendInt(key, rng.Int64N(1<<20), 10), rng.IntN(128<<rng.IntN(spread)), Never)
			}
		})
	}
}
