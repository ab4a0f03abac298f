package persist

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"
)

const modelKeys = 300

// A model is a map that the store must agree with. If lossy, the store may lack what the map has.
type model struct {
	t       *testing.T
	random  *rand.Rand
	store   *Store
	want    map[int]Record
	now     int64
	version int
	lossy   bool
}

func (m *model) write() {
	var records []Record
	for range 1 + m.random.IntN(8) {
		n := m.random.IntN(modelKeys)
		m.version++
		r := recordOf(n, m.version, m.random.IntN(1<<m.random.IntN(17)))
		if m.random.IntN(4) == 0 {
			r.Expires = m.now + m.random.Int64N(60_000)
		}
		m.want[n], records = r, append(records, r)
	}
	must(m.t, m.store.Write(records...))
}

func (m *model) read(n int) {
	complete := !m.store.Stats().Loading && !m.lossy
	value, found := get(m.t, m.store, n, m.now)
	r, wanted := m.want[n]
	wanted = wanted && r.Expires > m.now
	if found && (!wanted || !bytes.Equal(value, r.Value)) || !found && wanted && complete {
		m.t.Fatalf("key %d: found %v, wanted %v; %+v", n, found, wanted, m.store.Stats())
	}
}

// restart leaves the index loading.
func (m *model) restart(crash, damage bool) {
	o := m.store.options
	if damage {
		<-m.store.Loaded()
	}
	if crash {
		must(m.t, m.store.Flush())
		o = snapshot(m.t, m.store)
		defer os.RemoveAll(m.store.options.Dir) //nolint:errcheck // the test's own clean-up comes later
	}
	must(m.t, m.store.Close())
	if paths := files(m.t, o.Dir, ""); damage && len(paths) > 0 {
		m.damage(paths[m.random.IntN(len(paths))])
	}
	m.store = openLoading(m.t, o)
}

func (m *model) damage(path string) {
	if m.random.IntN(8) == 0 {
		must(m.t, os.Remove(path))
		return
	}
	edit(m.t, path, func(b []byte) []byte {
		at := m.random.IntN(len(b) + 1)
		switch span := b[at:min(at+1+m.random.IntN(300), len(b))]; m.random.IntN(4) {
		case 0:
			return b[:at]
		case 1:
			clear(span)
		case 2:
			copy(span, b[m.random.IntN(at+1)&^(slotSize-1):])
		default:
			copy(span, valueOf(at, 0, len(span)))
		}
		return b
	})
}

func (m *model) step(damage bool) {
	switch n, choice := m.random.IntN(modelKeys), m.random.IntN(200); {
	case choice < 60:
		m.write()
	case choice < 90:
		delete(m.want, n)
		m.store.Forget(keyOf(n).ID())
	case choice < 94:
		m.now += m.random.Int64N(15_000)
		m.store.Maintain(m.now)
		check(m.t, m.store)
	case choice < 97:
		m.restart(choice == 94, damage)
	default:
		m.read(n)
	}
}

func TestAgainstAMap(t *testing.T) {
	for name, c := range map[string]struct {
		limit         int64
		lossy, damage bool
	}{
		"roomy":   {limit: 64 << 20},
		"tight":   {limit: MinLimit, lossy: true},
		"damaged": {limit: 4 << 20, lossy: true, damage: true},
	} {
		for seed := range uint64(3) {
			t.Run(fmt.Sprint(name, seed), func(t *testing.T) {
				m := model{t: t, random: rand.New(rand.NewPCG(seed, 1)), store: fresh(t, c.limit), want: map[int]Record{}, lossy: c.lossy}
				for range 2500 {
					m.step(c.damage)
				}
				m.store = reopen(t, m.store)
				for n := range modelKeys {
					m.read(n)
				}
				if check(t, m.store); m.store.Stats().Records == 0 {
					t.Fatal("nothing is left")
				}
			})
		}
	}
}

func TestConcurrentUseStaysWithinTheLimit(t *testing.T) {
	s := fresh(t, MinLimit)
	var stop atomic.Bool
	var watchers, users sync.WaitGroup
	watchers.Go(func() {
		for !stop.Load() {
			s.Maintain(0)
			for range 100 {
				if size := s.Stats().Size; size > MinLimit {
					t.Errorf("%d bytes are in use", size)
				}
			}
		}
	})
	for user := range 4 {
		users.Go(func() {
			for i := range 1000 {
				n := user*100 + i*7%100
				r := recordOf(n, i, i*31%20_000)
				if err := s.Write(r); err != nil {
					t.Error(err)
				}
				if i%5 == 0 {
					s.Forget(r.Key.ID())
				}
				if got, err := s.Read(r.Key, 0, allocate); err == nil && (i%5 == 0 || !bytes.Equal(got.Value, r.Value)) {
					t.Errorf("key %d is wrong", n)
				}
			}
		})
	}
	users.Wait()
	stop.Store(true)
	watchers.Wait()
	if check(t, s); s.Stats().Damaged != 0 {
		t.Errorf("%+v", s.Stats())
	}
}
