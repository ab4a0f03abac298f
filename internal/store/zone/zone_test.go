package zone

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"larder/persist"
)

func TestAZoneWithoutADisk(t *testing.T) {
	r := openRig(t, Options{Memory: 1 << 20, PartSize: 4 << 10})
	k := keyed("k")
	if r.queue(k, []byte("a"), memoryOnly) != nil || r.Busy(DiskBehind, r.waker) || r.Largest(both) != 512<<10 {
		t.Error("it acts as if it had one")
	}
	r.want(k, []byte("a"))
	r.put(k, []byte("b"), Place{})
	r.want(k, nil)
}

func TestAnObjectOutlivesARestartAndAChangeOfPartSize(t *testing.T) {
	r := openRig(t, small(t))
	k := keyed("k")
	body := r.memory.NewBody(k.key)
	for number := range 3 {
		r.queue(name{body: body, number: number}, valueOf(number, 16<<10), both)
	}
	head := r.filled(k, []byte("head"))
	head.Own(body, 4)
	r.Put(head, 4, 100, 200, both, nil)
	head.Release()
	if _, err := Open(r.options); !errors.Is(err, persist.ErrLocked) {
		t.Errorf("a second zone: %v", err)
	}
	r.options.PartSize = 4 << 10
	r = r.reopen()

	e, found := r.find(k, 150, true)
	if !found || string(e.Bytes()) != "head" || e.Expires() != 200 || e.Body() != body || e.Number() != 4 || !e.Current() {
		t.Fatalf("found %v", found)
	}
	e.Release()
	for number := range 3 {
		r.want(name{body: body, number: number}, valueOf(number, 16<<10))
	}
	if !r.HasPart(body, 2) || r.HasPart(body, 3) || r.Stats().Memory.Entries != 1 || r.Largest(both) != 32<<20 {
		t.Errorf("%+v", r.Stats())
	}
	if _, found := r.find(k, 200, true); found {
		t.Error("found after its expiry")
	}
}

func TestWhatIsQueuedIsFoundAndCanBeTakenBack(t *testing.T) {
	r := openStalled(t, small(t))
	part := name{body: r.memory.NewBody(nil), number: 5}
	w := r.queue(part, []byte("part"), diskOnly)
	for _, key := range []string{"kept", "removed", "replaced"} {
		r.queue(keyed(key), []byte("old"), diskOnly)
		r.want(keyed(key), []byte("old"))
	}
	if found, _ := r.Remove([]byte("removed"), nil); !found || w.Done() || !r.HasPart(part.body, 5) {
		t.Error("the queue is not looked at")
	}
	r.queue(keyed("replaced"), []byte("new"), Place{})
	r.start()
	r.wantNoPins()
	r = r.reopen()
	r.want(part, []byte("part"))
	r.want(keyed("kept"), []byte("old"))
	r.want(keyed("removed"), nil)
	r.want(keyed("replaced"), nil)
}

func TestASlowDiskCostsWritesAndNeverKeepsAnOldVersion(t *testing.T) {
	r := openRig(t, small(t))
	r.put(keyed("k"), []byte("old"), both)
	must(t, r.Close())
	r = openStalled(t, r.options)
	for i := range 100 {
		r.queue(keyed(fmt.Sprint(i)), valueOf(i, 10_000), diskOnly)
	}
	if stats := r.Stats(); stats.QueuedBytes > 256<<10 || stats.DroppedWrites != 100-stats.Queued {
		t.Errorf("%+v", stats)
	}
	if r.queue(keyed("k"), valueOf(0, 10_000), diskOnly) != nil {
		t.Error("there is a dropped write to wait for")
	}
	r.want(keyed("k"), nil)
	for r.Busy(DiskBehind, r.waker) {
		awaitWake(t, r.waker)
	}
	r.disk.queue.oldest = time.Hour
	if !r.Busy(DiskThrough, r.waker) || r.Busy(DiskOff, r.waker) {
		t.Error("the mode is ignored")
	}
	r.start()
	for r.Stats().Queued > 0 && r.Busy(DiskThrough, r.waker) {
		awaitWake(t, r.waker)
	}
	r.reopen().want(keyed("k"), nil)
}

// slowValue is too large to be read anywhere but on a reader.
var slowValue = valueOf(0, 1<<20+1)

func stalledWithSlowValue(t *testing.T, k name) *rig {
	o := small(t)
	o.Memory, o.PartSize = 16<<20, 1<<20
	r := openRig(t, o)
	r.put(k, slowValue, diskOnly)
	must(t, r.Close())
	return openStalled(t, o)
}

func TestLoadsShareARead(t *testing.T) {
	k := keyed("k")
	r := stalledWithSlowValue(t, k)
	loads := []*Load{r.Load(k.key, 0, false, r.waker), r.Load(k.key, 0, false, r.waker), r.Load(k.key, 0, false, r.waker)}
	if _, _, done := loads[1].Result(); done {
		t.Fatal("done without a reader")
	}
	loads[0].Cancel()
	r.start()
	for _, l := range loads[1:] {
		e, found := r.result(l)
		if !found || !bytes.Equal(e.Bytes(), slowValue) || r.Stats().Disk.Reads != 1 {
			t.Fatalf("found %v; %+v", found, r.Stats())
		}
		e.Release()
		l.Cancel()
	}
	r.wantNoPins()
}

