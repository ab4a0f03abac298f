// Package transcode encodes and decodes gzip and zstd away from the event loop.
//
// A loop feeds a [Stream] and collects its output through calls that only copy
// bytes; the compression itself runs on other goroutines, which call back when
// there is something to do. A [Pool] bounds their CPU and memory.
//
// A compressor takes one or two MiB, so no stream owns one. Input is cut into
// segments, each compressed by whichever compressor is free, and the results
// are joined into one gzip member or one zstd frame. A stalled client thus
// holds two buffers at most, and an idle stream holds none.
package transcode

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"larder/internal/rules/policy"
)

// DefaultBudget allows 2 workers, and 80 encoding or 53 gzip-decoding streams.
const DefaultBudget = 16 << 20

// What each part charges to the budget. TestCostsCoverTheHeap holds these
// figures against what the codecs really allocate.
const (
	workerCost     = 3 << 20 // one compressor of each coding
	streamCost     = 2 * bufferSize
	gzipReaderCost = 64 << 10
	zstdReaderCost = 640 << 10 // and its window
)

// Pool bounds the CPU and memory of its streams. It is safe for use by many
// loops, and runs no goroutine of its own, so it needs no closing.
type Pool struct {
	turns chan struct{} // one element per goroutine at work in a codec
	room  atomic.Int64  // bytes of the budget that streams may still reserve

	mu   sync.Mutex
	idle map[policy.Coding][]*compressor // at most cap(turns) of each coding
}

// NewPool returns a pool whose live memory stays within budget bytes. Up to
// three eighths of it go to workers, of which there is at least one and otherwise
// fewer than the runtime has processors; the rest decides how many streams may be open.
func NewPool(budget int) *Pool {
	workers := max(1, min(runtime.GOMAXPROCS(0)-1, budget*3/8/workerCost))
	p := &Pool{
		turns: make(chan struct{}, workers),
		idle:  make(map[policy.Coding][]*compressor),
	}
	p.room.Store(int64(budget - workers*workerCost))
	return p
}

// Encode opens a stream that applies c. It returns nil when the budget has no
// room for another stream, or when c is neither gzip nor zstd. Unless Flush is
// called, the same input always gives the same bytes.
func (p *Pool) Encode(c policy.Coding, wake func()) *Stream {
	f := newFormat(c)
	if f == nil {
		return nil
	}
	s := p.open(streamCost, wake)
	if s != nil {
		s.encoding = &encoding{coding: c, format: f}
	}
	return s
}

// Decode opens a stream that removes c, and returns nil when Encode would.
// Empty input gives empty output. A zstd stream also needs room for the window
// that its header names, and fails with errBusy if there is none.
func (p *Pool) Decode(c policy.Coding, wake func()) *Stream {
	cost, decode := streamCost, (*decoding).zstd
	if c == policy.Gzip {
		cost, decode = streamCost+gzipReaderCost, (*decoding).gzip
	} else if c != policy.Zstd {
		return nil
	}
	s := p.open(cost, wake)
	if s != nil {
		s.working = true
		go (&decoding{stream: s}).run(decode)
	}
	return s
}

func (p *Pool) open(cost int, wake func()) *Stream {
	if !p.reserve(cost) {
		return nil
	}
	s := &Stream{pool: p, wake: wake, reserved: cost}
	s.changed.L = &s.mu
	return s
}

func (p *Pool) reserve(n int) bool {
	for {
		room := p.room.Load()
		if room < int64(n) {
			return false
		}
		if p.room.CompareAndSwap(room, room-int64(n)) {
			return true
		}
	}
}

func (p *Pool) refund(n int) { p.room.Add(int64(n)) }

func (p *Pool) beginTurn() { p.turns <- struct{}{} }

func (p *Pool) endTurn() { <-p.turns }

// borrow returns an idle compressor, preferring the given one, or nil if there
// is none. The caller holds a turn, which is what bounds their number.
func (p *Pool) borrow(c policy.Coding, preferred *compressor) *compressor {
	p.mu.Lock()
	defer p.mu.Unlock()
	idle := p.idle[c]
	if len(idle) == 0 {
		return nil
	}
	i := max(0, slices.Index(idle, preferred))
	found := idle[i]
	p.idle[c] = slices.Delete(idle, i, i+1)
	return found
}

func (p *Pool) giveBack(c policy.Coding, z *compressor) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle[c] = append(p.idle[c], z)
}
