package main

import (
	"container/list"
	"context"
	"encoding/binary"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"path/filepath"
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
	traceCacheMiB    = 32
	traceObjectSize  = 1 << 10
	tracePartSize    = 256 << 10
	maxTraceCacheMiB = 1 << 10
	// entryOverhead is what the store adds to a value: a header of 64 bytes, and the key.
	entryOverhead = 64 + traceKeySize
	traceKeySize  = 16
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

// An access is one request of a trace. The same key with another size is another version, and so a miss.
type access struct{ key, size int }

// studyHitRatio plays each trace to the store that zones are made of, and to two plain LRUs.
func studyHitRatio(ctx context.Context, r *rig, _ scenario) (string, error) {
	if r.traces != nil {
		return studyTraceFiles(ctx, r.traces)
	}
	var rows [][]string
	for _, tr := range traces {
		tr.keys, tr.requests = 1_000_000, 3_000_000
		objects, _, err := hitRatios(ctx, tr.play, tr.requests, traceCacheMiB<<20)
		if err != nil {
			return "", err
		}
		rows = append(rows, append([]string{tr.name}, objects.cells()...))
	}
	return markdownTable(append([]string{"traffic"}, ratioHeadings...), rows), nil
}

// studyTraceFiles plays each file to caches that hold a few shares of its distinct bytes.
func studyTraceFiles(ctx context.Context, paths []string) (string, error) {
	var rows [][]string
	for _, path := range paths {
		accesses, err := readTraceFile(ctx, path)
		if err != nil {
			return "", fmt.Errorf("trace %s: %w", path, err)
		}
		for _, mib := range cacheSizesFor(accesses) {
			objects, bytes, err := hitRatios(ctx, slices.All(accesses), len(accesses), mib<<20)
			if err != nil {
				return "", err
			}
			name, size := filepath.Base(path), strconv.Itoa(mib)
			rows = append(rows, append([]string{name, size, "objects"}, objects.cells()...),
				append([]string{name, size, "bytes"}, bytes.cells()...))
		}
	}
	return markdownTable(append([]string{"trace", "cache, MiB", "hits of"}, ratioHeadings...), rows), nil
}

// cacheSizesFor returns MiB.
func cacheSizesFor(accesses []access) (sizes []int) {
	seen, total := map[access]bool{}, 0
	for _, a := range accesses {
		if !seen[a] {
			seen[a], total = true, total+a.size
		}
	}
	for _, share := range []int{64, 16, 4, 2} {
		sizes = append(sizes, max(min(total>>20, 2*maxTraceCacheMiB)/share, 1))
	}
	return slices.Compact(sizes)
}

// ratios are the shares of hits in the store, in an LRU that pays as the store does for
// index, headers and keys, and in one that has all of the memory for values.
type ratios [3]float64

var ratioHeadings = []string{"Larder", "LRU with Larder's overhead", "LRU with no overhead"}

func (r ratios) cells() (cells []string) {
	for _, ratio := range r {
		cells = append(cells, fmt.Sprintf("%.1f%%", 100*ratio))
	}
	return cells
}

// hitRatios leaves the first third of the trace, which fills the caches, out of the count. Every cache
// holds a large object in parts, as a zone does, and the object is a hit only if all of them are.
func hitRatios(ctx context.Context, trace iter.Seq2[int, access], length, memory int) (objects, bytes ratios, err error) {
	store, err := cachecore.New(cachecore.Options{Memory: int64(memory), PartSize: tracePartSize})
	if err != nil {
		return objects, bytes, err
	}
	defer func() { _ = store.Close() }()
	charged, free := newPlainLRU(int(store.Stats().Capacity), entryOverhead), newPlainLRU(memory, 0)
	var allObjects, allBytes float64
	for i, a := range trace {
		if err := ctx.Err(); err != nil {
			return objects, bytes, err
		}
		var missed [len(ratios{})]int
		for start := 0; start < a.size; start += tracePartSize {
			p := part{a, start}
			hit, err := useStore(store, p)
			if err != nil {
				return objects, bytes, err
			}
			for c, hit := range [...]bool{hit, charged.use(p), free.use(p)} {
				if !hit {
					missed[c] += p.length()
				}
			}
		}
		if i < length/3 {
			continue
		}
		allObjects, allBytes = allObjects+1, allBytes+float64(a.size)
		for c := range missed {
			bytes[c] += float64(a.size - missed[c])
			if missed[c] == 0 {
				objects[c]++
			}
		}
	}
	for c := range objects {
		objects[c], bytes[c] = objects[c]/allObjects, bytes[c]/allBytes
	}
	return objects, bytes, nil
}

// play yields each request's number and object. Scanned keys are negative.
func (tr trace) play(yield func(int, access) bool) {
	random, weights := rand.New(rand.NewPCG(1, 2)), zipfWeights(tr.keys, tr.skew)
	for i := range tr.requests {
		key, _ := slices.BinarySearch(weights, random.Float64()*weights[tr.keys-1])
		switch {
		case tr.scanEvery > 0 && i%tr.scanEvery < tr.scanLength:
			key = -1 - i
		case tr.shiftEvery > 0:
			key += i / tr.shiftEvery * tr.keys
		}
		if !yield(i, access{key, traceObjectSize}) {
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

// A part is the piece of an object that begins at start.
type part struct {
	access
	start int
}

func (p part) length() int { return min(p.size-p.start, tracePartSize) }

// useStore reports whether the part was a hit, and stores it if not.
func useStore(store *cachecore.Store, p part) (bool, error) {
	var key [traceKeySize]byte
	binary.BigEndian.PutUint64(key[:], uint64(p.key))
	binary.BigEndian.PutUint64(key[8:], uint64(p.size*(maxTraceObject/tracePartSize)+p.start/tracePartSize))
	entry, hit := store.Get(key[:], 0)
	if !hit {
		var err error
		if entry, err = store.Reserve(key[:], p.length()); err != nil {
			return false, err
		}
		entry.Publish(p.length(), cachecore.Never)
	}
	entry.Release()
	return hit, nil
}

// A plainLRU charges each entry its length and a fixed overhead. It has one order, and no holes.
type plainLRU struct {
	room, overhead int
	order          list.List
	places         map[part]*list.Element
}

func newPlainLRU(room, overhead int) *plainLRU {
	return &plainLRU{room: room, overhead: overhead, places: map[part]*list.Element{}}
}

func (c *plainLRU) use(p part) (hit bool) {
	if place, hit := c.places[p]; hit {
		c.order.MoveToFront(place)
		return true
	}
	c.places[p] = c.order.PushFront(p)
	for c.room -= p.length() + c.overhead; c.room < 0; {
		oldest, _ := c.order.Remove(c.order.Back()).(part) // the list holds nothing else
		delete(c.places, oldest)
		c.room += oldest.length() + c.overhead
	}
	return false
}
