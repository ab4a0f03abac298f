package netpoll

import "math/bits"

const (
	minBufferShift = 10
	workingShift   = 16
	// workingSize is the buffer that a connection borrows while its task runs.
	workingSize = 1 << workingShift
	// spareBytes bounds the unused buffers that a loop keeps of each size.
	spareBytes = 1 << 20
)

// A bufferPool lends buffers whose sizes are powers of two. The one returned last goes
// out first, so a loop that finishes each request in one turn keeps reusing the same two.
type bufferPool struct {
	free [workingShift - minBufferShift + 1][][]byte
}

func sizeClass(size int) int {
	return max(bits.Len(uint(size-1)), minBufferShift) - minBufferShift
}

func (p *bufferPool) get(size int) []byte {
	class := sizeClass(size)
	if class < len(p.free) {
		if last := len(p.free[class]) - 1; last >= 0 {
			b := p.free[class][last]
			p.free[class][last] = nil
			p.free[class] = p.free[class][:last]
			return b
		}
	}
	return make([]byte, 1<<(class+minBufferShift))
}

func (p *bufferPool) put(b []byte) {
	if len(b) == 0 || len(b) > workingSize {
		return
	}
	if class := sizeClass(len(b)); len(p.free[class])*len(b) < spareBytes {
		p.free[class] = append(p.free[class], b)
	}
}

// A buffer is a queue of bytes, mem[start:end], in borrowed memory.
type buffer struct {
	mem        []byte
	start, end int
}

func (b *buffer) len() int      { return b.end - b.start }
func (b *buffer) bytes() []byte { return b.mem[b.start:b.end] }

func (b *buffer) discard(n int) {
	if b.start += n; b.start == b.end {
		b.start, b.end = 0, 0
	}
}

// room returns the free space, at least n bytes of it. Bytes are moved only when that
// frees as much space as they take, which keeps a trickle linear.
func (b *buffer) room(p *bufferPool, n int) []byte {
	switch held := b.len(); {
	case len(b.mem)-b.end >= n:
	case 2*held+n <= len(b.mem):
		b.end, b.start = copy(b.mem, b.bytes()), 0
	default:
		b.moveTo(p, p.get(max(workingSize, held+max(held, n))))
	}
	return b.mem[b.end:]
}

func (b *buffer) moveTo(p *bufferPool, mem []byte) {
	n := copy(mem, b.bytes())
	p.put(b.mem)
	b.mem, b.start, b.end = mem, 0, n
}

// park gives up memory that the buffer would otherwise hold while it waits.
func (b *buffer) park(p *bufferPool) {
	switch held := b.len(); {
	case b.mem == nil:
	case held == 0:
		p.put(b.mem)
		b.mem = nil
	case held <= len(b.mem)/4 && len(b.mem) > 1<<minBufferShift:
		b.moveTo(p, p.get(2*held))
	}
}
