package zone

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"larder/internal/base/waker"
)

// A user changes keys of its own, and knows what each must be. Others read them meanwhile.
type user struct {
	*rig
	id     int
	random *rand.Rand
	want   map[string]wanted
}

type wanted struct {
	value   []byte
	durable bool
}

const users = 4

func (u *user) key(owner int) name { return keyed(fmt.Sprint(owner, "/", u.random.IntN(40))) }

func (u *user) step() {
	n := u.key(u.id)
	switch choice := u.random.IntN(20); {
	case choice < 5:
		place := []Place{both, both, diskOnly, memoryOnly}[u.random.IntN(4)]
		value := valueOf(u.random.Int(), u.random.IntN(1<<u.random.IntN(16)))
		w := u.queue(n, value, place)
		u.want[string(n.key)] = wanted{value, w != nil && place.Disk != DiskOff}
		if choice == 0 {
			u.await(w)
		}
	case choice < 7:
		u.Remove(n.key, nil)
		delete(u.want, string(n.key))
	case choice < 12:
		if e, found := u.find(u.key(u.random.IntN(users)), 0, choice < 9); found {
			u.Rewrite(e, never, both)
			e.Release()
		}
	case choice < 13:
		if l := u.Load(u.key(u.random.IntN(users)).key, 0, true, u.waker); l != nil {
			l.Cancel()
		}
	default:
		u.verify(n)
	}
}

func (u *user) verify(n name) {
	e, found := u.find(n, 0, u.random.IntN(2) == 0)
	defer e.Release()
	want, known := u.want[string(n.key)]
	if found && (!known || !bytes.Equal(e.Bytes(), want.value)) || !found && want.durable {
		u.t.Errorf("%s: found %v, known %v; %+v", n.key, found, known, u.Stats())
	}
}

func TestAgainstAMap(t *testing.T) {
	r := openRig(t, small(t))
	var all []*user
	for id := range users {
		all = append(all, &user{id: id, random: rand.New(rand.NewPCG(uint64(id), 1)), want: map[string]wanted{}})
	}
	for range 6 {
		var running sync.WaitGroup
		for _, u := range all {
			u.rig = &rig{r.Zone, t, waker.New()}
			running.Go(func() {
				for i := 0; i < 3000 && !t.Failed(); i++ {
					u.step()
				}
			})
		}
		running.Wait()
		for i := range users * 40 {
			r.memory.Delete(fmt.Append(nil, i/40, "/", i%40))
		}
		r.wantNoPins()
		r = r.reopen()
	}
}
