package persist

import (
	"errors"
	"io"
	"math"
	"math/bits"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// maxPieces is the most that the kernel takes in one write.
const maxPieces = 1024

// A segment is a data file, which is only appended to, and its summary.
type segment struct {
	dir           string
	serial        uint64
	data, summary *os.File // nil unless they stay open
	fd            int      // of data
	mapping       mapping
	trust         trust
	changing      sync.RWMutex // see changeData

	// The writer's.
	dataSize, summarySize         int64
	ahead                         int64 // the zeros that follow dataSize
	tail                          tail
	swept                         int64
	stuck                         bool // it has a kept record that could not be read
	retained                      bool // it has been the survivor segment, or been passed over
	unsyncedData, unsyncedSummary bool
	unsyncedErasure               bool // a slot may have gone since SyncRemovals

	// Guarded by Store.mu.
	readers         *sync.WaitGroup // joined only while the segment can be found
	handle          uint32
	entries         int   // in the index
	live            int64 // their cost
	soonest, latest int64 // bounds of their expiry times
	toErase         slotSet
	damaged         slotSet // those whose records have been reported
	unpunched       int64   // the cost of the records that have died since freeDead
	held            int64   // the cost of those that are held
	leaving         bool    // it is about to be dropped, or has been, and takes no new holds
	dropped         bool
	lent            bool // the kernel may still be sending from its pages, even those of dead records
}

func (g *segment) size() int64 { return g.dataSize + g.summarySize }

func (g *segment) slots() uint32 {
	return uint32(min(max(g.summarySize-fileHeaderSize, 0)/slotSize, maxSlots))
}

// A slotSet has a bit for each slot of a segment.
type slotSet []uint64

func (set *slotSet) add(slot uint32) {
	if missing := int(slot/64) + 1 - len(*set); missing > 0 {
		*set = append(*set, make([]uint64, missing)...)
	}
	(*set)[slot/64] |= 1 << (slot % 64)
}

func (set slotSet) has(slot uint32) bool {
	return int(slot/64) < len(set) && set[slot/64]&(1<<(slot%64)) != 0
}

// openSegment opens both files with the given extra flags.
func openSegment(dir string, serial uint64, flags int) (*segment, error) {
	g := &segment{dir: dir, serial: serial, readers: new(sync.WaitGroup), soonest: math.MaxInt64, latest: math.MinInt64, swept: math.MinInt64}
	return g, g.openFiles(flags)
}

// enter keeps the segment and its live records readable until the caller is done. It holds Store.mu.
func (g *segment) enter() *sync.WaitGroup {
	g.readers.Add(1)
	return g.readers
}

// appendData uses up pieces.
func (g *segment) appendData(f *os.File, pieces [][]byte) error {
	g.unsyncedData = true
	for offset := g.dataSize; len(pieces) > 0; {
		n, err := unix.Pwritev(int(f.Fd()), pieces[:min(len(pieces), maxPieces)], offset)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return &os.PathError{Op: "write", Path: f.Name(), Err: err}
		}
		offset += int64(n)
		for len(pieces) > 0 && n >= len(pieces[0]) {
			n, pieces = n-len(pieces[0]), pieces[1:]
		}
		if n > 0 {
			pieces[0] = pieces[0][n:]
		}
	}
	return nil
}

func (g *segment) readSummary(b []byte, offset int64) error {
	return g.withSummary(func(f *os.File) error {
		_, err := f.ReadAt(b, offset)
		return err
	})
}

func (g *segment) writeSummary(b []byte, offset int64) error {
	g.unsyncedSummary = true
	return g.withSummary(func(f *os.File) error {
		_, err := f.WriteAt(b, offset)
		return err
	})
}

// erase overwrites the marked slots with zeros. That needs no new room, so it works on a full disk.
func (g *segment) erase(marks slotSet, buf []byte) error {
	return g.overwrite(marks, &erasedSlot, buf)
}

func (g *segment) overwrite(marks slotSet, with *[slotSize]byte, buf []byte) error {
	g.unsyncedSummary, g.unsyncedErasure = true, true
	return g.withSummary(func(f *os.File) error { return overwriteSlots(f, marks, with, buf) })
}

func overwriteSlots(summary *os.File, marks slotSet, with *[slotSize]byte, buf []byte) error {
	for word, set := range marks {
		if set == 0 {
			continue
		}
		first := bits.TrailingZeros64(set)
		set >>= first
		span, offset := buf[:bits.Len64(set)*slotSize], slotOffset(uint32(word*64+first))
		if solid := set&(set+1) == 0; !solid {
			if _, err := summary.ReadAt(span, offset); err != nil {
				return err
			}
		}
		for ; set != 0; set &= set - 1 {
			copy(span[bits.TrailingZeros64(set)*slotSize:], with[:])
		}
		if _, err := summary.WriteAt(span, offset); err != nil {
			return err
		}
	}
	return nil
}

// A summaryReader holds the buffers for reading summaries.
type summaryReader struct {
	raw   [summaryStep * slotSize]byte
	slots [summaryStep]slot
	err   error // of the last read
}

// summaryStep slots are read at a time.
const summaryStep = 2048

// read returns up to summaryStep slots from first on. Those that cannot be read come back as damaged.
func (r *summaryReader) read(g *segment, first, end uint32) []slot {
	slots := r.slots[:min(end-first, summaryStep)]
	raw, n := r.raw[:len(slots)*slotSize], 0
	r.err = g.withSummary(func(f *os.File) (err error) {
		n, err = f.ReadAt(raw, slotOffset(first))
		return err
	})
	if g.tail.lost && errors.Is(r.err, io.EOF) {
		clear(raw[n:])
		n, r.err = len(raw), nil
	}
	g.tail.overlay(raw, first)
	for i := range slots {
		slots[i] = slot{kind: slotDamaged, number: first + uint32(i)}
		if (i+1)*slotSize <= n {
			slots[i] = parseSlot(r.raw[i*slotSize:], g.serial, first+uint32(i))
		}
	}
	return slots
}

// walk hands visit the segment's slots, oldest first and at most lockStep at a time.
func (r *summaryReader) walk(g *segment, visit func([]slot)) {
	for first, end := uint32(0), g.slots(); first < end; first += summaryStep {
		for slots := range slices.Chunk(r.read(g, first, end), lockStep) {
			visit(slots)
		}
	}
}

// A window reads a data file from front to back in few calls.
type window struct {
	file  io.ReaderAt
	buf   []byte
	start int64
}

// at returns size bytes, which are valid until the next call. If it must read, it reads at least ahead.
func (w *window) at(offset uint32, size, ahead int) ([]byte, error) {
	from := int64(offset) - w.start
	if from < 0 || from+int64(size) > int64(len(w.buf)) {
		want := max(size, ahead)
		w.buf = slices.Grow(w.buf[:0], want)[:want]
		n, err := w.file.ReadAt(w.buf, int64(offset))
		w.buf, w.start, from = w.buf[:n], int64(offset), 0
		if n < size {
			return nil, err
		}
	}
	return w.buf[from:][:size], nil
}
