package persist

import (
	"errors"
	"io"
	"slices"
	"testing"
)

const allMarks = 1<<40 - 1

// taggedRecord has a thousand tags, from first on.
func taggedRecord(n, first int) Record {
	r := recordOf(n, 0, 300)
	le.PutUint64(r.Value, uint64(first))
	r.Marks = allMarks
	return r
}

func openTagged(t *testing.T, tagMemory int64) *Store {
	return openLoaded(t, Options{Dir: t.TempDir(), Limit: MinLimit, TagMemory: tagMemory, Tags: func(value []byte, dst []uint64) []uint64 {
		for i := range uint64(1000) {
			dst = append(dst, le.Uint64(value)+i)
		}
		return dst
	}})
}

// wantReads looks for a tag, which the record n must have.
func wantReads(t *testing.T, s *Store, tag uint64, n, least, most int) {
	t.Helper()
	var read []string
	for c := s.Cursor(); ; {
		err := c.Next(Filter{Marks: []Marks{1}, Tags: []uint64{tag}}, func(r Record) { read = append(read, string(r.Key.Name)) })
		if errors.Is(err, io.EOF) {
			break
		}
		must(t, err)
	}
	if !slices.Contains(read, string(keyOf(n).Name)) || len(read) < least || len(read) > most {
		t.Fatalf("%d records were read, want %d to %d with %s: %q", len(read), least, most, keyOf(n).Name, read)
	}
}

func TestTagFiltersFollowTheirRecords(t *testing.T) {
	s := openTagged(t, 4<<20)
	for n := range 500 {
		must(t, s.Write(taggedRecord(n, n*1000)))
	}
	wantReads(t, s, 7999, 7, 1, 8)
	must(t, s.Write(taggedRecord(7, 800_000), taggedRecord(7, 900_000)))
	wantReads(t, s, 900_000, 7, 1, 8)

	s.writing.Lock()
	must(t, s.carry(s.segments[0], nil, &s.survivor))
	s.writing.Unlock()
	if len(s.index.filters.byID) != 500 || s.Stats().Carried == 0 {
		t.Fatalf("%d filters are left: %+v", len(s.index.filters.byID), s.Stats())
	}
	wantReads(t, s, 3000, 3, 1, 8)

	s = reopen(t, s)
	s.filtering.Wait()
	wantReads(t, s, 900_999, 7, 1, 8)
	for n := range 500 {
		s.Forget(keyOf(n).ID())
	}
	if f := &s.index.filters; f.bytes != 0 || len(f.byID) != 0 {
		t.Errorf("%d filters of %d bytes are left", len(f.byID), f.bytes)
	}
}

func TestRecordsPastTheRoomForTagFiltersAreRead(t *testing.T) {
	s := openTagged(t, 100*newTagFilter(make([]uint64, 1000)).cost())
	for n := range 200 {
		must(t, s.Write(taggedRecord(n, n*1000)))
	}
	wantReads(t, s, 150_000, 150, 100, 104)
	for n := range 100 {
		s.Forget(keyOf(n).ID())
	}
	wantReads(t, s, 150_000, 150, 100, 100)
	wantReads(t, s, 150_000, 150, 1, 12)
}
