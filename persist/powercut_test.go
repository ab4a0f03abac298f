package persist

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// sector is smaller than any disk's, so that more writes are torn.
const sector = 128

type directory map[string][]byte

func readDirectory(t *testing.T, dir string) directory {
	d := directory{}
	for _, path := range files(t, dir, "") {
		b, err := os.ReadFile(path)
		must(t, err)
		d[filepath.Base(path)] = b
	}
	return d
}

func (d directory) write(t *testing.T, dir string) {
	for _, path := range files(t, dir, "") {
		must(t, os.Remove(path))
	}
	for name, b := range d {
		must(t, os.WriteFile(filepath.Join(dir, name), b, 0o600))
	}
}

// A history is what a power cut has to choose from, and what may be found after it.
type history struct {
	versions map[string][][]byte // of each file: the one last synced, and all seen since
	listed   directory           // at the directory's last sync
	now      directory
	possible map[int][][]byte // for each key, the last acknowledged value and those tried since; nil is none
}

func (h history) clone() history {
	return history{maps.Clone(h.versions), h.listed, h.now, maps.Clone(h.possible)}
}

// cut takes each file's length, and each of its sectors, from any of its versions.
func (h history) cut(random *rand.Rand) directory {
	d, bias := directory{}, random.IntN(4)
	for _, name := range slices.Sorted(maps.Keys(h.versions)) {
		versions := h.versions[name]
		pick := func() []byte {
			if n := len(versions); bias > 1 || random.IntN(16) == 0 {
				return versions[random.IntN(n)]
			}
			return versions[bias*(len(versions)-1)]
		}
		_, listed := h.listed[name]
		if _, there := h.now[name]; !listed && !there || listed != there && random.IntN(2) == 0 {
			continue
		}
		b := make([]byte, len(pick()))
		for at := 0; at < len(b); at += sector {
			if v := pick(); at < len(v) {
				copy(b[at:min(at+sector, len(b))], v[at:])
			} else if at < len(versions[0]) {
				copy(b[at:min(at+sector, len(b))], versions[0][at:])
			}
		}
		d[name] = b
	}
	return d
}

// A powerRig runs a store, and cuts the power before each sync and after each change.
type powerRig struct {
	history
	t          *testing.T
	random     *rand.Rand
	dir, spare string
	failOne    int       // in so many syncs, if not 0
	points     []history // of this run
}

func (p *powerRig) point() {
	p.now = readDirectory(p.t, p.dir)
	for name, b := range p.now {
		if p.versions[name] == nil {
			p.versions[name] = [][]byte{nil}
		}
		if v := p.versions[name]; !bytes.Equal(v[len(v)-1], b) {
			p.versions[name] = append(slices.Clip(v), b)
		}
	}
	p.points = append(p.points, p.clone())
}

func (p *powerRig) sync(f *os.File) error {
	p.point()
	switch name := filepath.Base(f.Name()); {
	case f.Name() == p.dir:
		p.listed = p.now
	case p.failOne > 0 && p.random.IntN(p.failOne) == 0:
		b := make([]byte, len(p.now[name])) // the kernel gives up what it could not write
		copy(b, p.versions[name][0])
		return errors.Join(syscall.EIO, os.WriteFile(f.Name(), b, 0o600))
	default:
		p.versions[name] = [][]byte{p.now[name]}
	}
	return nil
}

// change writes or deletes a few keys. The low keys change often, and the others are left to compaction.
func (p *powerRig) change(s *Store) {
	values, deleting := map[int][]byte{}, p.random.IntN(5) == 0
	var records []Record
	var ids []ID
	for range 1 + p.random.IntN(5) {
		n := p.random.IntN(3 + 20*(p.random.IntN(8)/7))
		r := recordOf(n, p.random.Int(), 1+p.random.IntN(1<<p.random.IntN(15)))
		if records, ids = append(records, r), append(ids, r.Key.ID()); deleting {
			r.Value = nil
		}
		values[n], p.possible[n] = r.Value, append(slices.Clip(p.possible[n]), r.Value)
	}
	var err error
	if deleting {
		err = s.Delete(ids...)
	} else {
		err = s.Write(records...)
	}
	if p.failOne == 0 {
		must(p.t, err)
	}
	for n, value := range values {
		if err == nil {
			p.possible[n] = [][]byte{value}
		}
	}
	if p.point(); err != nil || p.random.IntN(8) == 0 {
		s.Maintain(0)
	}
}

// verify returns what it has found.
func (p *powerRig) verify(d directory, possible map[int][][]byte) map[int][][]byte {
	d.write(p.t, p.spare)
	s, err := Open(Options{Dir: p.spare, Limit: MinLimit, Keep: true, Sync: skipSync})
	must(p.t, err)
	<-s.Loaded()
	found := map[int][][]byte{}
	for n, values := range possible {
		got, _ := get(p.t, s, n, 0)
		if found[n] = [][]byte{got}; !slices.ContainsFunc(values, func(v []byte) bool { return bytes.Equal(v, got) }) {
			p.t.Fatalf("key %d has %d bytes, which is none of its %d possible values", n, len(got), len(values))
		}
	}
	if damaged := s.Stats().Damaged; damaged != 0 && p.failOne == 0 {
		p.t.Fatalf("%d records count as damaged", damaged)
	}
	must(p.t, s.Close())
	return found
}

// run ends by a kill or a power cut at one of its last points, from which the next run starts.
func (p *powerRig) run() (carried int64) {
	s := openLoaded(p.t, Options{Dir: p.dir, Limit: MinLimit, Keep: true, Sync: p.sync})
	for range 1 + p.random.IntN(40) {
		p.change(s)
	}
	_ = s.Close() // it may meet a failure too
	for _, h := range p.points {
		p.verify(h.cut(p.random), h.possible)
	}
	p.history, p.points = p.points[max(len(p.points)-1-p.random.IntN(12), 0)], nil
	if p.failOne > 0 || p.random.IntN(2) == 0 {
		d := p.cut(p.random)
		p.history = history{map[string][][]byte{}, d, d, p.verify(d, p.possible)}
		for name, b := range d {
			p.versions[name] = [][]byte{b}
		}
	}
	p.now.write(p.t, p.dir)
	return s.Stats().Carried
}

func TestAPowerCutAtAnyPointLosesNothingAndRevivesNothing(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			p := &powerRig{t: t, random: rand.New(rand.NewPCG(seed, 1)), dir: t.TempDir(), spare: t.TempDir(), failOne: int(seed%2) * 15}
			p.versions, p.possible = map[string][][]byte{}, map[int][][]byte{}
			for n := range 23 {
				p.possible[n] = [][]byte{nil}
			}
			for runs, carried := 0, int64(0); runs < 5 || carried == 0; runs++ {
				carried += p.run()
			}
		})
	}
}
