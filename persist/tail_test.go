package persist

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestAWriteTakesOneSync(t *testing.T) {
	var synced []string
	o := keptOptions(t)
	o.Sync = func(f *os.File) error {
		synced = append(synced, filepath.Ext(f.Name()))
		return nil
	}
	s := openLoaded(t, o)
	writeRange(t, s, 0, 1, 0, 100)
	want := func(what string, files ...string) {
		t.Helper()
		if !slices.Equal(synced, files) {
			t.Fatalf("%s has synced %q, want %q", what, synced, files)
		}
		synced = nil
	}
	synced = nil
	must(t, s.Delete(keyOf(0).ID()))
	want("a delete", summarySuffix, summarySuffix)
	for version := range maxTail / lockStep {
		writeRange(t, s, 0, lockStep, version, 10)
		want("a write", dataSuffix)
	}
	writeRange(t, s, 0, 1, 0, 10)
	want("a write to a full tail", summarySuffix, summarySuffix, dataSuffix)
	s.Maintain(0)
	want("a checkpoint", summarySuffix, summarySuffix)
	s.Maintain(0)
	want("an idle store")
	check(t, s)
}

func TestAWriteToANearlyFullFileSystemLeavesNoSlotToRestore(t *testing.T) {
	s := openLoaded(t, keptOptions(t))
	s.health.full = true
	writeRange(t, s, 0, 3, 0, 10)
	if g := s.active; g.unsyncedSummary || len(g.tail.slots) > 0 || g.ahead > 0 {
		t.Errorf("%+v", g)
	}
}

func TestSmallWritesSeldomGrowTheDataFile(t *testing.T) {
	s, sizes := openLoaded(t, keptOptions(t)), map[int64]bool{}
	for n := range 100 {
		writeRange(t, s, n, n+1, 0, 1000)
		info, err := s.active.data.Stat()
		must(t, err)
		sizes[info.Size()] = true
	}
	if check(t, s); len(sizes) != 1 {
		t.Errorf("it has had %d sizes", len(sizes))
	}
	must(t, s.Close())
	if got, want := diskUsage(t, s.options.Dir), 100*(Cost(1006)+slotSize)+segmentOverhead; got > want {
		t.Errorf("%d bytes are left, want at most %d", got, want)
	}
}

func TestZerosLeaveTheRoomThatCompactionNeeds(t *testing.T) {
	s := openLoaded(t, Options{Dir: t.TempDir(), Limit: MinLimit, Keep: true, Sync: skipSync})
	for n := range 1500 {
		key := n
		if n >= 750 {
			key = n * 7 % 750
		}
		if writeRange(t, s, key, key+1, n, 1000); s.size.Load()+s.segmentSize > MinLimit {
			t.Fatalf("write %d leaves %d bytes, %d of them zeros", n, s.size.Load(), s.active.ahead)
		}
	}
	if check(t, s); s.Stats().Carried == 0 {
		t.Error("nothing was compacted")
	}
}

func TestAWriteBetweenCompactionAndItsCheckpointSyncsItsSlot(t *testing.T) {
	s := openLoaded(t, keptOptions(t))
	writeRange(t, s, 0, 2, 0, 10)
	s = reopen(t, s)
	must(t, s.carry(s.segments[0], nil, &s.active))
	writeRange(t, s, 0, 1, 1, 10)
	if g := s.active; len(g.tail.slots) > 0 {
		t.Fatal("its slot rests on a copy that records without one lead up to")
	}
	wantRange(t, openLoaded(t, snapshot(t, s)), 0, 1, 1, 1)
}

// cutTail returns a copy of a store with one segment, as a power cut leaves it that takes all of the tail.
func cutTail(t *testing.T, s *Store) (_ Options, data string) {
	o := snapshot(t, s)
	summary := files(t, o.Dir, summarySuffix)[0]
	edit(t, summary, func(b []byte) []byte { return b[:slotOffset(parseCheckpoint(b).slot)] })
	return o, files(t, o.Dir, dataSuffix)[0]
}

