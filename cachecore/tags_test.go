package cachecore

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

// A warden is a Keeper whose clock is set by hand.
type warden struct {
	store *Store
	now   int64
}

func (w *warden) Now() int64                    { return w.now }
func (w *warden) Orphaned(body Body, parts int) { w.store.DeleteParts(body, parts) }

func openKeeping(t *testing.T, memory int64, partSize int) (*Store, *warden) {
	w := new(warden)
	s, err := New(Options{Memory: memory, PartSize: partSize, Tags: true, Keeper: w})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	w.store = s
	return s, w
}

func keep(s *Store, key string, size int, expires int64, tags []uint64) error {
	e, err := s.Reserve([]byte(key), size)
	if err != nil {
		return err
	}
	defer e.Release()
	return e.Keep(size, expires, tags)
}

func TestKeptEntriesFillTheStoreAndOnlyExpiryMakesRoom(t *testing.T) {
	for _, most := range []int{500, 16 << 10} {
		s, clock := openKeeping(t, 8<<20, 16<<10)
		random, count := rand.New(rand.NewPCG(1, 1)), int64(0)
		for ; keep(s, fmt.Sprint(count), random.IntN(most), 10, nil) == nil; count++ {
		}
		stats := s.Stats()
		if used, _ := s.Kept(); stats.Entries != count || used != stats.Used || used < stats.Capacity*85/100 {
			t.Fatalf("%d entries keep %d bytes: %+v", count, used, stats)
		}
		clock.now = 10
		for i := range 100 {
			if err := keep(s, fmt.Sprint("new", i), most, Never, nil); err != nil {
				t.Fatal(err)
			}
		}
		check(t, s)
	}
}

// The store is nearly full, so blocks move all the time, also under a walk.
func TestScansByTagAgreeWithAMap(t *testing.T) {
	s, _ := openKeeping(t, 512<<10, 8<<10)
	random, tagsOf := rand.New(rand.NewPCG(2, 2)), map[string][]uint64{}
	replace := func(key string, tags []uint64) {
		if err := keep(s, key, random.IntN(1<<random.IntN(14)), Never, tags); err == nil {
			tagsOf[key] = tags
		} else if !errors.Is(err, ErrFull) {
			t.Fatal(err)
		}
	}
	for range 100 {
		for range 100 {
			tags := make([]uint64, random.IntN(1<<random.IntN(8)))
			for i := range tags {
				tags[i] = random.Uint64N(1 << random.IntN(10))
			}
			replace(fmt.Sprint(random.IntN(600)), tags)
		}
		wanted, seen := []uint64{random.Uint64N(8), random.Uint64N(500)}, map[string]int{}
		s.Scan(0, wanted, func(batch []Entry) bool {
			for _, e := range batch {
				seen[string(e.Key())]++
				key := fmt.Sprint(random.IntN(600))
				replace(key, tagsOf[key])
			}
			return true
		})
		for key, tags := range tagsOf {
			if has := slices.Contains(tags, wanted[0]) || slices.Contains(tags, wanted[1]); seen[key] > 1 || has && seen[key] == 0 {
				t.Fatalf("%s was met %d times", key, seen[key])
			}
		}
		check(t, s)
	}
	for key := range tagsOf {
		s.Delete([]byte(key))
	}
	wantEmpty(t, s)
	if used, _ := s.Kept(); used != 0 || slices.Max(s.shards[0].chains) != 0 {
		t.Fatalf("%d bytes or a chain are left", used)
	}
}

func TestTagsGoWithAnEvictedOrExpiredEntry(t *testing.T) {
	s, _ := openKeeping(t, 128<<10, 8<<10)
	for i := range 5000 {
		e, err := s.Reserve(fmt.Append(nil, i), i%700)
		if err != nil || e.PublishTagged(i%700, 5, []uint64{1, uint64(i)}) != nil {
			t.Fatal(i, err)
		}
		e.Release()
	}
	check(t, s)
	s.Reclaim(5, func() bool { return false })
	wantEmpty(t, s)
}

func TestAScanByTagPassesOverEntriesWithManyOtherTags(t *testing.T) {
	s, _ := openKeeping(t, 8<<20, 8<<10)
	tags := make([]uint64, MaxTags+1)
	for n := range 50 {
		for i := range tags {
			tags[i] = uint64(n*len(tags) + i)
		}
		if err := keep(s, fmt.Sprint(n), 10, Never, tags[:MaxTags]); err != nil {
			t.Fatal(err)
		}
	}
	if err := keep(s, "past", 10, Never, tags); !errors.Is(err, ErrTooLarge) {
		t.Errorf("one tag too many: %v", err)
	}
	check(t, s)
	var met []string
	s.Scan(0, []uint64{uint64(7*len(tags) + 99)}, func(batch []Entry) bool {
		for _, e := range batch {
			met = append(met, string(e.Key()))
		}
		return true
	})
	// Tags are shortened to 32 bits, so another entry is met once in 20,000 runs.
	if !slices.Contains(met, "7") || len(met) > 2 {
		t.Errorf("the scan has met %q", met)
	}
}

// BenchmarkPublishTagged stores pages of up to 30 KiB in a full store.
func BenchmarkPublishTagged(b *testing.B) {
	for _, count := range []int{2, 100, MaxTags} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			s, err := New(Options{Memory: 16 << 20, PartSize: 256 << 10, Tags: true})
			if err != nil {
				b.Fatal(err)
			}
			defer s.Close()
			tags, random := make([]uint64, count), rand.New(rand.NewPCG(1, 1))
			for n := 0; b.Loop(); n++ {
				for i := range tags {
					tags[i] = random.Uint64()
				}
				size := count*17 + random.IntN(30<<10)
				e, err := s.Reserve(fmt.Append(nil, n), size)
				if err != nil || e.PublishTagged(size, Never, tags) != nil {
					b.Fatal(n, err)
				}
				e.Release()
			}
		})
	}
}
