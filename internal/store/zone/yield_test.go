package zone

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"larder/persist"
)

func contentsOf(t *testing.T, dir string) map[string]string {
	files, err := os.ReadDir(dir)
	must(t, err)
	contents := map[string]string{}
	for _, file := range files {
		b, err := os.ReadFile(filepath.Join(dir, file.Name()))
		must(t, err)
		contents[file.Name()] = string(b)
	}
	return contents
}

func wantYielded(t *testing.T, what string, err error) {
	t.Helper()
	if !errors.Is(err, ErrYielded) {
		t.Fatalf("%s: %v", what, err)
	}
}

func TestAYieldedCacheReadsOnAndChangesNothing(t *testing.T) {
	var log strings.Builder
	o := small(t)
	o.Disk = 1 << 20
	logged := o
	logged.Log = slog.New(slog.NewTextHandler(&log, nil))
	old := openStalled(t, logged)
	wantAll := func(r *rig, from int) {
		for i := from; i < 10; i++ { // mapped records and larger ones
			r.want(keyed(fmt.Sprint(i)), valueOf(i, 3000*i+1))
		}
	}
	for i := range 10 {
		old.queue(keyed(fmt.Sprint(i)), valueOf(i, 3000*i+1), diskOnly)
	}
	old.Remove([]byte("0"), nil)
	if _, err := Open(o); !errors.Is(err, persist.ErrLocked) {
		t.Fatal(err)
	}
	old.start()
	must(t, errors.Join(old.Yield(), old.Yield()))

	before := contentsOf(t, o.Dir)
	old.put(keyed("late"), []byte("value"), both)
	old.want(keyed("late"), []byte("value"))
	_, removal := old.Remove([]byte("1"), old.waker)
	old.want(keyed("1"), nil)
	wantYielded(t, "Remove", removal.Err())
	wantYielded(t, "Sync", old.Sync(nil).Err())
	old.disk.maintain(never)
	if !maps.Equal(before, contentsOf(t, o.Dir)) {
		t.Fatal("the directory has changed")
	}

	next := openRig(t, o).awaitReady()
	next.want(keyed("0"), nil)
	if !next.disk.has(keyed("1").id()) {
		t.Fatal("a late removal has reached the disk")
	}
	next.flood("next")
	for file := range contentsOf(t, o.Dir) {
		if _, stays := before[file]; stays {
			t.Fatalf("%s has not been unlinked", file)
		}
	}
	wantAll(old, 2)
	before = contentsOf(t, o.Dir)
	must(t, old.Discard())
	if _, err := Open(o); !errors.Is(err, persist.ErrLocked) || !maps.Equal(before, contentsOf(t, o.Dir)) {
		t.Fatalf("closing has unlocked or changed the directory: %v", err)
	}
	if stats := old.Stats(); log.Len() != 0 || stats.DroppedWrites != 0 || stats.Memory.Used != 0 {
		t.Fatalf("log %q; %+v", log.String(), stats)
	}
}

func TestACacheYieldsUnderWrites(t *testing.T) {
	o := small(t)
	for round := range 5 {
		// From the second round on, the index may still be loading.
		old, begun, written := openRig(t, o), make(chan struct{}), make(chan int)
		key := func(i int) name { return keyed(fmt.Sprint(round, "-", i)) }
		go func() {
			i := 0
			for ; ; i++ {
				if i == 3 {
					close(begun)
				}
				w := old.queue(key(i), valueOf(i, 5000), both)
				if old.await(w); w == nil {
					break
				}
			}
			written <- i
		}()
		<-begun
		must(t, old.Yield())
		next := openRig(t, o).awaitReady()
		for i := range <-written {
			next.want(key(i), valueOf(i, 5000))
		}
		must(t, next.Close())
	}
}

func TestAKeepZoneYieldsAllThatItHasAccepted(t *testing.T) {
	for _, place := range []Place{durable, both} {
		o := keeping(t, 16<<20)
		old, begun, refused := openRig(t, o).awaitReady(), make(chan struct{}), make(chan error)
		count, value := 0, func(i int) []byte { return valueOf(i, 100+i%3*6000) }
		go func() {
			for ; ; count++ {
				if count == 10 {
					close(begun)
				}
				if err := old.setUntil(fmt.Sprint(count), value(count), never, place); err != nil {
					refused <- err
					return
				}
			}
		}()
		<-begun
		must(t, old.Yield())
		before := contentsOf(t, o.Dir)
		wantYielded(t, "the last Commit", <-refused)
		wantYielded(t, "Commit", old.set("0", value(1)))
		wantYielded(t, "Commit in memory", old.setUntil("0", value(3), never, memoryOnly))
		wantYielded(t, "Remove", old.delete("1"))
		if old.disk.maintain(never); !maps.Equal(before, contentsOf(t, o.Dir)) {
			t.Fatal("the directory has changed")
		}

		next := openRig(t, o).awaitReady()
		next.wantValue(fmt.Sprint(count), nil)
		for i := range count {
			next.wantValue(fmt.Sprint(i), value(i))
			must(t, next.delete(fmt.Sprint(i)))
		}
		next.wantEmpty()
		next.disk.maintain(0)
		old.memory.Clear()
		for i := range count {
			old.wantValue(fmt.Sprint(i), value(i))
		}
	}
}

func TestYieldReportsWhatItCouldNotWriteAndUnlocks(t *testing.T) {
	o, broken := keeping(t, 2<<20), errors.New("broken")
	failing := o
	failing.sync = func(*os.File) error { return broken }
	old := openRig(t, failing).awaitReady()
	must(t, old.setUntil("k", []byte("value"), never, both))
	if err := old.Yield(); !errors.Is(err, broken) {
		t.Fatal(err)
	}
	must(t, openRig(t, o).awaitReady().set("k", []byte("value")))
}

func TestYieldWithoutADiskDoesNothing(t *testing.T) {
	r := openRig(t, keeping(t, 0))
	must(t, r.Yield())
	must(t, r.set("k", []byte("value")))
	r.wantValue("k", []byte("value"))
}