func TestAChangeOvertakesALoad(t *testing.T) {
	k := keyed("k")
	for _, place := range []Place{{}, memoryOnly, diskOnly} {
		for _, readFirst := range []bool{false, true} {
			r := stalledWithSlowValue(t, k)
			l := r.Load(k.key, 0, true, r.waker)
			if l.Result(); readFirst {
				r.start()
				awaitWake(t, r.waker)
			}
			var want []byte
			if place == (Place{}) {
				r.Remove(k.key, nil)
			} else {
				want = []byte("new")
				r.queue(k, want, place)
			}
			if !readFirst {
				r.start()
			}
			e, found := r.result(l)
			if found != (want != nil) || found && !bytes.Equal(e.Bytes(), want) {
				t.Errorf("%+v: found %v", place, found)
			}
			e.Release()
			r.want(k, want)
		}
	}
}

func TestRewriteProlongsOnlyTheLatestVersion(t *testing.T) {
	for _, place := range []Place{both, diskOnly} {
		r := openRig(t, small(t))
		put := func(key, value string) {
			e := r.filled(keyed(key), []byte(value))
			defer e.Release()
			r.await(r.Put(e, len(value), 100, 100, place, r.waker))
		}
		for key, change := range map[string]func(){
			"kept":     func() {},
			"replaced": func() { put("replaced", "new") },
			"removed":  func() { r.Remove([]byte("removed"), nil) },
		} {
			put(key, "old")
			e, _ := r.find(keyed(key), 0, place.Memory)
			change()
			r.Rewrite(e, 500, place)
			e.Release()
		}
		r = r.reopen()
		r.want(keyed("replaced"), []byte("new"))
		for key, want := range map[string]bool{"kept": true, "replaced": false, "removed": false} {
			e, found := r.find(keyed(key), 499, false)
			if e.Release(); found != want {
				t.Errorf("%+v: %s is found: %v", place, key, found)
			}
		}
	}
}

func TestHitsInMemoryKeepAPartAndItsHeadOnTheDisk(t *testing.T) {
	o := small(t)
	o.Disk = 2 << 20
	r := openRig(t, o)
	k := keyed("k")
	body := r.memory.NewBody(k.key)
	hot, cold := name{body: body, number: 7}, name{body: body, number: 8}
	head := r.filled(k, []byte("head"))
	head.Own(body, 9)
	r.Put(head, 4, never, never, both, nil)
	head.Release()
	r.put(hot, []byte("hot"), both)
	r.put(cold, []byte("cold"), both)
	r.want(hot, []byte("hot"))
	for i := range 600 {
		r.put(keyed(fmt.Sprint(i)), valueOf(i, 10_000), diskOnly)
	}
	r = r.reopen()
	r.want(k, []byte("head"))
	r.want(hot, []byte("hot"))
	r.want(cold, nil)
}

func TestTheIndexComesOutOfTheZonesMemory(t *testing.T) {
	r := openRig(t, small(t))
	const count = 40_000
	for i := range count {
		if w := r.queue(keyed(fmt.Sprint(i)), []byte("v"), both); i%500 == 499 {
			r.await(w)
		}
	}
	for range 2 {
		stats := r.Stats()
		if stats.Memory.Capacity+stats.Disk.IndexBytes > r.options.Memory+indexAllowance ||
			stats.Memory.Capacity < r.options.Memory*45/100 || stats.Disk.Records < 12_000 || stats.DroppedWrites != 0 {
			t.Errorf("%+v", stats)
		}
		r = r.reopen()
	}
	r.want(keyed(fmt.Sprint(count-10_000)), []byte("v"))
}

func TestAClosedZoneKeepsToMemory(t *testing.T) {
	r := openRig(t, small(t))
	r.put(keyed("k"), []byte("old"), diskOnly)
	must(t, r.Close())
	r.want(keyed("k"), nil)
	r.put(keyed("k"), []byte("new"), both)
	r.want(keyed("k"), []byte("new"))
	if found, w := r.Remove([]byte("k"), r.waker); !found || w != nil {
		t.Errorf("found %v, write %v", found, w)
	}
}

func TestOnDiskCoversWhatIsWrittenOrQueued(t *testing.T) {
	for state, c := range map[string]struct {
		open  func(testing.TB, Options) *rig
		place Place
		want  bool
	}{
		"queued":    {openStalled, both, true},
		"written":   {openRig, both, true},
		"in memory": {openRig, memoryOnly, false},
	} {
		r := c.open(t, small(t))
		body := r.memory.NewBody([]byte("k"))
		if w := r.queue(name{body: body}, []byte("part"), c.place); state != "queued" {
			r.await(w)
		}
		if r.OnDisk(body, 0) != c.want || r.OnDisk(body, 1) || !r.HasPart(body, 0) {
			t.Errorf("%s: %+v", state, r.Stats())
		}
	}
}