func TestDamageInALostTailCostsOneRecord(t *testing.T) {
	s := openLoaded(t, keptOptions(t))
	writeRange(t, s, 0, 3, 0, 10)
	size := slotSize + new(recordOf(0, 0, 10)).size()
	for at := range size {
		o, data := cutTail(t, s)
		edit(t, data, func(b []byte) []byte { b[fileHeaderSize+size+at] ^= 4; return b })
		after := openLoaded(t, o)
		if wantRange(t, after, 0, 3, 0, 2); after.Has(keyOf(1).ID()) || at < slotSize && after.Stats().Damaged != 1 {
			t.Fatalf("damage at %d: %+v", at, after.Stats())
		}
		must(t, after.Close())
	}
}

func TestNoDamageAfterAKillRevivesAValue(t *testing.T) {
	s := openLoaded(t, keptOptions(t))
	writeRange(t, s, 0, 2, 0, 10)
	must(t, s.Delete(keyOf(1).ID()))
	writeRange(t, s, 0, 1, 1, 10)
	writeRange(t, s, 0, 1, 2, 10)
	for suffix, size := range map[string]int64{dataSuffix: s.active.dataSize, summarySuffix: s.active.summarySize} {
		for at := int64(0); at < size; at += 16 {
			for _, damage := range []func([]byte) []byte{
				func(b []byte) []byte { b[at] ^= 1; return b },
				func(b []byte) []byte { clear(b[at:]); return b },
				func(b []byte) []byte { return b[:at] },
			} {
				o := snapshot(t, s)
				edit(t, files(t, o.Dir, suffix)[0], damage)
				after := openLoaded(t, o)
				r, err := after.Read(keyOf(0), 0, allocate)
				if err == nil && !bytes.Equal(r.Value, valueOf(0, 2, 10)) || after.Has(keyOf(1).ID()) {
					t.Fatalf("damage at %d of %s revives a value", at, suffix)
				}
				must(t, after.Close())
			}
		}
	}
}

// The forgery has even the salt right. It lies where a reader that trusted a damaged length would look next.
func TestAValueCannotPassForARecord(t *testing.T) {
	s := openLoaded(t, keptOptions(t))
	writeRange(t, s, 0, 1, 0, 10)
	g, outer, forged := s.active, recordOf(1, 0, 0), recordOf(2, 0, 10)
	start := g.dataSize
	sl := slot{kind: slotRecord, id: forged.id(), size: uint32(forged.size()), expires: never, number: 2}
	sl.offset = uint32(int(start) + slotSize + outer.size() + slotSize)
	outer.Value = append(forged.appendHead(sl.append(nil, g.serial^uint64(g.tail.start.salt)), g.serial, sl.offset), forged.Value...)
	must(t, s.Write(outer))
	o, data := cutTail(t, s)
	edit(t, data, func(b []byte) []byte {
		le.PutUint32(b[start+12:], uint32(headSize+len(outer.Key.Name)))
		le.PutUint32(b[start+slotSize+4:], 0)
		return b
	})
	wantRange(t, openLoaded(t, o), 0, 3, 0, 1)
}

func TestOnlyAnOpenSegmentIsOfVersion2(t *testing.T) {
	s := openLoaded(t, keptOptions(t))
	versions := func(dir string) []uint32 {
		d := readDirectory(t, dir)
		return []uint32{fileVersion(d[fileName(1, dataSuffix)]), fileVersion(d[fileName(1, summarySuffix)])}
	}
	writeRange(t, s, 0, 3, 0, 10)
	writeRange(t, s, 0, 1, 0, 10)
	o := snapshot(t, s)
	if got := versions(o.Dir); !slices.Equal(got, []uint32{1, 2}) {
		t.Fatalf("a kill leaves versions %v", got)
	}
	must(t, errors.Join(s.Yield(), openLoaded(t, o).Close()))
	for _, dir := range []string{s.options.Dir, o.Dir} {
		summary := readDirectory(t, dir)[fileName(1, summarySuffix)]
		if got := versions(dir); !slices.Equal(got, []uint32{1, 1}) || bytes.Contains(summary, replacedSlot[:]) {
			t.Errorf("versions %v are left, and %q", got, summary)
		}
	}
}
