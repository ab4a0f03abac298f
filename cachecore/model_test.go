package cachecore

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
)

// A model drives a store with random operations beside a plain map.
type model struct {
	t      *testing.T
	store  *Store
	rng    *rand.Rand
	noise  []byte
	prefix string
	// roomy says that nothing is ever evicted, so that the store must agree with the map exactly.
	roomy   bool
	maxSize int
	now     int64
	values  map[string]modelValue
	held    []heldEntry
}

type modelValue struct {
	data    []byte
	expires int64
	parts   [][]byte
}

type heldEntry struct {
	Entry
	want []byte
}

func newModel(t *testing.T, s *Store, seed uint64, roomy bool) *model {
	m := &model{
		t: t, store: s, rng: rand.New(rand.NewPCG(seed, 1)), prefix: fmt.Sprint(seed, "/"),
		roomy: roomy, maxSize: s.PartSize(), values: map[string]modelValue{}, noise: make([]byte, 2*s.PartSize()),
	}
	_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(m.noise)
	return m
}

func (m *model) data() []byte {
	size := m.rng.IntN(1 + m.maxSize>>m.rng.IntN(8))
	return m.noise[m.rng.IntN(m.store.PartSize()):][:size]
}

func (m *model) step() {
	key := fmt.Sprint(m.prefix, m.rng.IntN(600))
	switch n := m.rng.IntN(1000); {
	case n < 400:
		m.put(key)
	case n < 900:
		m.get(key)
	case n < 950:
		_, want := m.values[key]
		if m.store.Delete([]byte(key)) && !want {
			m.t.Errorf("deleted %s, which was not there", key)
		}
		delete(m.values, key)
	case n < 998:
		m.release(m.rng.IntN(12))
	default:
		m.maxSize = m.store.PartSize() >> m.rng.IntN(7) // the traffic changes
	}
}

func (m *model) write(e Entry, err error, data []byte, expires int64) bool {
	if err != nil {
		if m.roomy || !errors.Is(err, ErrFull) {
			m.t.Errorf("reserve: %v", err)
		}
		return false
	}
	e.Publish(copy(e.Bytes(), data), expires)
	e.Release()
	return true
}

func (m *model) put(key string) {
	v := modelValue{data: m.data(), expires: Never}
	if m.rng.IntN(4) == 0 {
		v.expires = m.now + m.rng.Int64N(20)
	}
	body := m.store.NewBody([]byte(key))
	for number := range max(m.rng.IntN(20)-15, 0) {
		data := m.data()
		e, err := m.store.ReservePart(body, number, m.store.PartSize())
		m.write(e, err, data, Never)
		v.parts = append(v.parts, data)
	}
	e, err := m.store.Reserve([]byte(key), len(v.data)+m.rng.IntN(100))
	if err == nil {
		e.Own(body, len(v.parts))
	} else {
		m.store.DeleteParts(body, len(v.parts))
	}
	if m.write(e, err, v.data, v.expires) {
		m.values[key] = v
	}
}

func (m *model) get(key string) {
	v, want := m.values[key]
	want = want && v.expires > m.now
	e, found := m.store.Get([]byte(key), m.now)
	if found && !want || m.roomy && want && !found {
		m.t.Errorf("%s: found %v, want %v", key, found, want)
	}
	if !found {
		return
	}
	m.held = append(m.held, heldEntry{e, v.data})
	for number, data := range v.parts {
		if part, ok := m.store.Part(e.Body(), number); ok {
			m.held = append(m.held, heldEntry{part, data})
		} else if m.roomy {
			m.t.Errorf("%s: part %d is lost", key, number)
		}
	}
	m.release(12)
}

// release lets go of pinned entries until keep are left. Whatever has happened since, their bytes must be intact.
func (m *model) release(keep int) {
	for len(m.held) > keep {
		i, last := m.rng.IntN(len(m.held)), len(m.held)-1
		if h := m.held[i]; !bytes.Equal(h.Bytes(), h.want) {
			m.t.Errorf("%q: wrong bytes", h.Key())
		}
		m.held[i].Release()
		m.held[i], m.held = m.held[last], m.held[:last]
	}
}

func (m *model) empty() {
	m.release(0)
	for key := range m.values {
		m.store.Delete([]byte(key))
	}
}

func TestStoreAgreesWithAMap(t *testing.T) {
	for seed, memory := range []int64{64 << 20, 16 << 20, 1 << 20, 256 << 10, 128 << 10, 64 << 10} {
		t.Run(fmt.Sprint(memory), func(t *testing.T) {
			s := open(t, memory, 16<<10)
			m := newModel(t, s, uint64(seed), memory >= 16<<20)
			for i := 0; i < 40_000 && !t.Failed(); i++ {
				if m.step(); i%200 == 0 {
					m.now++
					s.Sweep(m.now)
					check(t, s)
				}
			}
			m.empty()
			wantEmpty(t, s)
		})
	}
}

func TestConcurrentUsersAgreeWithTheirMaps(t *testing.T) {
	for _, memory := range []int64{1 << 20, 8 << 20} {
		s := open(t, memory, 32<<10)
		var users sync.WaitGroup
		for seed := range uint64(6) {
			users.Go(func() {
				m := newModel(t, s, seed, false)
				for i := 0; i < 20_000 && !t.Failed(); i++ {
					if m.step(); i%500 == 0 {
						s.Sweep(0)
					}
				}
				m.empty()
			})
		}
		users.Wait()
		wantEmpty(t, s)
	}
}

func TestReadersOfOneKeyNeverSeeAMix(t *testing.T) {
	s := open(t, 256<<10, 16<<10)
	var users sync.WaitGroup
	for user := range 6 {
		users.Go(func() {
			for i := range 10_000 {
				key := fmt.Append(nil, i%40)
				if e, ok := s.Get(key, 0); ok {
					if b := e.Bytes(); bytes.Count(b, b[:1]) != len(b) || len(b) != 1+int(b[0])*50 {
						t.Error("mixed value")
					}
					e.Release()
				}
				fill := byte(i*7 + user)
				if e, err := s.Reserve(key, 1+int(fill)*50); err == nil {
					e.Publish(copy(e.Bytes(), bytes.Repeat([]byte{fill}, len(e.Bytes()))), Never)
					e.Release()
				}
			}
		})
	}
	users.Wait()
	check(t, s)
}
