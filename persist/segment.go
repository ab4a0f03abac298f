package persist

import (
	"errors"
	"io"
	"math"
	"math/bits"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// maxPieces is the most that the kernel takes in one write.
const maxPieces = 1024

// A segment is a data file, which is only appended to, and its summary.
type segment struct {
	serial        uint64
	data, summary *os.File
	fd            int // of data
	mapping       mapping
	readers       sync.WaitGroup // joined under Store.mu, and only while the segment can be found

	// The writer's.
	dataSize, summarySize         int64
	swept                         int64
	stuck                         bool // it has a kept record that could not be copied
	retained                      bool // it has been the survivor segment, or been passed over
	unsyncedData, unsyncedSummary bool

	// Guarded by Store.mu.
	handle          uint32
	entries         int      // in the index
	live            int64    // their cost
	soonest, latest int64    // bounds of their expiry times
	toErase         []uint64 // a bit for each slot that is still to be erased
	held            int64    // the cost of those that are held
	leaving         bool     // it is about to be dropped, or has been, and takes no new holds
	dropped         bool
}

func (g *segment) size() int64 { return g.dataSize + g.summarySize }

func (g *segment) slots() uint32 {
	return uint32(min(max(g.summarySize-fileHeaderSize, 0)/slotSize, maxSlots))
}

// openSegment opens both files with the given extra flags.
func openSegment(dir string, serial uint64, flags int) (*segment, error) {
	g := &segment{serial: serial, soonest: math.MaxInt64, latest: math.MinInt64, swept: math.MinInt64}
	var err error
	flags |= os.O_RDWR | unix.O_NOFOLLOW
	if g.data, err = os.OpenFile(filepath.Join(dir, fileName(serial, dataSuffix)), flags, 0o600); err != nil {
		return nil, err
	}
	if g.summary, err = os.OpenFile(filepath.Join(dir, fileName(serial, summarySuffix)), flags, 0o600); err != nil {
		return nil, errors.Join(err, g.data.Close())
	}
	g.fd = int(g.data.Fd())
	return g, nil
}

func (g *segment) close() error {
	g.readers.Wait()
	return errors.Join(g.mapping.unmap(), g.data.Close(), g.summary.Close())
}

// appendData uses up pieces.
func (g *segment) appendData(pieces [][]byte) error {
	g.unsyncedData = true
	for offset := g.dataSize; len(pieces) > 0; {
		n, err := unix.Pwritev(g.fd, pieces[:min(len(pieces), maxPieces)], offset)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return &os.PathError{Op: "write", Path: g.data.Name(), Err: err}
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

func (g *segment) appendSlots(slots []byte) error {
	g.unsyncedSummary = true
	_, err := g.summary.WriteAt(slots, g.summarySize)
	return err
}

// undo takes back what a failed append has left.
func (g *segment) undo() error {
	g.unsyncedSummary = true
	return errors.Join(g.summary.Truncate(g.summarySize), g.data.Truncate(g.dataSize))
}

// erase overwrites the marked slots with zeros. That needs no new room, so it works on a full disk.
func (g *segment) erase(marks []uint64, buf []byte) error {
	g.unsyncedSummary = true
	for word, set := range marks {
		if set == 0 {
			continue
		}
		first := bits.TrailingZeros64(set)
		set >>= first
		span, offset := buf[:bits.Len64(set)*slotSize], slotOffset(uint32(word*64+first))
		if solid := set&(set+1) == 0; !solid {
			if _, err := g.summary.ReadAt(span, offset); err != nil {
				return err
			}
		}
		for ; set != 0; set &= set - 1 {
			clear(span[bits.TrailingZeros64(set)*slotSize:][:slotSize])
		}
		if _, err := g.summary.WriteAt(span, offset); err != nil {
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
	n, err := g.summary.ReadAt(r.raw[:len(slots)*slotSize], slotOffset(first))
	r.err = err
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
	file  *os.File
	buf   []byte
	start int64
}

// at returns size bytes, which are valid until the next call. If it must read, it reads at least ahead.
func (w *window) at(offset uint32, size, ahead int) ([]byte, error) {
	from := int64(offset) - w.start
	if from < 0 || from+int64(size) > int64(len(w.buf)) {
		want := max(size, ahead)
		w.buf = slices.Grow(w.buf[:0], want)[:want]
		n, _ := w.file.ReadAt(w.buf, int64(offset))
		w.buf, w.start, from = w.buf[:n], int64(offset), 0
		if n < size {
			return nil, io.ErrUnexpectedEOF
		}
	}
	return w.buf[from:][:size], nil
}
