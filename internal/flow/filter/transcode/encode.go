package transcode

import (
	"errors"
	"io"
	"sync/atomic"

	"larder/internal/rules/policy"
)

var errOverflow = errors.New("transcode: a segment grew beyond its buffer")

// segmentSerial numbers segments, so that a stream can tell whether a
// compressor has served another since.
var segmentSerial atomic.Uint64

// encoding is what an encoding stream keeps between segments. It belongs to the
// stream's worker.
type encoding struct {
	coding  policy.Coding
	format  format
	started bool

	// Event streams flush pieces too short to compress alone. After such a piece
	// the next one builds on the same compressor's history, if that is intact.
	// Nothing builds on a full segment, which keeps unflushed output reproducible.
	previous *compressor
	serial   uint64
}

// blockWriter is the part of a codec that compresses.
type blockWriter interface {
	io.Writer
	Flush() error
	Reset(io.Writer)
}

// compressor is a reusable codec, and the destination of its output.
type compressor struct {
	codec  blockWriter
	out    []byte // never grows beyond its capacity
	serial uint64 // of the last segment
}

func (z *compressor) Write(p []byte) (int, error) {
	if len(p) > cap(z.out)-len(z.out) {
		return 0, errOverflow
	}
	z.out = append(z.out, p...)
	return len(p), nil
}

// compress appends whole blocks that hold segment to dst.
func (z *compressor) compress(dst, segment []byte) ([]byte, error) {
	z.out = dst
	_, err := z.codec.Write(segment)
	if err == nil {
		err = z.codec.Flush()
	}
	dst, z.out = z.out, nil
	return dst, err
}

// segmentReady reports whether a worker should start. The lock is held.
func (s *Stream) segmentReady() bool {
	if s.working || s.err != nil || s.out.len() > 0 {
		return false
	}
	return s.inputEnded || s.in.len() == inputLimit || s.flush && s.in.len() > 0
}

// startSegment gives all buffered input to a worker. The loop may go on
// appending behind it. The lock is held.
func (s *Stream) startSegment() {
	s.working, s.flush = true, false
	go s.encodeSegment(s.in.bytes(), s.inputEnded)
}

func (s *Stream) encodeSegment(segment []byte, last bool) {
	var out buffer
	s.pool.beginTurn()
	err := contain(func() error { return s.encoding.encode(s.pool, &out, segment, last) })
	s.pool.endTurn()
	if err == nil && last {
		err = io.EOF
	}

	s.mu.Lock()
	s.in.discard(len(segment))
	s.in.compact()
	s.flush = s.flush && s.in.len() > 0
	s.publish(&out)
	s.retire(err)
	s.unlockAndWake()
}

// encode fills out with segment and the framing due around it. On an error out
// stays empty.
func (e *encoding) encode(p *Pool, out *buffer, segment []byte, last bool) (err error) {
	dst := out.spare(bufferSize)[:0]
	if !e.started {
		dst, e.started = append(dst, e.format.header()...), true
	}
	if len(segment) > 0 {
		if dst, err = e.appendBlocks(p, dst, segment); err != nil {
			return err
		}
	}
	if last {
		dst = e.format.appendTrailer(dst)
	}
	if len(dst) > bufferSize {
		return errOverflow
	}
	out.end = len(dst)
	return nil
}

// appendBlocks compresses segment with a borrowed compressor. One that fails or
// panics is not given back.
func (e *encoding) appendBlocks(p *Pool, dst, segment []byte) ([]byte, error) {
	z := p.borrow(e.coding, e.previous)
	if z == nil {
		codec, err := e.format.newCodec()
		if err != nil {
			return nil, err
		}
		z = &compressor{codec: codec}
	}
	fresh := z != e.previous || z.serial != e.serial
	if fresh {
		z.codec.Reset(z)
	}
	start := len(dst)
	dst, err := z.compress(dst, segment)
	if err != nil {
		return nil, err
	}
	if fresh {
		n, err := e.format.preambleSize(dst[start:])
		if err != nil {
			return nil, err
		}
		dst = append(dst[:start], dst[start+n:]...)
	}
	e.format.sum(segment)

	z.serial = segmentSerial.Add(1)
	e.previous, e.serial = nil, z.serial
	if len(segment) < inputLimit {
		e.previous = z
	}
	p.giveBack(e.coding, z)
	return dst, nil
}
