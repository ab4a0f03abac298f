package e2e

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A witness is the only client of some keys, and so knows what the server has promised about them. Its
// methods return an error when the server is gone, and fail the test for a wrong answer.
type witness interface {
	verify(p *larder) error
	act(p *larder) error
}

// A valueWitness knows the stamps that each key may have: the acknowledged one, and any that a kill left in doubt.
type valueWitness struct {
	name         string
	random       *rand.Rand
	possible     [8][]int
	acknowledged *atomic.Int64
	stamp        int
	onlyWrites   bool
}

func newValueWitnesses(n uint64, acknowledged *atomic.Int64) (witnesses []witness) {
	for i := range n {
		w := &valueWitness{name: fmt.Sprint(i), random: rand.New(rand.NewPCG(1, i)), acknowledged: acknowledged}
		for key := range w.possible {
			w.possible[key] = []int{0}
		}
		witnesses = append(witnesses, w)
	}
	return witnesses
}

func (w *valueWitness) target(key int) string { return fmt.Sprint("/kv/", w.name, "/", key) }

func (w *valueWitness) verify(p *larder) error {
	for key, possible := range w.possible {
		r, err := p.try(http.MethodGet, w.target(key), "")
		if err != nil {
			return err
		}
		got, err := stampOf(r, roomSizes)
		if err != nil || !slices.Contains(possible, got) {
			p.t.Errorf("%s has value %d (%v), want one of %v, where 0 is none", w.target(key), got, err, possible)
		}
		w.possible[key] = []int{got}
	}
	return nil
}

func (w *valueWitness) act(p *larder) error {
	// High keys seldom change, and so live through compactions.
	key := w.random.IntN(1 + w.random.IntN(len(w.possible)))
	method, target, body, stamp, fields := http.MethodDelete, w.target(key), "", 0, []string(nil)
	switch choice := w.random.IntN(12); {
	case choice == 0 && !w.onlyWrites:
		target, fields = "/larder", []string{"mode: nosql", "nuster-host: *", "path: " + target}
	case choice > 2 || w.onlyWrites:
		w.stamp++
		method, body, stamp = http.MethodPut, stamped(w.stamp, roomSizes), w.stamp
	}
	w.possible[key] = append(w.possible[key], stamp)
	r, err := p.try(method, target, body, fields...)
	if err == nil {
		r.wantStatus(http.StatusOK)
		w.possible[key] = []int{stamp}
		w.acknowledged.Add(1)
	}
	return err
}

// A purgeWitness watches objects that the origin stamps with the number of the fetch.
type purgeWitness struct {
	name                        string
	random                      *rand.Rand
	purgedUpTo                  [6]int
	fetches, acknowledged, hits *atomic.Int64
}

func (w *purgeWitness) target(key int) string { return fmt.Sprint("/", w.name, "/", key) }

func (w *purgeWitness) fetch(p *larder, key int, fields ...string) (found bool, err error) {
	r, err := p.try(http.MethodGet, w.target(key), "", fields...)
	if err != nil || len(fields) > 0 && r.StatusCode == http.StatusGatewayTimeout {
		return false, err
	}
	if got, err := stampOf(r, roomSizes); err != nil || got <= w.purgedUpTo[key] {
		p.t.Errorf("%s is from fetch %d (%v), and was purged after fetch %d", w.target(key), got, err, w.purgedUpTo[key])
	}
	return true, nil
}

// verify stores nothing, which would hide an object that has come back. A bulk purge waits for the index.
func (w *purgeWitness) verify(p *larder) error {
	_, err := p.try(http.MethodDelete, "/larder", "", "tag: unused")
	for key := 0; key < len(w.purgedUpTo) && err == nil; key++ {
		var found bool
		if found, err = w.fetch(p, key, "Cache-Control: only-if-cached"); found {
			w.hits.Add(1)
		}
	}
	return err
}

func (w *purgeWitness) act(p *larder) error {
	key := w.random.IntN(len(w.purgedUpTo))
	if w.random.IntN(3) > 0 {
		_, err := w.fetch(p, key)
		return err
	}
	method, target, fields := "PURGE", w.target(key), []string(nil)
	if selector := []string{"", "", "tag: ", "prefix: ", "glob: ", "path: ", "regex: ^"}[w.random.IntN(7)]; selector != "" {
		method, target, fields = http.MethodDelete, "/larder", []string{selector + target, "nuster-host: *"}
	}
	before := int(w.fetches.Load())
	r, err := p.try(method, target, "", fields...)
	if err != nil {
		return err
	}
	if method != "PURGE" || r.StatusCode != http.StatusNotFound {
		r.wantStatus(http.StatusOK)
	}
	w.purgedUpTo[key] = before
	w.acknowledged.Add(1)
	return nil
}

