package cache

import (
	"bytes"
	"errors"
	"io"
	"math"
	"testing"

	"larder/cachecore"
	"larder/internal/store/zone"
)

// A promptOrigin has all its bytes at hand. Its fills run only when the test says.
type promptOrigin struct {
	content []byte
	fills   []*Fill
}

func (o *promptOrigin) FetchParts(f *Fill, start, end int64) {
	o.fills = append(o.fills, f)
	f.Start(&promptSource{o.content[start:end]})
}

func (*promptOrigin) Terms() Terms {
	return Terms{Place: zone.Place{Memory: true}, PartsExpire: cachecore.Never}
}

// read takes r to its end, and runs the newest fill whenever r waits.
func (o *promptOrigin) read(r *Reader) (all []byte, _ error) {
	for range len(o.content) {
		p, err := r.Peek()
		if err != nil {
			return all, err
		}
		if all = append(all, p...); len(p) == 0 {
			o.fills[len(o.fills)-1].Run()
		}
		r.Discard(len(p))
	}
	return all, io.ErrNoProgress
}

type promptSource struct{ rest []byte }

func (s *promptSource) Peek() ([]byte, error) { return s.rest, nil }
func (s *promptSource) Discard(n int)         { s.rest = s.rest[n:] }
func (*promptSource) Trailer() []byte         { return nil }
func (*promptSource) Close()                  {}

func TestAReaderThatIsOvertakenOnItsOwnFetchFetchesAgain(t *testing.T) {
	const parts = 20
	s, o, _ := storedOnDisk(t, 0)
	o.Size, o.Joinable = parts*securedPart, true
	origin := new(promptOrigin)
	for number := range byte(parts) {
		origin.content = append(origin.content, bytes.Repeat([]byte{number}, securedPart)...)
	}
	var slow, quick Reader
	for _, r := range []*Reader{&slow, &quick} {
		defer r.Close(false)
		r.Open(s, o, origin)
		r.Select(0, o.Size, math.MaxInt64, false)
		if p, err := r.Peek(); p != nil || err != nil || len(origin.fills) != 1 {
			t.Fatalf("%d bytes, %v and %d fetches, want both readers to wait for one fetch", len(p), err, len(origin.fills))
		}
	}
	for i, r := range []*Reader{&quick, &slow} {
		if got, err := origin.read(r); !errors.Is(err, io.EOF) || !bytes.Equal(got, origin.content) || len(origin.fills) != i+1 {
			t.Fatalf("reader %d: %d of %d bytes, %v, after %d fetches", i, len(got), o.Size, err, len(origin.fills))
		}
		s.cache.memory.DeleteParts(o.body, parts)
	}
}
