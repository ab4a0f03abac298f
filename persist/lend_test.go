package persist

import (
	"bytes"
	"io"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const lentSize = 100_000

// lent returns the bytes that Lend points to, or nil.
func lent(t *testing.T, s *Store, n, skip, count int) (value []byte) {
	t.Helper()
	s.Lend(keyOf(n), lentSize, skip, count, func(fd int, offset int64) {
		value = make([]byte, count)
		_, err := unix.Pread(fd, value, offset)
		must(t, err)
	})
	return value
}

func wantLent(t *testing.T, s *Store, n int, want bool) {
	t.Helper()
	value := lent(t, s, n, 5000, 60_000)
	if value != nil != want || want && !bytes.Equal(value, valueOf(n, 0, lentSize)[5000:65_000]) {
		t.Fatalf("record %d: %d bytes are lent, and want is %v", n, len(value), want)
	}
}

// dropPages skips the test on a file system whose pages have no device to go to.
func dropPages(t *testing.T, g *segment, offset, length int64) {
	t.Helper()
	must(t, g.data.Sync())
	must(t, unix.Fadvise(g.fd, offset, length, unix.FADV_DONTNEED))
	if g.mapping.resident(int(offset), int(length)) {
		t.Skip("the file system keeps its pages")
	}
}

func TestARecordIsLentOnlyForAWhileAfterItWasWrittenOrVerified(t *testing.T) {
	s := fresh(t, 1<<30)
	writeRange(t, s, 0, 2, 0, lentSize)
	writeRange(t, s, 2, 3, 0, minLent/2)
	wantLent(t, s, 0, true)
	if s.Lend(keyOf(0), lentSize-1, 0, 1, nil) || s.Lend(keyOf(2), minLent/2, 0, 1, nil) || s.Lend(keyOf(3), lentSize, 0, 1, nil) {
		t.Error("a record of another length, a small one or an absent one is lent")
	}
	s.active.trust.period -= 2
	wantLent(t, s, 0, false)
	wantRange(t, s, 0, 1, 0, 1)
	wantLent(t, s, 0, true)
	wantLent(t, s, 1, false)
	s.Forget(keyOf(0).ID())
	wantLent(t, s, 0, false)
	s = reopen(t, s)
	wantLent(t, s, 1, false)
	wantRange(t, s, 1, 2, 0, 1)
	wantLent(t, s, 1, true)

	kept := openLoaded(t, keptOptions(t))
	writeRange(t, kept, 0, 1, 0, lentSize)
	wantRange(t, kept, 0, 1, 0, 1)
	wantLent(t, kept, 0, false)
}

func TestAReadWritesNoTimeOfAccess(t *testing.T) {
	s := fresh(t, 1<<30)
	writeRange(t, s, 0, 1, 0, lentSize)
	must(t, os.Chtimes(s.active.data.Name(), time.Unix(1, 0), time.Time{}))
	wantRange(t, s, 0, 1, 0, 1)
	var stat unix.Stat_t
	if must(t, unix.Fstat(s.active.fd, &stat)); stat.Atim.Sec != 1 {
		t.Error("the time of access has changed")
	}
}

// The kernel reads ahead, so a neighbour may be back in the page cache although nobody has verified it.
func TestAReadFromTheDeviceEndsTheTrustInItsNeighbours(t *testing.T) {
	reads := map[string]func(*Store){
		"Lend":         func(s *Store) { lent(t, s, 0, 0, lentSize) },
		"Read":         func(s *Store) { _, _ = s.Read(keyOf(0), 0, allocate) },
		"ReadCached":   func(s *Store) { _, _ = s.ReadCached(keyOf(0), 0, allocate) },
		"ReadAt":       func(s *Store) { _, _ = s.active.ReadAt(make([]byte, 100), 100) },
		"a small Read": func(s *Store) { _, _ = s.Read(keyOf(3), 0, allocate) },
		"a prefetch":   func(s *Store) { (&Cursor{store: s, links: []link{s.index.linkOf(keyOf(3).ID())}}).prefetch() },
	}
	for name, read := range reads {
		s := fresh(t, 1<<30)
		writeRange(t, s, 0, 3, 0, lentSize)
		writeRange(t, s, 3, 4, 0, 100)
		g := s.active
		dropPages(t, g, 0, g.dataSize)
		read(s)
		_, err := io.Copy(io.Discard, io.NewSectionReader(g.data, 0, g.dataSize))
		must(t, err)
		if lent(t, s, 1, 0, lentSize) != nil {
			t.Errorf("after %s, a neighbour is lent unverified", name)
		}
	}
}

func TestLentBytesOutlastTheSearchForRoom(t *testing.T) {
	t.Run("by the same store", func(t *testing.T) { searchForRoomAfterLending(t, false) })
	t.Run("by the next", func(t *testing.T) { searchForRoomAfterLending(t, true) })
}

func searchForRoomAfterLending(t *testing.T, restart bool) {
	s := fresh(t, 1<<30)
	writeRange(t, s, 0, 100, 0, lentSize)
	r, w, err := os.Pipe()
	must(t, err)
	defer r.Close()
	// Like a socket, a pipe refers to the file's own pages.
	if !s.Lend(keyOf(50), lentSize, 30_000, 40_000, func(fd int, offset int64) {
		_, err = unix.Splice(fd, &offset, int(w.Fd()), nil, 40_000, 0)
	}) {
		t.Fatal("nothing is lent")
	}
	must(t, err)
	if must(t, w.Close()); restart {
		s = reopen(t, s)
	}
	g := s.segments[0]
	s.Forget(keyOf(50).ID())
	s.regain()
	wantRange(t, s, 0, 100, 0, 99)
	for n := 20; n < 90; n++ {
		s.Forget(keyOf(n).ID())
	}
	if s.regain(); !g.dropped && g.allocated() > 70*lentSize {
		t.Errorf("30 records take %d bytes", g.allocated())
	}
	if got, _ := io.ReadAll(r); !bytes.Equal(got, valueOf(50, 0, lentSize)[30_000:70_000]) {
		t.Error("the bytes have changed on their way")
	}
}

func TestNothingIsLentFromAFileWhileItIsWritten(t *testing.T) {
	s := fresh(t, 1<<30)
	writeRange(t, s, 0, 1, 0, lentSize)
	must(t, s.active.changeData(func() error {
		wantLent(t, s, 0, false)
		return nil
	}))
	writeRange(t, s, 1, 2, 0, lentSize)
	wantLent(t, s, 0, true)
}