// killUnderLoad lets the witnesses act, and kills the server a moment after a random number of answers: a pause
// alone would see little work on a slow disk. A hasty round does not verify, so that changes and kills also meet
// a server that is still loading its index.
func (p *larder) killUnderLoad(witnesses []witness, random *rand.Rand) {
	hasty, answers := random.IntN(5) == 0, make(chan struct{}, 1)
	var verified, ended sync.WaitGroup
	var killed atomic.Bool
	for _, w := range witnesses {
		verified.Add(1)
		ended.Go(func() {
			var err error
			if !hasty {
				err = w.verify(p)
			}
			for verified.Done(); err == nil; {
				err = w.act(p)
				select {
				case answers <- struct{}{}:
				default:
				}
			}
			if !killed.Load() {
				p.t.Errorf("before the kill: %v", err)
			}
		})
	}
	verified.Wait()
	for range random.IntN(40) {
		receive(p.t, "an answer", answers)
	}
	time.Sleep(time.Duration(random.IntN(2000)) * time.Microsecond)
	killed.Store(true)
	p.kill()
	ended.Wait()
	p.client.CloseIdleConnections()
}

// After each kill the summaries are cut back to their checkpoints, as a power cut may do.
func TestAKillAndTheLossOfUnsyncedSlotsLoseNoWrite(t *testing.T) {
	t.Parallel()
	s, random := durableValues(t), rand.New(rand.NewPCG(5, 6))
	s.disk = 256 * mib
	var writes atomic.Int64
	witnesses, lost := newValueWitnesses(16, &writes), 0
	for _, w := range witnesses {
		w.(*valueWitness).onlyWrites = true
	}
	for round := 0; round < 20 && !t.Failed(); round++ {
		s.start().killUnderLoad(witnesses, random)
		for path, data := range s.contents() {
			if len(data) >= slotSize && data[8] == 2 {
				synced := (1 + int(binary.LittleEndian.Uint32([]byte(data[16:20])))) * slotSize
				lost += len(data) - synced
				noError(t, os.Truncate(path, int64(synced)))
			}
		}
	}
	p := s.start()
	for _, w := range witnesses {
		noError(t, w.verify(p))
	}
	if lost == 0 {
		t.Errorf("none of %d writes has lost its slot", writes.Load())
	}
}

func TestRandomKillsLoseNoWriteAndUndoNoPurge(t *testing.T) {
	t.Parallel()
	kills := 200
	if raceEnabled {
		kills = 20
	}
	var fetches, writes, purges, hits atomic.Int64
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		body := stamped(int(fetches.Add(1)), roomSizes)
		reply(body, hourFresh, "Surrogate-Key: "+r.URL.Path, "Content-Length: "+strconv.Itoa(len(body)))(w, r)
	})
	values, cache := durableValues(t), newDiskSite(t, o)
	values.route, cache.rule, cache.part = "if = '{ path_beg /kv/ }'", writeThrough, valuePart
	config := strings.Join([]string{values.config(), cache.config()}, "\n")

	witnesses := newValueWitnesses(4, &writes)
	for i := range uint64(2) {
		witnesses = append(witnesses, &purgeWitness{
			name: fmt.Sprint(i), random: rand.New(rand.NewPCG(2, i)), fetches: &fetches, acknowledged: &purges, hits: &hits,
		})
	}
	random := rand.New(rand.NewPCG(3, 4))
	for round := 0; round < kills && !t.Failed(); round++ {
		start(t, config).killUnderLoad(witnesses, random)
	}
	p := start(t, config)
	for _, w := range witnesses {
		noError(t, w.verify(p))
	}
	t.Logf("%d writes and %d purges were acknowledged, and %d objects found after a kill", writes.Load(), purges.Load(), hits.Load())
	if min(writes.Load(), purges.Load(), hits.Load()) < int64(kills/10) {
		t.Error("the load was too light to show anything")
	}
}
