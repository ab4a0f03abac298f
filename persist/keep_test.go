package persist

import (
	"encoding/hex"
	"errors"
	"io"
	"os"
	"slices"
	"testing"
)

func TestAMarkedSlotIsVersion1(t *testing.T) {
	sl := slot{id: 1, offset: 2, size: 3, expires: never, marks: Watched | 0x123456789a, kind: slotRecord, number: 4}
	b := sl.append(nil, 5)
	if got := hex.EncodeToString(b[16:28]); got != "ffffffffffff2381a3896745" || parseSlot(b, 5, 4) != sl {
		t.Fatalf("%s is read as %+v", got, parseSlot(b, 5, 4))
	}
}

func TestACursorMeetsMarkedRecordsOnceThroughCompaction(t *testing.T) {
	s := openLoaded(t, Options{Dir: t.TempDir(), Limit: MinLimit, Keep: true, Sync: skipSync})
	var records []Record
	for n := range 600 {
		r := recordOf(n, 0, 1000)
		r.Marks = Marks(n % 2)
		records = append(records, r)
	}
	must(t, s.Write(records...))
	s = reopen(t, s)
	c, seen := s.Cursor(), map[string]int{}
	if id := keyOf(1).ID(); !c.Claim(id) || c.Claim(id) {
		t.Fatal("a record is claimed once")
	}
	for err := error(nil); !errors.Is(err, io.EOF); {
		must(t, err)
		for n := 0; n < 600; n += 7 {
			must(t, s.Write(records[n:n+5]...))
		}
		err = c.Next(Filter{Marks: []Marks{1}}, func(r Record) { seen[string(r.Key.Name)]++ })
	}
	for n := range 600 {
		if times := seen[string(keyOf(n).Name)]; times != n%2 && n != 1 || n == 1 && times != 0 {
			t.Fatalf("key %d was met %d times", n, times)
		}
	}
	if check(t, s); s.Stats().Carried == 0 {
		t.Error("nothing was compacted")
	}
}

func TestGoneIsToldOfWatchedRecords(t *testing.T) {
	var gone []Note
	s := openLoaded(t, Options{Dir: t.TempDir(), Limit: MinLimit, Keep: true, Gone: func(n Note) { gone = append(gone, n) }})
	watched := func(n int, note byte, expires int64) Record {
		return Record{Key: keyOf(n), Note: Note{note}, Marks: Watched, Expires: expires}
	}
	must(t, s.Write(watched(1, 1, never), watched(2, 2, never), watched(3, 3, 10), watched(4, 4, never), recordOf(5, 0, 1)))
	must(t, s.Write(watched(1, 9, never), watched(4, 4, never)))
	must(t, s.Delete(keyOf(2).ID(), keyOf(5).ID()))
	must(t, s.Expire(10))
	if !slices.Equal(gone, []Note{{1}, {2}, {3}}) {
		t.Fatal(gone)
	}
}

func TestAFailedWriteCostsAKeptRecordNothing(t *testing.T) {
	s := openLoaded(t, Options{Dir: t.TempDir(), Limit: MinLimit, Keep: true, Sync: skipSync})
	writeRange(t, s, 0, 10, 0, 100)
	must(t, s.active.summary.Close())
	if s.Write(recordOf(0, 1, 100)) == nil || s.Delete(keyOf(1).ID()) == nil || s.Usage(0).Err == nil {
		t.Fatal("no error")
	}
	s.Maintain(0)
	wantRange(t, s, 0, 10, 0, 10)
	wantRange(t, openLoaded(t, snapshot(t, s)), 0, 10, 0, 10)
}

func skipSync(*os.File) error { return nil }
