package e2e

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"
)

// A pattern is a body of any size that takes no memory. Each word depends on the seed and on its offset, so
// bytes from another place or another object are noticed.
type pattern struct {
	seed uint64
	size int64
}

// ReadAt fills p whatever the size; reader applies the bound. Watching each of its stores would take the
// race detector longer than all the rest of the suite.
//
//go:norace
func (b pattern) ReadAt(p []byte, offset int64) (int, error) {
	var word [8]byte
	for n := 0; n < len(p); {
		at := uint64(offset) + uint64(n)
		x := (b.seed<<40 + at/8 + 1) * 0x9e3779b97f4a7c15
		if at%8 == 0 && len(p)-n >= 8 {
			binary.BigEndian.PutUint64(p[n:], x^x>>32)
			n += 8
			continue
		}
		binary.BigEndian.PutUint64(word[:], x^x>>32)
		n += copy(p[n:], word[at%8:])
	}
	return len(p), nil
}

func (b pattern) reader() *io.SectionReader { return io.NewSectionReader(b, 0, b.size) }

// slice returns the bytes from one offset up to another.
func (b pattern) slice(from, to int64) string {
	p := make([]byte, to-from)
	_, _ = b.ReadAt(p, from) // It cannot fail.
	return string(p)
}

// check reads r to its end, and compares it with the pattern from offset to the end of that.
func (b pattern) check(r io.Reader, offset int64) error {
	buffers := checkBuffers.Get().(*[2][64 << 10]byte)
	defer checkBuffers.Put(buffers)
	got, want := buffers[0][:], buffers[1][:]
	for {
		n, err := r.Read(got)
		_, _ = b.ReadAt(want[:n], offset) // It cannot fail.
		if !bytes.Equal(got[:n], want[:n]) {
			return fmt.Errorf("%w between offsets %d and %d", errWrongBytes, offset, offset+int64(n))
		}
		offset += int64(n)
		switch {
		case errors.Is(err, io.EOF) && offset == b.size:
			return nil
		case errors.Is(err, io.EOF):
			return fmt.Errorf("%w: a clean end at offset %d of %d", errWrongBytes, offset, b.size)
		case err != nil:
			return fmt.Errorf("at offset %d of %d: %w", offset, b.size, err)
		}
	}
}

var (
	errWrongBytes = errors.New("wrong bytes")
	checkBuffers  = sync.Pool{New: func() any { return new([2][64 << 10]byte) }}
)

// serve answers like a file server: with Content-Length, ranges and, given an ETag field, conditions.
func (b pattern) serve(fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/octet-stream")
		addFields(w.Header(), fields...)
		http.ServeContent(w, r, "", time.Time{}, b.reader())
	}
}

// wantPattern checks the whole body: what has been read, and the rest if it is still open.
func (r *response) wantPattern(want pattern) *response {
	r.t.Helper()
	defer r.Body.Close()
	if err := want.check(io.MultiReader(strings.NewReader(r.body), r.Body), 0); err != nil {
		r.t.Errorf("%s (status %d, Cache-Status %q): %v", r.label, r.StatusCode, r.Header.Get("Cache-Status"), err)
	}
	return r
}
