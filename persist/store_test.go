package persist

import (
	"bytes"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"unsafe"
)

func TestReadReturnsTheWholeRecord(t *testing.T) {
	s := fresh(t, 16<<20)
	for _, size := range []int{0, 1, maxMapped, maxCached + 1} {
		want := Record{Key: Key{Space: 7, Name: []byte("k")}, Note: Note{1, 2, 15: 3}, Expires: 10, Value: valueOf(0, 0, size)}
		must(t, s.Write(want))
		got, err := s.ReadCached(want.Key, 9, allocate)
		if errors.Is(err, ErrWouldBlock) {
			got, err = s.Read(want.Key, 9, allocate)
		} else if size > maxCached {
			t.Errorf("ReadCached took %d bytes", size)
		}
		if err != nil || got.Note != want.Note || got.Expires != 10 || !bytes.Equal(got.Value, want.Value) {
			t.Errorf("%d bytes: %v", size, err)
		}
		if _, err := s.Read(Key{Name: want.Key.Name}, 9, allocate); !errors.Is(err, ErrNotFound) {
			t.Errorf("in another space: %v", err)
		}
		if _, err := s.Read(want.Key, 10, allocate); !errors.Is(err, ErrNotFound) || s.Has(want.Key.ID()) {
			t.Errorf("expired: %v", err)
		}
	}
}

func TestKeysWithOneIDAreToldApart(t *testing.T) {
	s := fresh(t, MinLimit)
	for _, other := range []int{2, 10} {
		writeRange(t, s, 1, 2, 0, 10)
		e := s.index.find(keyOf(1).ID())
		place := *e
		s.index.remove(e)
		e = s.index.add(keyOf(other).ID())
		e.offset, e.size, e.place = place.offset, place.size, place.place
		if _, found := get(t, s, other, 0); found {
			t.Errorf("key %d has the value of another", other)
		}
	}
}

func TestRefusedWrites(t *testing.T) {
	s := fresh(t, MinLimit)
	withdrawn := recordOf(1, 0, 1)
	withdrawn.Withdrawn = new(atomic.Bool)
	withdrawn.Withdrawn.Store(true)
	err := s.Write(recordOf(0, 0, MinLimit/3), withdrawn, Record{Key: Key{Name: make([]byte, maxKey+1)}}, recordOf(2, 0, MinLimit/4))
	if !errors.Is(err, ErrTooLarge) {
		t.Error(err)
	}
	wantRange(t, s, 0, 3, 0, 1)
	wantRange(t, reopen(t, s), 0, 3, 0, 1)
	if err := s.Write(recordOf(2, 0, 1)); !errors.Is(err, os.ErrClosed) || s.Has(keyOf(2).ID()) {
		t.Errorf("after Close: %v", err)
	}
}

func TestASecondOpenIsRefused(t *testing.T) {
	s := fresh(t, MinLimit)
	if _, err := Open(s.options); !errors.Is(err, ErrLocked) {
		t.Fatal(err)
	}
	reopen(t, s)
}

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	s := fresh(t, 4<<20)
	writeRange(t, s, 0, 300, 0, 10_000)
	must(t, s.Close())
	paths := files(t, s.options.Dir, summarySuffix)
	edit(t, paths[len(paths)-1], func(b []byte) []byte {
		le.PutUint32(b[8:], version+1)
		le.PutUint32(b[28:], crc32.Checksum(b[:28], castagnoli))
		return b
	})
	before := diskUsage(t, s.options.Dir)
	if _, err := Open(Options{Dir: s.options.Dir, Limit: MinLimit}); !errors.Is(err, ErrNewerFormat) || diskUsage(t, s.options.Dir) != before {
		t.Fatal(err)
	}
}

func TestALowerLimitKeepsTheNewestAndForeignFiles(t *testing.T) {
	s := fresh(t, 8<<20)
	writeRange(t, s, 0, 600, 0, 10_000)
	must(t, s.Close())
	foreign := []string{"notes.txt", "0000000000000001.data", "x" + fileName(1, dataSuffix), namePrefix + "1.data", fileName(1, ".data.bak")}
	for _, name := range foreign {
		must(t, os.WriteFile(filepath.Join(s.options.Dir, name), nil, 0o600))
	}
	s = openLoaded(t, Options{Dir: s.options.Dir, Limit: 2 << 20})
	check(t, s)
	wantRange(t, s, 420, 600, 0, 180)
	writeRange(t, s, 1000, 1600, 0, 10_000)
	for _, name := range foreign {
		_, err := os.Stat(filepath.Join(s.options.Dir, name))
		must(t, err)
	}
}

func TestDamageCostsOnlyTheRecordsItTouches(t *testing.T) {
	flip := func(at int) func([]byte) []byte {
		return func(b []byte) []byte { b[(at+len(b))%len(b)] ^= 1; return b }
	}
	for name, c := range map[string]struct {
		suffix        string
		change        func([]byte) []byte
		lost, counted int
	}{
		"value":          {dataSuffix, flip(-1), 1, 1},
		"key":            {dataSuffix, flip(fileHeaderSize + headSize), 1, 1},
		"key length":     {dataSuffix, flip(fileHeaderSize + 17), 1, 1},
		"data header":    {dataSuffix, flip(9), 0, 0},
		"short data":     {dataSuffix, func(b []byte) []byte { return b[:len(b)-150] }, 2, 2},
		"slot":           {summarySuffix, flip(fileHeaderSize + 3), 1, 1},
		"summary header": {summarySuffix, flip(9), 0, 0},
		"short summary":  {summarySuffix, func(b []byte) []byte { return b[:len(b)-1] }, 1, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := fresh(t, 16<<20)
			writeRange(t, s, 0, 30, 0, 100)
			s = reopen(t, s)
			writeRange(t, s, 0, 20, 1, 100)
			s.Forget(keyOf(20).ID())
			must(t, s.Close())
			edit(t, files(t, s.options.Dir, c.suffix)[1], c.change)
			s = openLoaded(t, s.options)
			wantRange(t, s, 0, 21, 1, 20-c.lost)
			wantRange(t, s, 21, 30, 0, 9)
			if damaged := s.Stats().Damaged; damaged != int64(c.counted) {
				t.Errorf("%d counted as damaged", damaged)
			}
		})
	}
}

