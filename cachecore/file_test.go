package cachecore

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

func partOf(number, size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(number), byte(number >> 8)}).Read(b)
	return b
}

func putPart(t *testing.T, s *Store, body Body, number, size int) {
	t.Helper()
	e, err := s.ReservePart(body, number, size)
	if err != nil {
		t.Fatal(err)
	}
	e.Publish(copy(e.Bytes(), partOf(number, size)), Never)
	e.Release()
}

// footprint returns the bytes that the store has resident, in its mapping and in its file.
func footprint(t *testing.T, s *Store) (mapped, file int) {
	states := make([]byte, (len(s.mapping)+pageSize-1)/pageSize)
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&s.mapping[0])), uintptr(len(s.mapping)), uintptr(unsafe.Pointer(&states[0])))
	var stat unix.Stat_t
	if errno != 0 || unix.Fstat(s.file.Load().fd, &stat) != nil {
		t.Fatal("the kernel does not tell")
	}
	return bytes.Count(states, []byte{1}) * pageSize, int(stat.Blocks) * 512
}

func openForFile(t *testing.T, memory int64, partSize int) *Store {
	if os.Getpagesize() != pageSize {
		t.Skip("no part moves where pages have this size")
	}
	return open(t, memory, partSize)
}

func TestPagesTakenFromTheFileOutlastTheirPart(t *testing.T) {
	for _, size := range []int{minFilePart + 1, 256 << 10, hugePage, hugePage + 70_000} {
		s, body := openForFile(t, 128<<20, max(size, 256<<10)), Body{Serial: 1}
		putPart(t, s, body, 0, size)
		old, _ := s.Part(body, 0)
		if err := s.MoveToFile(body, 0); err != nil {
			t.Fatal(err)
		}
		e, _ := s.Part(body, 0)
		fd, offset, ok := s.File(e.Bytes()[size-30_000:])
		if _, _, oldToo := s.File(old.Bytes()); !ok || oldToo || !bytes.Equal(old.Bytes(), e.Bytes()) || !e.Protected() {
			t.Fatalf("%d bytes: in the file %v, the old one too %v, protected %v", size, ok, oldToo, e.Protected())
		}
		r, w, _ := os.Pipe()
		_, err := unix.Splice(fd, &offset, int(w.Fd()), nil, 30_000, 0)
		w.Close()
		old.Release()
		e.Release()
		s.DeleteParts(body, 1)
		putPart(t, s, body, 1, size)
		if err != nil || s.MoveToFile(body, 1) != nil {
			t.Fatal("the slot is not used again", err)
		}
		if got, _ := io.ReadAll(r); !bytes.Equal(got, partOf(0, size)[size-30_000:]) {
			t.Errorf("%d bytes: they have changed on their way", size)
		}
		r.Close()
	}
}

func TestPartsInTheFileAreEvictedMovedAndPaidForLikeAnyOther(t *testing.T) {
	const memory, partSize = 8 << 20, 256 << 10
	s, body, random := openForFile(t, memory, partSize), Body{Serial: 1}, rand.New(rand.NewPCG(1, 2))
	sizeOf := func(number int) int { return minFilePart + number*7919%(partSize-minFilePart) }
	most := 0
	for number := range 200 {
		putPart(t, s, body, number, sizeOf(number))
		if err := s.MoveToFile(body, number); err != nil {
			t.Fatal(err)
		}
		for range 10 { // hot small entries between the parts make the heap move them
			key := name("small", random.IntN(400))
			put(t, s, key, 1+random.IntN(9000), Never)
			e, _ := s.Get(key, 0)
			e.Release()
		}
		for earlier := max(number-60, 0); earlier <= number; earlier += 1 + random.IntN(20) {
			if e, ok := s.Part(body, earlier); ok {
				if !bytes.Equal(e.Bytes(), partOf(earlier, sizeOf(earlier))) {
					t.Fatalf("part %d has changed", earlier)
				}
				e.Release()
			}
		}
		mapped, file := footprint(t, s)
		if most = max(most, file); mapped+file > memory {
			t.Fatalf("%d bytes are resident in the mapping, and %d in the file", mapped, file)
		}
		check(t, s)
	}
	s.Clear()
	if _, file := footprint(t, s); file != 0 || most < memory/2 {
		t.Errorf("the file has had %d bytes at most, and has %d left", most, file)
	}
}

func TestOnlyPartsOfAFairSizeMove(t *testing.T) {
	s, body := openForFile(t, 2<<20, 256<<10), Body{Serial: 1}
	putPart(t, s, body, 0, minFilePart-1)
	putPart(t, s, body, 1, 256<<10)
	putPart(t, s, body, 2, minFilePart)
	f, _ := s.openFile()
	f.fresh = len(f.view) // every slot is taken
	for number := range 4 {
		if s.MoveToFile(body, number) == nil {
			t.Errorf("part %d has moved", number)
		}
	}
}
