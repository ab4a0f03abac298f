package cachecore

import (
	"bytes"
	"fmt"
	"testing"
)

func TestCedeGivesUpHalfAndTheRestStillWorks(t *testing.T) {
	const memory, part = 16 << 20, 64 << 10
	s, err := New(Options{Memory: memory, PartSize: part})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	fill := func() {
		for i := range 2000 {
			key := fmt.Append(nil, i)
			e, err := s.Reserve(key, 1+i*37%part)
			if err != nil {
				t.Fatal(err)
			}
			copy(e.Bytes(), bytes.Repeat(key, len(e.Bytes())/len(key)+1))
			e.Publish(len(e.Bytes()), Never)
			e.Release()
		}
		check(t, s)
	}
	ceded := 0
	for n := 1; n > 0; ceded += n {
		fill()
		n = s.Cede()
	}
	if stats := s.Stats(); ceded < memory*45/100 || ceded > memory/2 || stats.Capacity+int64(ceded) > memory {
		t.Fatalf("ceded %d of %d bytes, which leaves %+v", ceded, memory, stats)
	}
	for i := range 2000 {
		key := fmt.Append(nil, i)
		if e, ok := s.Get(key, 0); ok {
			if !bytes.HasPrefix(bytes.Repeat(key, part), e.Bytes()) {
				t.Fatalf("entry %d has changed", i)
			}
			e.Release()
		}
	}
}

func TestAnUnpublishedCopyLeavesThePartsToItsTwin(t *testing.T) {
	s, err := New(Options{Memory: 1 << 20, PartSize: 4 << 10})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	key := []byte("k")
	body := s.NewBody(key)
	part, _ := s.ReservePart(body, 0, 8<<10)
	part.Publish(8<<10, Never)
	part.Release()
	for _, finish := range []func(Entry, int, int64){Entry.Publish, Entry.Finish} {
		e, _ := s.Reserve(key, 100)
		e.Own(body, 1)
		if finish(e, 10, 5); len(e.Bytes()) != 10 || e.Expires() != 5 || e.Number() != 1 {
			t.Fatalf("%d bytes until %d with %d parts", len(e.Bytes()), e.Expires(), e.Number())
		}
		e.Release()
	}
	for _, want := range []bool{true, false} {
		e, ok := s.PeekPart(body, 0)
		if e.Release(); ok != want {
			t.Fatalf("part found: %v, want %v", ok, want)
		}
		s.Delete(key)
	}
	check(t, s)
}
