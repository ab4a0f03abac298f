package cachecore

import (
	"bytes"
	"fmt"
	"os"
	"testing"
)

func TestClearGivesBackAllThatIsNotPinned(t *testing.T) {
	s, err := New(Options{Memory: 8 << 20, PartSize: 16 << 10})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	value := bytes.Repeat([]byte{0xa5}, 5000)
	store := func(key string) Entry {
		e, err := s.Reserve([]byte(key), len(value))
		if err != nil {
			t.Fatal(err)
		}
		e.Publish(copy(e.Bytes(), value), Never)
		return e
	}
	for range 2 {
		pinned := store("pinned")
		for i := range 3000 {
			store(fmt.Sprint(i)).Release()
		}
		s.Clear()
		// A page that the kernel has taken back reads as zeros.
		if left := bytes.Count(s.mapping, value[:1]); left > 16*os.Getpagesize() || s.Stats().Entries != 0 {
			t.Fatalf("%d bytes of values are left; %+v", left, s.Stats())
		}
		if !bytes.Equal(pinned.Bytes(), value) {
			t.Fatal("a pinned entry has lost its bytes")
		}
		if pinned.Release(); s.Stats().Used != 0 {
			t.Fatalf("%+v", s.Stats())
		}
	}
}
