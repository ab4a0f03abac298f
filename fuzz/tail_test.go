package fuzz

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"maps"
	"math"
	"os"
	"path/filepath"
	"testing"

	"larder/persist"
)

// FuzzTail opens a key-value segment with any checkpoint and any bytes after it. What is found must have
// been written, and must be found again once the store has written down what it restored.
func FuzzTail(f *testing.F) {
	data, errData := os.ReadFile("../persist/testdata/v2/" + segmentName + ".data")
	summary, errSummary := os.ReadFile("../persist/testdata/v2/" + segmentName + ".summary")
	if err := errors.Join(errData, errSummary); err != nil {
		f.Fatal(err)
	}
	f.Add(data, summary)
	f.Add(data, summary[:32])
	f.Add(data[:400], summary)
	f.Fuzz(func(t *testing.T, data, summary []byte) {
		if summary = bytes.Clone(summary); len(summary) >= 32 {
			copy(summary, "LARDER\r\n\x02\x00\x00\x00\x01")
			binary.LittleEndian.PutUint32(summary[28:], crc32.Checksum(summary[:28], crc32.MakeTable(crc32.Castagnoli)))
		}
		dir := t.TempDir()
		path := filepath.Join(dir, segmentName)
		if err := errors.Join(os.WriteFile(path+".data", data, 0o600), os.WriteFile(path+".summary", summary, 0o600)); err != nil {
			t.Fatal(err)
		}
		if first, second := tailValues(t, dir), tailValues(t, dir); !maps.Equal(first, second) {
			t.Fatalf("%q, and then %q", first, second)
		}
	})
}

func tailValues(t *testing.T, dir string) map[string]string {
	store, err := persist.Open(persist.Options{Dir: dir, Limit: 64 << 20, Keep: true, Sync: func(*os.File) error { return nil }})
	if err != nil {
		t.Skip(err) // the data file's header is another kind's
	}
	<-store.Loaded()
	found := map[string]string{}
	for _, name := range []string{"kept", "removed", "replaced", "empty", "marked", "torn"} {
		if r, err := store.Read(persist.Key{Name: []byte(name)}, 0, segmentRoom); err == nil {
			found[name] = string(r.Value)
		}
	}
	written := map[string]bool{"jam": true, "eggs": true, "old": true, "new": true, "": true, "honey": true, "butter": true}
	for name, value := range found {
		if !written[value] {
			t.Errorf("%s is %q", name, value)
		}
	}
	if err := errors.Join(store.Write(persist.Record{Key: persist.Key{Name: []byte("next")}, Expires: math.MaxInt64}), store.Close()); err != nil {
		t.Fatal(err)
	}
	return found
}