func TestFilesCutWhileOpenAreMisses(t *testing.T) {
	s := fresh(t, 64<<20)
	writeRange(t, s, 0, 10, 0, 8000)
	writeRange(t, s, 10, 12, 0, 2*maxMapped)
	for _, path := range files(t, s.options.Dir, "") {
		must(t, os.Truncate(path, 0))
	}
	wantRange(t, s, 1, 11, 0, 0)
	s.drop(s.segments[0])
	if stats := s.Stats(); stats.Damaged != 10 || stats.Records != 0 {
		t.Errorf("%+v", stats)
	}
}

func TestAScanLeavesWhatIsInUse(t *testing.T) {
	for _, size := range []int{1000, 100_000} {
		judge := func(key Key, _ Note) Worth {
			return map[string]Worth{"key--1": Hot, "key--2": Needed}[string(key.Name)]
		}
		s := openLoaded(t, Options{Dir: t.TempDir(), Limit: 4 << 20, Judge: judge})
		all := 4 << 20 / (size + 100)
		hot := all * 2 / 5
		writeRange(t, s, -2, hot, 0, size)
		wantRange(t, s, 0, hot, 0, hot)
		writeRange(t, s, all, 6*all, 0, size)
		wantRange(t, s, -2, hot, 0, hot+2)
		wantRange(t, s, all, 2*all, 0, 0)
		check(t, s)
		wantRange(t, reopen(t, s), -2, hot, 0, hot+2)
	}
}

func TestANewWorkingSetDisplacesTheOld(t *testing.T) {
	s := fresh(t, 4<<20)
	const set = 170 // about two fifths of the store
	for generation := range 4 {
		from, found := generation*set, 0
		for round := range 6 {
			found = 0
			for n := from; n < from+set; n++ {
				if _, ok := get(t, s, n, 0); ok {
					found++
				} else {
					writeRange(t, s, n, n+1, 0, 10_000)
				}
			}
			scan := 10_000 + (generation*6+round)*30
			writeRange(t, s, scan, scan+30, 0, 10_000)
		}
		if found < set*9/10 {
			t.Errorf("working set %d: %d hits of %d", generation, found, set)
		}
	}
}

func TestWritesGetThroughWhenAllIsNeeded(t *testing.T) {
	s := openLoaded(t, Options{Dir: t.TempDir(), Limit: MinLimit, Judge: func(Key, Note) Worth { return Needed }})
	writeRange(t, s, 0, 200, 0, 10_000)
	wantRange(t, s, 199, 200, 0, 1)
	check(t, s)
}

func TestMaintainFreesWhatIsExpiredOrDead(t *testing.T) {
	s := fresh(t, 8<<20)
	for n := range 600 {
		r := recordOf(n, 0, 10_000)
		if n%10 != 0 && n < 400 {
			r.Expires = 1000
		}
		must(t, s.Write(r))
		if n >= 400 {
			s.Forget(r.Key.ID())
		}
	}
	for range segmentsPerStore {
		s.Maintain(1000)
	}
	if stats := s.Stats(); stats.Expired != 360 || stats.Records != 40 || stats.Size > 600_000 {
		t.Errorf("%+v", stats)
	}
	wantRange(t, reopen(t, s), 0, 600, 0, 40)
}

func TestManyShortRunsDoNotPileUpSegments(t *testing.T) {
	s := fresh(t, 64<<20)
	for n := range manySegments + 20 {
		s.active = nil
		writeRange(t, s, n, n+1, 0, 1000)
		s.Maintain(0)
	}
	if wantRange(t, s, 0, manySegments+20, 0, manySegments+20); len(s.segments) > manySegments+1 {
		t.Errorf("%d segments", len(s.segments))
	}
}

func TestARefusedIndexKeepsTheNewest(t *testing.T) {
	const total = 10 * chunkEntries
	allow := func(chunks int) func(int) bool {
		return func(int) bool { chunks--; return chunks >= 0 }
	}
	s := openLoaded(t, Options{Dir: t.TempDir(), Limit: 1 << 30, Grow: allow(4)})
	writeRange(t, s, 0, total, 0, 1)
	wantRange(t, s, total-3*chunkEntries, total, 0, 3*chunkEntries)
	if size := s.Stats().IndexBytes; size != 4*chunkEntries*28 || unsafe.Sizeof(entry{}) != 24 {
		t.Errorf("the index takes %d bytes", size)
	}
	s.options.Grow = allow(1)
	s = reopen(t, s)
	wantRange(t, s, total-chunkEntries, total, 0, chunkEntries)
	check(t, s)
	s.options.Grow = nil
	wantRange(t, reopen(t, s), 0, total, 0, chunkEntries)
}
