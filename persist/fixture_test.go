package persist

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

// testdata/v1 is never written again: every release must be able to read it.
const fixtureDir = "testdata/v1"

// makeFixture returns a directory with two runs in it, the second killed before it had loaded the first.
func makeFixture(t *testing.T) string {
	s := fresh(t, MinLimit)
	text := func(name, value string) Record {
		return Record{Key: Key{Name: []byte(name)}, Expires: never, Value: []byte(value)}
	}
	must(t, s.Write(text("kept", "jam"), text("voided", "milk"), text("replaced", "old"), text("removed", "eggs"), text("empty", ""),
		Record{Key: Key{Space: 1, Name: []byte("kept")}, Note: Note{1, 15: 16}, Expires: 1000, Value: []byte("honey")}))
	s.Forget(Key{Name: []byte("voided")}.ID())
	must(t, s.Close())
	s, resume := openHeld(t, s.options)
	defer resume()
	s.Forget(Key{Name: []byte("removed")}.ID())
	must(t, s.Write(text("replaced", "new")))
	return snapshot(t, s).Dir
}

func TestTheVersion1FixtureOpens(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(fixtureDir)))
	s := openLoaded(t, Options{Dir: dir, Limit: MinLimit})
	for name, want := range map[string]string{"kept": "jam", "replaced": "new", "empty": ""} {
		if r, err := s.Read(Key{Name: []byte(name)}, 0, allocate); err != nil || string(r.Value) != want {
			t.Errorf("%s: %q, %v", name, r.Value, err)
		}
	}
	r, err := s.Read(Key{Space: 1, Name: []byte("kept")}, 999, allocate)
	if err != nil || string(r.Value) != "honey" || r.Note != (Note{1, 15: 16}) || r.Expires != 1000 {
		t.Errorf("%+v, %v", r, err)
	}
	if stats := s.Stats(); stats.Records != 4 || stats.Damaged != 0 {
		t.Errorf("%+v", stats)
	}
}

func TestWhatIsWrittenIsVersion1(t *testing.T) {
	dir, paths := makeFixture(t), files(t, fixtureDir, "")
	if len(paths) != 4 {
		t.Fatalf("the fixture has %v", paths)
	}
	for _, path := range paths {
		want, err := os.ReadFile(path)
		must(t, err)
		if got, err := os.ReadFile(filepath.Join(dir, filepath.Base(path))); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s has changed, which takes a new version: %v", path, err)
		}
	}
}

// testdata/v2 is a store that keeps, after a power cut. Its summary has lost the slots of "replaced", "marked" and "torn".
func TestTheVersion2FixtureOpens(t *testing.T) {
	o := keptOptions(t)
	must(t, os.CopyFS(o.Dir, os.DirFS("testdata/v2")))
	s := openLoaded(t, o)
	for range 2 {
		for name, want := range map[string]string{"kept": "jam", "replaced": "new", "marked": "honey", "empty": ""} {
			if r, err := s.Read(Key{Name: []byte(name)}, 0, allocate); err != nil || string(r.Value) != want {
				t.Errorf("%s: %q, %v", name, r.Value, err)
			}
		}
		if _, marks := s.Stat(Key{Name: []byte("marked")}.ID()); marks != Watched|5 || s.Stats().Records != 4 || s.Stats().Damaged != 0 {
			t.Errorf("marks %x, %+v", marks, s.Stats())
		}
		s = reopen(t, s)
	}
	check(t, s)
}
