package persist

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

const never = math.MaxInt64

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// openLoading does not wait for the index.
func openLoading(t testing.TB, o Options) *Store {
	t.Helper()
	s, err := Open(o)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func openLoaded(t testing.TB, o Options) *Store {
	t.Helper()
	s := openLoading(t, o)
	<-s.Loaded()
	return s
}

func fresh(t testing.TB, limit int64) *Store {
	return openLoaded(t, Options{Dir: t.TempDir(), Limit: limit})
}

func reopen(t testing.TB, s *Store) *Store {
	t.Helper()
	must(t, s.Close())
	return openLoaded(t, s.options)
}

func keyOf(n int) Key { return Key{Name: fmt.Append(nil, "key-", n)} }

// valueOf makes bytes that no other key or version has.
func valueOf(n, version, size int) []byte {
	var seed [32]byte
	le.PutUint64(seed[:], uint64(n))
	le.PutUint64(seed[8:], uint64(version))
	value := make([]byte, size)
	_, _ = rand.NewChaCha8(seed).Read(value)
	return value
}

func recordOf(n, version, size int) Record {
	return Record{Key: keyOf(n), Expires: never, Value: valueOf(n, version, size)}
}

func writeRange(t testing.TB, s *Store, from, to, version, size int) {
	t.Helper()
	var records []Record
	for n := from; n < to; n++ {
		records = append(records, recordOf(n, version, size))
	}
	must(t, s.Write(records...))
}

func allocate(size int) ([]byte, error) { return make([]byte, size), nil }

func get(t testing.TB, s *Store, n int, now int64) ([]byte, bool) {
	t.Helper()
	r, err := s.Read(keyOf(n), now, allocate)
	if !errors.Is(err, ErrNotFound) {
		must(t, err)
	}
	return r.Value, err == nil
}

// countRange returns how many keys are found, and fails if one has another version.
func countRange(t testing.TB, s *Store, from, to, version int) (found int) {
	t.Helper()
	for n := from; n < to; n++ {
		if value, ok := get(t, s, n, 0); ok {
			if found++; !bytes.Equal(value, valueOf(n, version, len(value))) {
				t.Fatalf("key %d does not have version %d", n, version)
			}
		}
	}
	return found
}

func wantRange(t testing.TB, s *Store, from, to, version, want int) {
	t.Helper()
	if found := countRange(t, s, from, to, version); found != want {
		t.Fatalf("found %d of the keys from %d to %d, want %d; %+v", found, from, to, want, s.Stats())
	}
}

func files(t testing.TB, dir, suffix string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, namePrefix+"*"+suffix))
	must(t, err)
	return paths
}

func diskUsage(t testing.TB, dir string) (size int64) {
	for _, path := range files(t, dir, "") {
		if info, err := os.Stat(path); err == nil {
			size += info.Size()
		}
	}
	return size
}

func edit(t testing.TB, path string, change func([]byte) []byte) {
	t.Helper()
	b, err := os.ReadFile(path)
	must(t, err)
	must(t, os.WriteFile(path, change(b), 0o600))
}

// snapshot copies the directory as a killed process would leave it.
func snapshot(t testing.TB, s *Store) Options {
	t.Helper()
	s.writing.Lock()
	defer s.writing.Unlock()
	o := s.options
	o.Dir = t.TempDir()
	must(t, os.CopyFS(o.Dir, os.DirFS(s.options.Dir)))
	return o
}

// check fails if the store's sums disagree with its index or its files.
func check(t testing.TB, s *Store) {
	t.Helper()
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if size := diskUsage(t, s.options.Dir); size != s.size.Load() || size > s.options.Limit {
		t.Fatalf("the files have %d bytes, the store counts %d, the limit is %d", size, s.size.Load(), s.options.Limit)
	}
	live, held, count, protected := map[uint32]int64{}, map[uint32]int64{}, 0, int64(0)
	for l := link(1); l <= s.index.fresh; l++ {
		if e := s.index.at(l); e.handle() != 0 {
			if count++; s.index.find(e.id) != e || s.handles[e.handle()] == nil {
				t.Fatalf("entry %+v is astray", e)
			}
			if s.isHeld(e.id) {
				held[e.handle()] += e.cost()
			}
			if live[e.handle()] += e.cost(); e.place&flagProtected != 0 {
				protected += e.cost()
			}
		}
	}
	for _, g := range s.segments {
		if s.active != nil && g.serial > s.active.serial {
			t.Fatalf("new records go to segment %d, where those of %d would hide them", s.active.serial, g.serial)
		}
		if g.live != live[g.handle] || g.held != held[g.handle] {
			t.Fatalf("segment %d counts %d live and %d held bytes, and has %d and %d", g.serial, g.live, g.held, live[g.handle], held[g.handle])
		}
	}
	if count != s.index.count || protected != s.protected {
		t.Fatalf("%d entries counted as %d, %d protected bytes as %d", count, s.index.count, protected, s.protected)
	}
}
