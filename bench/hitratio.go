package main

import (
	"cmp"
	"container/list"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"larder/cachecore"
)

// A trace is seeded traffic: Zipf popularity, broken by scans of keys that never come again.
type trace struct {
	name           string
	keys, requests int
	skew           float64 // Zipf's exponent
	scanEvery      int     // requests from the start of one scan to the next; 0 for no scans
	scanLength     int
	shiftEvery     int // requests after which other keys are the popular ones; 0 for never
}

const (
	traceCacheMiB   = 32
	traceObjectSize = 1 << 10
	// traceCacheObjects is how many would fit with no overhead at all.
	traceCacheObjects = traceCacheMiB << 20 / traceObjectSize
)

var traces = []trace{
	{name: "Zipf 1.0", skew: 1},
	{name: "Zipf 1.0, with scans", skew: 1, scanEvery: 5 * traceCacheObjects, scanLength: traceCacheObjects},
	{name: "Zipf 0.8", skew: 0.8},
	{name: "Zipf 0.8, with scans", skew: 0.8, scanEvery: 5 * traceCacheObjects, scanLength: traceCacheObjects},
	{name: "Zipf 1.0, popular keys replaced", skew: 1, shiftEvery: 5 * traceCacheObjects},
}

// studyHitRatio plays each trace to the store that zones are made of, and to a plain LRU.
func studyHitRatio(ctx context.Context, _ *rig, _ scenario) (string, error) {
	var rows [][]string
	for _, tr := range traces {
		tr.keys, tr.requests = 1_000_000, 3_000_000
		ours, plain, err := tr.hitRatios(traceCacheMiB << 20)
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return "", err
		}
		rows = append(rows, []string{
			tr.name, fmt.Sprintf("%.1f%%", 100*ours), fmt.Sprintf("%.1f%%", 100*plain), fmt.Sprintf("%.3f", (1-ours)/(1-plain)),
		})
	}
	return markdownTable([]string{"traffic", "Larder's hits", "plain LRU's hits", "Larder's misses / LRU's"}, rows), nil
}

// hitRatios leaves the first third of the trace, which fills the caches, out of the count.
func (tr trace) hitRatios(memory int) (ours, plain float64, err error) {
	store, err := cachecore.New(cachecore.Options{Memory: int64(memory), PartSize: 256 << 10})
	if err != nil {
		return 0, 0, err
	}
	defer func() { _ = store.Close() }()
	lru := plainLRU{room: memory / traceObjectSize, places: map[int]*list.Element{}}
	var counted float64
	for i, key := range tr.play {
		hit, err := useStore(store, key)
		if err != nil {
			return 0, 0, err
		}
		plainHit := lru.use(key)
		if i < tr.requests/3 {
			continue
		}
		counted++
		if hit {
			ours++
		}
		if plainHit {
			plain++
		}
	}
	return ours / counted, plain / counted, nil
}

// play yields each request's number and key. Scanned keys are negative.
func (tr trace) play(yield func(int, int) bool) {
	random, weights := rand.New(rand.NewPCG(1, 2)), zipfWeights(tr.keys, tr.skew)
	for i := range tr.requests {
		key, _ := slices.BinarySearch(weights, random.Float64()*weights[tr.keys-1])
		switch {
		case tr.scanEvery > 0 && i%tr.scanEvery < tr.scanLength:
			key = -1 - i
		case tr.shiftEvery > 0:
			key += i / tr.shiftEvery * tr.keys
		}
		if !yield(i, key) {
			return
		}
	}
}

// zipfWeights returns running totals.
func zipfWeights(keys int, skew float64) []float64 {
	weights, total := make([]float64, keys), 0.0
	for i := range weights {
		total += math.Pow(float64(i+1), -skew)
		weights[i] = total
	}
	return weights
}

// useStore reports whether the key was a hit, and stores it if not.
func useStore(store *cachecore.Store, key int) (bool, error) {
	name := []byte(strconv.Itoa(key))
	entry, hit := store.Get(name, 0)
	if !hit {
		var err error
		if entry, err = store.Reserve(name, traceObjectSize); err != nil {
			return false, err
		}
		entry.Publish(traceObjectSize, cachecore.Never)
	}
	entry.Release()
	return hit, nil
}

// A plainLRU is charged nothing for its keys and its index, and so holds more objects than the store.
type plainLRU struct {
	room   int
	order  list.List
	places map[int]*list.Element
}

func (c *plainLRU) use(key int) (hit bool) {
	if place, hit := c.places[key]; hit {
		c.order.MoveToFront(place)
		return true
	}
	if c.order.Len() == c.room {
		oldest, _ := c.order.Remove(c.order.Back()).(int) // the list holds nothing else
		delete(c.places, oldest)
	}
	c.places[key] = c.order.PushFront(key)
	return false
}
