package persist

import (
	"errors"
	"os"
	"testing"
)

// noDescriptors has every segment open its files for each use.
type noDescriptors struct{}

func (noDescriptors) Take(int64) bool { return false }
func (noDescriptors) Give(int64)      {}

func keptOptions(t *testing.T) Options {
	return Options{Dir: t.TempDir(), Limit: 64 << 20, Keep: true, Sync: skipSync}
}

func deleteAllBut(t *testing.T, s *Store, count, every int) {
	var ids []ID
	for n := range count {
		if n%every != 0 {
			ids = append(ids, keyOf(n).ID())
		}
	}
	must(t, s.Delete(ids...))
}

func (s *Store) regain() {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.regainRoom()
}

func TestAYieldedStoreReadsWhatTheNextOwnerHasDeleted(t *testing.T) {
	o := keptOptions(t)
	o.Descriptors = noDescriptors{}
	old := openLoaded(t, o)
	writeRange(t, old, 0, 40, 0, 50_000)
	must(t, old.Yield())
	s := openLoaded(t, o)
	deleteAllBut(t, s, 40, 10)
	s.regain()
	wantRange(t, old, 0, 40, 0, 40)
	for range 4 {
		s.Maintain(0)
	}
	if _, err := os.Stat(o.Dir + "/" + fileName(1, dataSuffix)); !errors.Is(err, os.ErrNotExist) {
		t.Fatalf("the first segment is not compacted: %v", err)
	}
	wantRange(t, old, 0, 40, 0, 40)
	wantRange(t, s, 0, 40, 0, 4)
}

func TestASlotThatIsDamagedAfterTheLoadCostsNothingWhenRoomIsFreed(t *testing.T) {
	s := openLoaded(t, keptOptions(t))
	writeRange(t, s, 0, 15, 0, 50_000)
	s = reopen(t, s)
	deleteAllBut(t, s, 15, 10)
	edit(t, files(t, s.options.Dir, summarySuffix)[0], func(b []byte) []byte { b[slotOffset(10)] ^= 1; return b })
	s.regain()
	s.Maintain(0)
	check(t, s)
	wantRange(t, reopen(t, s), 0, 15, 0, 2)
}
