package transcode

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// errBusy is the failure of a zstd stream whose window does not fit in what is
// left of the budget.
var errBusy = errors.New("transcode: too little memory is free for the zstd window")

// A zstd decoder gets the window that the first frame names, within these
// bounds, and later frames have to fit in it. RFC 9659 sets the upper one.
const (
	smallWindow   = 512 << 10
	largestWindow = 8 << 20
)

// Decoders at rest. Those with more than smallWindow are too large to keep.
var (
	gzipReaders = sync.Pool{New: func() any { return new(gzip.Reader) }}
	zstdReaders sync.Pool
)

// decoding is the goroutine behind a decoding stream. Decoders pull their input
// and cannot be suspended, so it lasts as long as the body does. It holds a turn
// except while it deals with the stream.
type decoding struct {
	stream *Stream
	out    buffer
}

func (d *decoding) run(decode func(*decoding, *bufio.Reader) error) {
	s := d.stream
	s.pool.beginTurn()
	err := contain(func() error {
		input := bufio.NewReader(d)
		if _, err := input.Peek(1); err != nil {
			return err
		}
		return decode(d, input)
	})
	s.pool.endTurn()
	d.out.free()

	s.mu.Lock()
	s.retire(err)
	s.unlockAndWake()
}

func (d *decoding) gzip(input *bufio.Reader) error {
	r := gzipReaders.Get().(*gzip.Reader)
	if err := r.Reset(input); err != nil {
		return badInput("gzip", err)
	}
	err := d.pump("gzip", r)
	input.Reset(nil) // r keeps input, which must not keep the stream
	gzipReaders.Put(r)
	return err
}

func (d *decoding) zstd(input *bufio.Reader) error {
	window, err := peekWindow(input)
	if err != nil {
		return badInput("zstd", err)
	}
	pool, cost := d.stream.pool, zstdReaderCost+window
	if !pool.reserve(cost) {
		return errBusy
	}
	defer pool.refund(cost)

	r, err := newZstdReader(window)
	if err != nil {
		return err
	}
	if err := r.Reset(input); err != nil {
		return err
	}
	err = d.pump("zstd", r)
	if window == smallWindow && r.Reset(nil) == nil {
		zstdReaders.Put(r)
	}
	return err
}

func newZstdReader(window int) (*zstd.Decoder, error) {
	if window == smallWindow {
		if r, ok := zstdReaders.Get().(*zstd.Decoder); ok {
			return r, nil
		}
	}
	// With a concurrency of one the decoder starts no goroutine, and needs no Close.
	return zstd.NewReader(nil,
		zstd.WithDecoderConcurrency(1),
		zstd.WithDecoderLowmem(true),
		zstd.WithDecoderMaxWindow(uint64(window)),
		zstd.WithDecoderMaxMemory(uint64(window)))
}

// peekWindow returns the window to allow for the first frame, which it leaves
// unread. It asks for no byte beyond the header: a short event may be all there is.
func peekWindow(input *bufio.Reader) (int, error) {
	for n := 1; ; n++ {
		start, err := input.Peek(n)
		if err != nil {
			return 0, err
		}
		var h zstd.Header
		switch err := h.Decode(start); {
		case errors.Is(err, io.ErrUnexpectedEOF):
		case err != nil:
			return 0, err
		case h.Skippable:
			if _, err := io.CopyN(io.Discard, input, int64(h.HeaderSize)+int64(h.SkippableSize)); err != nil {
				return 0, err
			}
			n = 0
		default:
			return allowedWindow(&h)
		}
	}
}

func allowedWindow(h *zstd.Header) (int, error) {
	window := h.WindowSize
	if h.SingleSegment {
		window = h.FrameContentSize
	}
	if window > largestWindow {
		return 0, zstd.ErrWindowSizeExceeded
	}
	return max(int(window), smallWindow), nil
}

// pump passes r's output to the loop, and returns io.EOF after the last of it.
func (d *decoding) pump(coding string, r io.Reader) error {
	for {
		n, err := r.Read(d.out.spare(bufferSize))
		d.out.end = n
		if !d.deliver() {
			return errClosed
		}
		if errors.Is(err, io.EOF) {
			return io.EOF
		}
		if err != nil {
			return badInput(coding, err)
		}
	}
}

// deliver publishes d.out and waits until the loop has taken it, so that one
// output buffer is enough. It reports whether the stream is still open.
func (d *decoding) deliver() bool {
	s := d.stream
	s.pool.endTurn()
	defer s.pool.beginTurn()

	s.mu.Lock()
	s.publish(&d.out)
	s.unlockAndWake()

	s.mu.Lock()
	defer s.mu.Unlock()
	for s.out.len() > 0 {
		s.changed.Wait()
	}
	return !s.closed
}

// Read gives the decoder the stream's input, and waits if there is none.
func (d *decoding) Read(p []byte) (int, error) {
	s := d.stream
	s.pool.endTurn()
	defer s.pool.beginTurn()

	s.mu.Lock()
	defer s.unlockAndWake()
	for s.in.len() == 0 && !s.inputEnded && !s.closed {
		s.changed.Wait()
	}
	if s.closed {
		return 0, errClosed
	}
	if s.in.len() == 0 {
		return 0, io.EOF
	}
	n := copy(p, s.in.bytes())
	s.in.discard(n)
	return n, nil
}

// badInput describes a failure in such a way that it never passes for the end.
func badInput(coding string, err error) error {
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return fmt.Errorf("transcode: bad %s input: %w", coding, err)
}
