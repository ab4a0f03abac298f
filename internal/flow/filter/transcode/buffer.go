package transcode

import "sync"

const (
	bufferSize = 64 << 10

	// inputLimit bounds a stream's input, and so the size of a segment. The
	// margin lets a segment that does not compress fit one buffer with its framing.
	inputLimit = bufferSize - 1<<10
)

// Blocks have one size because the budget counts capacity, which a pool of
// growing buffers would leave unbounded.
var blocks = sync.Pool{New: func() any { return new([bufferSize]byte) }}

// buffer is a byte queue that holds memory only while it is in use.
type buffer struct {
	block      *[bufferSize]byte
	start, end int
}

func (b *buffer) len() int { return b.end - b.start }

func (b *buffer) bytes() []byte {
	if b.block == nil {
		return nil
	}
	return b.block[b.start:b.end:b.end]
}

// spare returns the unused tail of the block, up to the offset limit.
func (b *buffer) spare(limit int) []byte {
	if b.block == nil {
		b.block = blocks.Get().(*[bufferSize]byte)
	}
	return b.block[b.end:limit]
}

func (b *buffer) discard(n int) {
	b.start += n
	if b.start >= b.end {
		b.free()
	}
}

func (b *buffer) compact() {
	if b.start > 0 {
		b.start, b.end = 0, copy(b.block[:], b.bytes())
	}
}

func (b *buffer) free() {
	if b.block != nil {
		blocks.Put(b.block)
	}
	*b = buffer{}
}
