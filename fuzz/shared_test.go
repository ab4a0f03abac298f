package fuzz

import (
	"bytes"
	"testing"

	"larder/internal/store/shared"
)

// FuzzSharedItem holds that only what would be written so is read.
func FuzzSharedItem(f *testing.F) {
	seed := shared.Item{Name: []byte("Kkey"), Expires: 1, Value: []byte("value")}
	f.Add(seed.Name, append(seed.AppendPrefix(nil), seed.Value...))
	f.Fuzz(func(t *testing.T, name, stored []byte) {
		it := shared.Item{Name: name}
		if it.Read(bytes.NewReader(stored), int64(len(stored))) == nil && !bytes.Equal(append(it.AppendPrefix(nil), it.Value...), stored) {
			t.Fatalf("%x is read as %+v", stored, it)
		}
		it = shared.Item{Name: name[:min(len(name), 600)], Value: stored[:min(len(stored), shared.MaxValue)]}
		written, again := append(it.AppendPrefix(nil), it.Value...), shared.Item{Name: it.Name}
		if err := again.Read(bytes.NewReader(written), int64(len(written))); err != nil || !bytes.Equal(again.Value, it.Value) {
			t.Fatalf("%x is read back as %x, %v", it.Value, again.Value, err)
		}
	})
}
