package transcode

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"larder/internal/rules/policy"
)

// patience only turns a hang into a failure.
const patience = 30 * time.Second

var codings = map[string]policy.Coding{"gzip": policy.Gzip, "zstd": policy.Zstd}

func eachCoding(t *testing.T, test func(*testing.T, policy.Coding)) {
	for name, c := range codings {
		t.Run(name, func(t *testing.T) { test(t, c) })
	}
}

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 1)) }

func text(r *rand.Rand, size int) []byte {
	var b []byte
	for len(b) < size {
		b = fmt.Appendf(b, "<li class=\"item-%d\">price %d</li>\n", r.IntN(20), r.IntN(5000))
	}
	return b[:size]
}

func noise(r *rand.Rand, size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(r.Uint32())
	}
	return b
}

// mixture alternates text, noise and short repeats.
func mixture(r *rand.Rand, size int) []byte {
	var b []byte
	for len(b) < size {
		n := 1 << r.IntN(17)
		switch r.IntN(3) {
		case 0:
			b = append(b, text(r, n)...)
		case 1:
			b = append(b, noise(r, n)...)
		default:
			b = append(b, bytes.Repeat(noise(r, 1+r.IntN(8)), 1+n/8)...)
		}
	}
	return b[:size]
}

// pack encodes without this package; the options are for zstd.
func pack(tb testing.TB, c policy.Coding, plain []byte, options ...zstd.EOption) []byte {
	tb.Helper()
	var b bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&b)
	if c == policy.Zstd {
		var err error
		options = append([]zstd.EOption{zstd.WithWindowSize(smallWindow), zstd.WithEncoderConcurrency(1)}, options...)
		if w, err = zstd.NewWriter(&b, options...); err != nil {
			tb.Fatal(err)
		}
	}
	_, err := w.Write(plain)
	if err = errors.Join(err, w.Close()); err != nil {
		tb.Fatal(err)
	}
	return b.Bytes()
}

// unpack decodes without this package. Like some clients, it reads one gzip member.
func unpack(c policy.Coding, packed []byte) ([]byte, error) {
	if c == policy.Gzip {
		r, err := gzip.NewReader(bytes.NewReader(packed))
		if err != nil {
			return nil, err
		}
		r.Multistream(false)
		return io.ReadAll(r)
	}
	r, err := zstd.NewReader(bytes.NewReader(packed), zstd.WithDecoderConcurrency(1))
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

// driver plays the loop. It sleeps whenever the contract promises a wake-up, so
// a lost one fails the test.
type driver struct {
	*Stream
	tb    testing.TB
	woken chan struct{}

	random  *rand.Rand // splits input and output, and stalls; nil: neither
	flushes bool
}

func drive(tb testing.TB, open func(policy.Coding, func()) *Stream, c policy.Coding) *driver {
	tb.Helper()
	d := &driver{tb: tb, woken: make(chan struct{}, 1)}
	d.Stream = open(c, func() {
		select {
		case d.woken <- struct{}{}:
		default:
		}
	})
	if d.Stream == nil {
		tb.Fatal("the pool refused a stream")
	}
	return d
}

func (d *driver) sleep() {
	select {
	case <-d.woken:
	case <-time.After(patience):
		d.tb.Fatal("no wake-up")
	}
}

func (d *driver) some(p []byte) []byte {
	if d.random == nil || len(p) == 0 {
		return p
	}
	if d.random.IntN(4) == 0 {
		runtime.Gosched()
	}
	return p[:min(len(p), 1+d.random.IntN(1<<d.random.IntN(18)))]
}

// all passes the whole of input through the stream, and closes it.
func (d *driver) all(input []byte) ([]byte, error) {
	defer d.Close()
	var output []byte
	for {
		piece := d.some(input)
		n := d.Write(piece)
		if input = input[n:]; len(input) == 0 {
			d.CloseWrite()
		} else if d.flushes && d.random.IntN(3) == 0 {
			d.Flush()
		}
		ready, err := d.Peek()
		if errors.Is(err, io.EOF) {
			return output, nil
		} else if err != nil {
			return output, err
		}
		ready = d.some(ready)
		output = append(output, ready...)
		d.Discard(len(ready))
		if n == 0 && len(ready) == 0 {
			d.sleep()
		}
	}
}

// next waits for output and takes it.
func (d *driver) next() []byte {
	for {
		ready, err := d.Peek()
		if err != nil {
			d.tb.Fatal(err)
		}
		if ready != nil {
			defer d.Discard(len(ready))
			return bytes.Clone(ready)
		}
		d.sleep()
	}
}

// event encodes and flushes one short piece.
func (d *driver) event(piece []byte) []byte {
	if n := d.Write(piece); n != len(piece) {
		d.tb.Fatalf("an idle stream took %d of %d bytes", n, len(piece))
	}
	d.Flush()
	return d.next()
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// checkedPool fails the test unless its streams leave nothing behind.
func checkedPool(t *testing.T) *Pool {
	p := NewPool(DefaultBudget)
	room, goroutines := p.room.Load(), runtime.NumGoroutine()
	t.Cleanup(func() {
		eventually(t, "the budget, turns and goroutines are back", func() bool {
			return p.room.Load() == room && len(p.turns) == 0 && runtime.NumGoroutine() <= goroutines
		})
	})
	return p
}

func wantBytes(t *testing.T, got []byte, err error, want []byte) {
	t.Helper()
	if err != nil || !bytes.Equal(got, want) {
		t.Fatalf("got %d bytes and error %v, want the %d original bytes", len(got), err, len(want))
	}
}
