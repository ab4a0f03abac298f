package fuzz

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"os"
	"path/filepath"
	"testing"

	"larder/persist"
)

const segmentName = "larder-0000000000000001"

// segmentReseal gives every slot a valid checksum, as docs/storage.md defines it, so that
// the fuzzer gets past that check to the ones behind it.
func segmentReseal(summary []byte) []byte {
	summary = bytes.Clone(summary)
	for n := 0; (n+2)*32 <= len(summary); n++ {
		slot := summary[(n+1)*32:]
		sum := crc32.Checksum(slot[:28], crc32.MakeTable(crc32.Castagnoli))
		binary.LittleEndian.PutUint32(slot[28:], sum^0x9e3779b1^uint32(n))
	}
	return summary
}

func segmentRoom(size int) ([]byte, error) { return make([]byte, size), nil }

// FuzzSegment opens a segment made of any bytes. Whatever is found in it must be what was written,
// and the store must go on working.
func FuzzSegment(f *testing.F) {
	seed := func(suffix string) []byte {
		b, err := os.ReadFile(filepath.Join("../persist/testdata/v1", segmentName+suffix))
		if err != nil {
			f.Fatal(err)
		}
		return b
	}
	data, summary := seed(".data"), seed(".summary")
	f.Add(data, summary, false)
	f.Add(data, summary, true)
	f.Add(data[:100], summary[:100], false)
	f.Add([]byte{}, []byte{}, false)
	f.Fuzz(func(t *testing.T, data, summary []byte, reseal bool) {
		if reseal {
			summary = segmentReseal(summary)
		}
		dir := t.TempDir()
		path := filepath.Join(dir, segmentName)
		if err := errors.Join(os.WriteFile(path+".data", data, 0o600), os.WriteFile(path+".summary", summary, 0o600)); err != nil {
			t.Fatal(err)
		}
		judge := func(persist.Key, persist.Note) persist.Worth { return persist.Hot }
		store, err := persist.Open(persist.Options{Dir: dir, Limit: persist.MinLimit, Judge: judge})
		if errors.Is(err, persist.ErrNewerFormat) {
			return
		} else if err != nil {
			t.Fatal(err)
		}
		defer store.Close()
		<-store.Loaded()
		segmentExercise(t, store)
	})
}

// segmentExercise reads, and writes until the segment has been carried forward.
func segmentExercise(t *testing.T, store *persist.Store) {
	written := map[string]string{"kept": "jam", "voided": "milk", "replaced": "old", "removed": "eggs", "empty": ""}
	filler := persist.Record{Key: persist.Key{Name: []byte("filler")}, Expires: math.MaxInt64, Value: make([]byte, 300<<10)}
	for round := range 4 {
		if err := store.Write(filler); err != nil {
			t.Fatal(err)
		}
		if round%3 != 0 {
			continue
		}
		for name, want := range written {
			r, err := store.Read(persist.Key{Name: []byte(name)}, 0, segmentRoom)
			if !errors.Is(err, persist.ErrNotFound) && (err != nil || string(r.Value) != want) {
				t.Fatalf("%s: %q, %v", name, r.Value, err)
			}
		}
	}
	store.Maintain(2000)
	if stats := store.Stats(); stats.Size > stats.Limit || stats.Failures != 0 || !store.Has(filler.Key.ID()) {
		t.Fatalf("%+v", stats)
	}
}
