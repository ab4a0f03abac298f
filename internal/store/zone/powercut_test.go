package zone

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"larder/internal/base/waker"
)

const sector = 512

// A platter knows what has been synced, and so what a power cut could leave. The zone syncs from
// one goroutine at a time, and changes no file meanwhile.
type platter struct {
	t               *testing.T
	dir             string
	random          *rand.Rand
	cutOne, failOne int // in so many syncs; failOne may be 0

	stable map[string][]byte
	listed map[string]bool

	mu       sync.Mutex
	possible map[string][][]byte // for each key, the last acknowledged value and those tried since
	cuts     []cut
}

// A cut is the directory after a power cut, and what may be found in it.
type cut struct {
	files    map[string][]byte
	possible map[string][][]byte
}

func (p *platter) read() map[string][]byte {
	files := map[string][]byte{}
	list, err := os.ReadDir(p.dir)
	for _, file := range list {
		b, failure := os.ReadFile(filepath.Join(p.dir, file.Name()))
		files[file.Name()], err = b, errors.Join(err, failure)
	}
	if err != nil {
		p.t.Error(err)
	}
	return files
}

func (p *platter) sync(f *os.File) error {
	if p.random.IntN(p.cutOne) == 0 {
		p.cutPower()
	}
	if f.Name() == p.dir {
		clear(p.listed)
		for file := range p.read() {
			p.listed[file] = true
		}
		return nil
	}
	file := filepath.Base(f.Name())
	b, err := os.ReadFile(f.Name())
	if p.failOne > 0 && p.random.IntN(p.failOne) == 0 {
		// The kernel gives up what it could not write.
		clear(b)
		copy(b, p.stable[file])
		return errors.Join(syscall.EIO, err, os.WriteFile(f.Name(), b, 0o600))
	}
	p.stable[file] = b
	return err
}

func (p *platter) cutPower() {
	now := p.read()
	p.mu.Lock()
	defer p.mu.Unlock()
	c := cut{map[string][]byte{}, maps.Clone(p.possible)}
	for _, file := range slices.Sorted(maps.Keys(p.listed)) {
		if _, there := now[file]; !there && p.random.IntN(2) == 0 {
			c.files[file] = p.stable[file]
		}
	}
	for _, file := range slices.Sorted(maps.Keys(now)) {
		if p.listed[file] || p.random.IntN(2) == 0 {
			c.files[file] = p.tear(p.stable[file], now[file])
		}
	}
	p.cuts = append(p.cuts, c)
}

// tear picks a length between two versions of a file, and each sector from either.
func (p *platter) tear(old, now []byte) []byte {
	least := min(len(old), len(now))
	b := make([]byte, least+p.random.IntN(2)*(max(len(old), len(now))-least))
	copy(b, old)
	for at := 0; at < min(len(b), len(now)); at += sector {
		if p.random.IntN(2) == 0 {
			copy(b[at:], now[at:min(at+sector, len(now))])
		}
	}
	return b
}

// change makes a write or, for nil, a delete.
func (p *platter) change(r *rig, key string, value []byte) {
	p.mu.Lock()
	if p.possible[key] == nil {
		p.possible[key] = [][]byte{nil}
	}
	p.possible[key] = append(slices.Clip(p.possible[key]), value)
	p.mu.Unlock()
	var err error
	if value == nil {
		err = r.delete(key)
	} else {
		err = r.set(key, value)
	}
	if err != nil {
		if p.failOne == 0 {
			p.t.Errorf("%s: %v", key, err)
		}
		r.disk.maintain(0)
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.possible[key] = [][]byte{value}
}

func (c cut) check(t *testing.T) {
	o := keeping(t, 1<<20)
	for file, b := range c.files {
		must(t, os.WriteFile(filepath.Join(o.Dir, file), b, 0o600))
	}
	r := openRig(t, o).awaitReady()
	for key, possible := range c.possible {
		got, err := r.get(key)
		if err != nil || !slices.ContainsFunc(possible, func(value []byte) bool { return bytes.Equal(got, value) }) {
			t.Fatalf("%s has %d bytes, which is none of the %d possible values: %v", key, len(got), len(possible), err)
		}
		r.Remove([]byte(key), nil)
	}
	r.wantEmpty()
	must(t, errors.Join(r.Close(), os.RemoveAll(o.Dir)))
}

func TestAcknowledgedChangesSurviveAPowerCut(t *testing.T) {
	for seed, failOne := range []int{0, 50} {
		o := keeping(t, 1<<20)
		p := &platter{
			t: t, dir: o.Dir, random: rand.New(rand.NewPCG(uint64(seed), 3)), cutOne: 60, failOne: failOne,
			stable: map[string][]byte{}, listed: map[string]bool{}, possible: map[string][][]byte{},
		}
		o.sync = p.sync
		opened, err := Open(o)
		must(t, err)
		z := (&rig{opened, t, waker.New()}).awaitReady()
		var running sync.WaitGroup
		for id := range users {
			r, random := &rig{z.Zone, t, waker.New()}, rand.New(rand.NewPCG(uint64(seed), uint64(id)))
			running.Go(func() {
				for i := range 200 {
					value := valueOf(random.Int(), 1+random.IntN(14_000))
					if i%4 == 3 {
						value = nil
					}
					p.change(r, fmt.Sprint(id, "/", random.IntN(1+random.IntN(25))), value)
				}
			})
		}
		running.Wait()
		if stats := z.Stats().Disk; stats.Carried == 0 || (stats.Failures == 0) != (failOne == 0) {
			t.Errorf("the run is too tame: %+v", stats)
		}
		_ = z.Close() // it may meet a failure too
		for _, c := range p.cuts {
			c.check(t)
		}
	}
}
