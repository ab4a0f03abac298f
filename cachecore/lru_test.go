package cachecore

import (
	"container/list"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
)

// A pattern returns the key of the i-th request to a cache that holds about n entries.
type pattern func(rng *rand.Rand, i, n int) int

// popular draws from 30 cachefuls of keys, by about Zipf's law with an exponent of 0.9.
func popular(rng *rand.Rand, _, n int) int {
	return int(math.Pow(1+rng.Float64()*(math.Pow(float64(30*n), 0.1)-1), 10))
}

// replaced changes all of p's keys whenever the requests add up to so many cachefuls.
func replaced(p pattern, every int) pattern {
	return func(rng *rand.Rand, i, n int) int { return p(rng, i, n) + i/(every*n)<<24 }
}

// drifting changes each key as often, but at a time of its own.
func drifting(every int) pattern {
	return func(rng *rand.Rand, i, n int) int {
		key := popular(rng, i, n)
		return key + (i+key*7919)/(every*n)<<24
	}
}

func loop(tenths int) pattern {
	return func(_ *rand.Rand, i, n int) int { return i % (n * tenths / 10) }
}

func scanned(rng *rand.Rand, i, n int) int {
	if i%(5*n) < n {
		return -1 - i
	}
	return popular(rng, i, n)
}

func news(rng *rand.Rand, i, n int) int { return i/3 - int(rng.ExpFloat64()*float64(n)/4) }

func twice(_ *rand.Rand, i, n int) int { return i/2 - i%2*n/3 }

func settling(rng *rand.Rand, i, n int) int {
	if i < 10*n {
		return replaced(popular, 2)(rng, i, n)
	}
	return popular(rng, i, n)
}

// leadOverLRU returns the points of hit ratio by which a store beats a plain LRU that has its capacity and
// pays for the same keys and headers. The first third of the requests is not counted.
func leadOverLRU(t *testing.T, memory int64, meanSize int, sizeOf func(key int) int, next pattern) float64 {
	s, rng := open(t, memory, 256<<10), rand.New(rand.NewPCG(1, uint64(memory)))
	cost := func(key int) int { return int(granules(recordSize+len(name("", key))+sizeOf(key))) * granule }
	room := int(s.Stats().Capacity)
	order, places := list.New(), map[int]*list.Element{}
	n, lead := room/(meanSize+recordSize+granule), 0
	for i := range 45 * n {
		key := next(rng, i, n)
		if i == 15*n {
			lead = 0
		}
		if e, hit := s.Get(name("", key), 0); hit {
			lead++
			e.Release()
		} else {
			put(t, s, name("", key), sizeOf(key), Never)
		}
		if place, hit := places[key]; hit {
			lead--
			order.MoveToFront(place)
			continue
		}
		places[key] = order.PushFront(key)
		for room -= cost(key); room < 0; {
			oldest, _ := order.Remove(order.Back()).(int)
			delete(places, oldest)
			room += cost(oldest)
		}
	}
	check(t, s)
	return 100 * float64(lead) / float64(30*n)
}

func TestHitRatioKeepsUpWithPlainLRU(t *testing.T) {
	mixed := func(key int) int {
		if uint64(key)*golden>>58 == 0 {
			return 256 << 10
		}
		return 1 << 10
	}
	for _, cache := range []struct {
		memory   int64
		meanSize int
		sizeOf   func(key int) int
		slack    float64 // for the holes between entries of mixed sizes, which the LRU does not have
	}{
		{1 << 20, 50, func(int) int { return 50 }, 0},
		{1 << 20, 500, func(int) int { return 500 }, 0},
		{2 << 20, 1 << 10, func(int) int { return 1 << 10 }, 0},
		{32 << 20, 8 << 10, func(int) int { return 8 << 10 }, 0},
		{15 << 20, 5 << 10, mixed, 1}, // one shard: in two, chance decides whether a loop fits
	} {
		for _, traffic := range []struct {
			name string
			next pattern
			lead float64
		}{
			{"steady", popular, 5},
			{"scans", scanned, 5},
			{"settling", settling, 3},
			{"replaced often", replaced(popular, 2), -0.5},
			{"replaced", replaced(popular, 5), -0.5},
			{"replaced seldom", replaced(popular, 12), -0.5},
			{"fast drift", drifting(3), -0.5},
			{"slow drift", drifting(10), -0.5},
			{"news", news, -0.5},
			{"each twice", twice, -0.5},
			{"long loop", loop(13), -0.5},
			{"changing loop", replaced(loop(7), 5), -0.5},
		} {
			t.Run(fmt.Sprint(cache.meanSize, "/", traffic.name), func(t *testing.T) {
				lead := leadOverLRU(t, cache.memory, cache.meanSize, cache.sizeOf, traffic.next)
				if want := traffic.lead - cache.slack; lead < want {
					t.Errorf("the lead is %+.2f points, want at least %+.1f", lead, want)
				}
			})
		}
	}
}

func TestNewWorkingSetComesToSurviveAScan(t *testing.T) {
	s := open(t, 1<<20, 64<<10)
	for set := range 4 {
		for range 3 {
			request(t, s, fmt.Sprint(set, "/"), 700, 1000)
		}
	}
	if l := s.shards[0].line; l.lowered < l.highest()/2 {
		t.Fatalf("changing sets have not brought the line down: %+v", l)
	}
	for range 80 {
		request(t, s, "3/", 700, 1000)
	}
	// The scan is long enough for the stamps to come round twice.
	request(t, s, "scan", 20_000, 1000)
	if ratio := request(t, s, "3/", 700, 1000); ratio < 1 {
		t.Errorf("after a scan, %.3f of the working set is left", ratio)
	}
}

func TestHitsKeepTheOrderWhileNothingIsEvicted(t *testing.T) {
	s := open(t, 1<<20, 64<<10)
	for range 2 {
		request(t, s, "k", 940, 1000)
	}
	if stats := s.Stats(); stats.Evictions != 0 || stats.Used < stats.Capacity/100*95 {
		t.Fatalf("the store is not just full: %+v", stats)
	}
	for range 100 {
		request(t, s, "k", 8*moveEvery, 1000)
	}
	request(t, s, "scan", 500, 1000)
	if ratio := request(t, s, "k", 8*moveEvery, 1000); ratio < 1 {
		t.Errorf("%.2f of the oldest and most used entries are left", ratio)
	}
}

func TestProtectedMeansUsedAgainWhereverTheLineIs(t *testing.T) {
	for _, move := range []float64{0, -1e6} {
		s := open(t, 1<<20, 64<<10)
		request(t, s, "k", 500, 1000)
		s.shards[0].line.move(move, 100)
		request(t, s, "k", 100, 1000)
		for i := range 500 {
			e, _ := s.Peek(name("k", i), 0)
			if e.Protected() != (i < 100) {
				t.Fatalf("with the line moved by %g, value %d is protected: %v", move, i, e.Protected())
			}
			e.Release()
		}
	}
}
