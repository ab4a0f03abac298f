package cache

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"math"
	"runtime"
	"testing"

	"larder/cachecore"
	"larder/internal/store/zone"
	"larder/netpoll"
)

const securedPart = 16 << 10

// storedOnDisk returns an object that is not joinable and whose parts are on the disk alone, its bytes, and a search to read it with.
func storedOnDisk(t *testing.T, parts int) (*Search, *Object, []byte) {
	z, err := zone.Open(zone.Options{Memory: 1 << 20, PartSize: securedPart, Dir: t.TempDir(), Disk: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	loop, err := netpoll.NewLoop(slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		loop.Stop()
		if err := errors.Join(z.Close(), loop.Run()); err != nil {
			t.Error(err)
		}
	})
	s := new(Search)
	s.Begin(New(z, false), nil, loop.NewTask(idle{}), zone.Place{Disk: zone.DiskThrough})
	o := &Object{Size: int64(parts) * securedPart, partSize: securedPart, body: z.Memory().NewBody(nil)}
	return s, o, writeParts(t, s, o.body, parts)
}

type idle struct{}

func (idle) Run()   {}
func (idle) Abort() {}

func writeParts(t *testing.T, s *Search, body cachecore.Body, parts int) (all []byte) {
	for number := range parts {
		e, err := s.cache.memory.ReservePart(body, number, securedPart)
		if err != nil {
			t.Fatal(err)
		}
		copy(e.Bytes(), bytes.Repeat([]byte{byte(number + 1)}, securedPart))
		all = append(all, e.Bytes()...)
		for w := s.cache.zone.Put(e, securedPart, cachecore.Never, cachecore.Never, s.place, s.task); !w.Done(); {
			runtime.Gosched()
		}
		e.Release()
	}
	return all
}

func TestASecuredReaderIsNotCutByEvictionOrPinnedMemory(t *testing.T) {
	for _, parts := range []int{3, 32} { // below and above a sixteenth of memory
		s, o, want := storedOnDisk(t, parts)
		var r Reader
		if r.Open(s, o, nil); !first(r.Secure(0, -1)) {
			t.Fatal("it cannot be secured")
		}
		writeParts(t, s, s.cache.memory.NewBody(nil), 130)
		for err := error(nil); err == nil; {
			_, err = s.cache.memory.ReservePart(cachecore.Body{}, 0, securedPart)
		}
		r.Select(0, o.Size, math.MaxInt64, false)
		var got []byte
		for p, err := r.Peek(); !errors.Is(err, io.EOF); p, err = r.Peek() {
			if err != nil {
				t.Fatalf("after %d bytes: %v", len(got), err)
			}
			got = append(got, p...)
			r.Discard(len(p))
			runtime.Gosched()
		}
		if r.Close(true); !bytes.Equal(got, want) {
			t.Fatal("wrong bytes")
		}
	}
}

func first(possible, _ bool) bool { return possible }

func TestReadersHoldOnlyWhatIsAheadAndWithinTheBound(t *testing.T) {
	s, a, _ := storedOnDisk(t, 24)
	b := &Object{Size: a.Size, partSize: securedPart, body: s.cache.memory.NewBody(nil)}
	writeParts(t, s, b.body, 24)
	secure := func(r *Reader, o *Object) bool {
		r.Close(false)
		r.Open(s, o, nil)
		return first(r.Secure(0, -1))
	}
	var one, other Reader
	if !secure(&one, a) || !secure(&other, a) || secure(&other, b) {
		t.Fatal("want room for one object, however many read it, and none for two")
	}
	one.Select(a.Size-1, a.Size, math.MaxInt64, false)
	if _, err := one.Peek(); err != nil || !secure(&other, b) {
		t.Fatalf("the parts that have been passed are still held, or %v", err)
	}
	if other.Close(false); !secure(&one, a) {
		t.Fatal("a closed reader still holds parts")
	}
	one.Close(false)
}

func TestARiderOfAnAbandonedFillIsTurnedAway(t *testing.T) {
	s, o, _ := storedOnDisk(t, 1)
	o.Size = 100 * securedPart
	o.fill = newFill(s.task.Loop(), *o, 0, o.Size)
	if !o.fill.givesUp(true) {
		t.Fatal("a fill without readers goes on")
	}
	var r Reader
	defer r.Close(false)
	if r.Open(s, o, nil); first(r.Secure(0, -1)) {
		t.Fatal("it has been secured")
	}
}
