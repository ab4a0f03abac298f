package zone

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"larder/cachecore"
	"larder/internal/base/waker"
)

func eachTier(t *testing.T, test func(*testing.T, *rig)) {
	for tier, disk := range map[string]int64{"memory": 0, "disk": 2 << 20} {
		t.Run(tier, func(t *testing.T) { test(t, openRig(t, keeping(t, disk)).awaitReady()) })
	}
}

func TestAFullZoneRefusesAndLosesNothing(t *testing.T) {
	for _, size := range []int{1000, 30_000} {
		eachTier(t, func(t *testing.T, r *rig) {
			count := r.fill("k", size, never)
			if limit := max(r.options.Memory, r.options.Disk); int64(count*size) < limit*72/100 {
				t.Fatalf("only %d values of %d bytes fit in %d", count, size, limit)
			}
			for i := range 2 * count {
				must(t, r.set(fmt.Sprintf("k%05d", i%count), valueOf(i, size)))
				if disk := r.Stats().Disk; disk.Size > disk.Limit || disk.Evicted != 0 {
					t.Fatalf("%+v", disk)
				}
			}
			for i := range count {
				r.wantValue(fmt.Sprintf("k%05d", i), valueOf(count+i, size))
				r.Remove(fmt.Appendf(nil, "k%05d", i), nil)
				must(t, r.set(fmt.Sprintf("n%05d", i), valueOf(i, size)))
			}
			for i := range count {
				r.Remove(fmt.Appendf(nil, "n%05d", i), nil)
			}
			r.wantEmpty()
		})
	}
}

func TestExpiredValuesMakeWayAtOnce(t *testing.T) {
	for _, size := range []int{1000, 30_000} {
		eachTier(t, func(t *testing.T, r *rig) {
			for i := range 3 * (2 << 20) / size {
				must(t, r.setUntil(fmt.Sprint(i), valueOf(i, size), time.Now().UnixMilli()-1, durable))
			}
		})
	}
}

func TestAHeldBodyOutlivesItsHead(t *testing.T) {
	eachTier(t, func(t *testing.T, r *rig) {
		old := valueOf(1, 20_000)
		must(t, r.set("k", old))
		e, _ := r.find(keyed("k"), 0, true)
		body, parts := e.Body(), e.Number()
		r.Hold(body)
		e.Release()
		must(t, r.set("k", valueOf(2, 20_000)))
		must(t, r.delete("k"))
		r.settle()
		if got, err := r.readParts(body, parts); err != nil || !bytes.Equal(got, old) {
			t.Fatal(err)
		}
		r.Unhold(body, parts)
		if r.Hold(body) {
			t.Error("a body that has gone is said to be intact")
		}
		r.Unhold(body, parts)
		r.wantEmpty()
	})
}

func TestAnUploadThatBreaksOffLeavesNothing(t *testing.T) {
	eachTier(t, func(t *testing.T, r *rig) {
		body := r.memory.NewBody([]byte("k"))
		r.Hold(body)
		parts, err := r.upload(body, valueOf(1, 20_000), durable)
		must(t, err)
		r.Unhold(body, parts)
		r.wantEmpty()
	})
}

func TestAFullIndexRefusesAndASmallerZoneLosesNothing(t *testing.T) {
	o := keeping(t, 8<<20)
	o.Memory = 256 << 10
	r := openRig(t, o).awaitReady()
	count := 0
	for ; r.setUntil(fmt.Sprint(count), valueOf(count, 300), never, Place{Disk: DiskBehind}) == nil; count++ {
	}
	must(t, r.delete("0"))
	must(t, r.set("0", valueOf(0, 300)))
	r.options.Memory, r.options.Disk = 64<<10, 1<<20
	r = r.reopen().awaitReady()
	if err := r.set("new", []byte("x")); !errors.Is(err, ErrNoRoom) || count < 4000 {
		t.Fatalf("after %d values: %v", count, err)
	}
	for i := range count {
		r.wantValue(fmt.Sprint(i), valueOf(i, 300))
		if i%8 != 0 {
			r.Remove(fmt.Append(nil, i), nil)
		}
	}
	must(t, r.set("new", []byte("x")))
	if disk := r.Stats().Disk; disk.Size > disk.Limit {
		t.Fatalf("%+v", disk)
	}
}

func TestADirectoryStaysOfOneKind(t *testing.T) {
	for keep, remedy := range map[bool]string{true: "holds key-value data", false: "holds a cache"} {
		o := keeping(t, 1<<20)
		o.Keep = keep
		r := openRig(t, o).awaitReady()
		if keep {
			must(t, r.set("k", []byte("v")))
		} else {
			r.put(keyed("k"), []byte("v"), durable)
		}
		must(t, r.Close())
		o.Keep = !keep
		if _, err := Open(o); err == nil || !strings.Contains(err.Error(), remedy) {
			t.Errorf("keep %v: %v", keep, err)
		}
		r.reopen().awaitReady().wantValue("k", []byte("v"))
	}
}

func TestADamagedValueIsAnErrorAndNotAbsent(t *testing.T) {
	r := openRig(t, keeping(t, 1<<20)).awaitReady()
	must(t, r.set("k", []byte("value")))
	r = r.reopen().awaitReady()
	paths, err := filepath.Glob(filepath.Join(r.options.Dir, "*.data"))
	must(t, err)
	must(t, os.Truncate(paths[0], 40))
	for range 2 {
		if _, err := r.get("k"); err == nil {
			t.Fatal("no error")
		}
	}
	must(t, r.set("k", []byte("again")))
	r.wantValue("k", []byte("again"))
}

func TestAFailedSyncKeepsTheOldValue(t *testing.T) {
	for suffix, sizes := range map[string][]int{".data": {100, 20_000}, ".summary": {40_000}} { // only a new segment syncs its summary
		for _, size := range sizes {
			var failing atomic.Bool
			o := keeping(t, 1<<20)
			o.sync = func(f *os.File) error {
				if strings.HasSuffix(f.Name(), suffix) && failing.CompareAndSwap(true, false) {
					return syscall.EIO
				}
				return nil
			}
			r := openRig(t, o).awaitReady()
			must(t, r.set("k", valueOf(1, size)))
			failing.Store(true)
			if err := r.set("k", valueOf(2, size)); err == nil || errors.Is(err, ErrNoRoom) {
				t.Fatalf("the write: %v", err)
			}
			r.wantValue("k", valueOf(1, size))
			r.disk.maintain(0)
			must(t, r.set("other", valueOf(3, size)))
			r = r.reopen().awaitReady()
			r.wantValue("k", valueOf(1, size))
			must(t, errors.Join(r.delete("k"), r.delete("other")))
			r.wantEmpty()
		}
	}
}

func TestSyncOfACacheReportsAFailure(t *testing.T) {
	var syncs atomic.Int32
	o := small(t)
	o.sync = func(*os.File) error {
		if syncs.Add(1) == 2 {
			return syscall.EIO
		}
		return nil
	}
	r := openRig(t, o)
	r.queue(keyed("k"), []byte("v"), both)
	r.settle()
	if n := syncs.Load(); n != 1 {
		t.Fatalf("%d syncs, for the directory alone", n)
	}
	r.Remove([]byte("k"), nil)
	w := r.Sync(r.waker)
	if r.await(w); !errors.Is(w.Err(), syscall.EIO) {
		t.Fatal(w.Err())
	}
	r.reopen().want(keyed("k"), nil)
}

// wholeValue is one that can be told from a mix of two.
func wholeValue(random *rand.Rand) []byte {
	return bytes.Repeat([]byte{byte(random.Int())}, 1+random.IntN(1<<random.IntN(15)))
}

func (u *user) keepStep(places []Place) {
	key := string(u.key(u.id).key)
	switch choice := u.random.IntN(10); {
	case choice < 4:
		value := wholeValue(u.random)
		if err := u.setUntil(key, value, never, places[u.random.IntN(len(places))]); err != nil {
			u.t.Errorf("set %s: %v", key, err)
		}
		u.want[key] = wanted{value: value}
	case choice < 5:
		if found, _ := u.Remove([]byte(key), nil); found != (u.want[key].value != nil) {
			u.t.Errorf("remove %s: found %v", key, found)
		}
		delete(u.want, key)
	case choice < 8:
		value, err := u.get(string(u.key(u.random.IntN(users)).key))
		if err != nil && !errors.Is(err, errOvertaken) || len(value) > 0 && bytes.Count(value, value[:1]) != len(value) {
			u.t.Errorf("a mix, or %v", err)
		}
	default:
		if value, err := u.get(key); err != nil || !bytes.Equal(value, u.want[key].value) {
			u.t.Errorf("get %s: %d bytes, want %d: %v", key, len(value), len(u.want[key].value), err)
		}
	}
}

func TestKeptValuesAgainstAMap(t *testing.T) {
	eachTier(t, func(t *testing.T, r *rig) {
		var running sync.WaitGroup
		for id := range users {
			u := &user{&rig{r.Zone, t, waker.New()}, id, rand.New(rand.NewPCG(uint64(id), 2)), map[string]wanted{}}
			running.Go(func() {
				for i := 0; i < 3000 && !t.Failed(); i++ {
					u.keepStep([]Place{durable, both, diskOnly, memoryOnly})
				}
				for key := range u.want {
					u.Remove([]byte(key), nil)
				}
			})
		}
		running.Wait()
		r.wantEmpty()
		if used := r.Stats().Memory.Used; used != 0 {
			t.Fatalf("%d bytes are left in memory", used)
		}
	})
}

func TestCommitIsRefusedByACacheAndBeforeTheLoad(t *testing.T) {
	for want, o := range map[error]Options{errNotKeep: small(t), errNotReady: keeping(t, 1<<20)} {
		r := openStalled(t, o)
		e := r.filled(keyed("k"), nil)
		if _, err := r.Commit(e, 0, cachecore.Never, durable, nil); !errors.Is(err, want) || r.Ready(r.waker) {
			t.Errorf("%v, want %v", err, want)
		}
		e.Release()
		r.start()
		awaitWake(t, r.waker)
	}
}

func TestWhatWasNotWaitedForIsWrittenOnceTheDiskRecovers(t *testing.T) {
	var failing atomic.Bool
	o := keeping(t, 1<<20)
	o.sync = func(*os.File) error {
		if failing.Load() {
			return syscall.EIO
		}
		return nil
	}
	r := openRig(t, o).awaitReady()
	must(t, r.set("deleted", []byte("old")))
	failing.Store(true)
	must(t, r.setUntil("behind", []byte("new"), never, both))
	if r.delete("deleted") == nil || r.set("refused", []byte("x")) == nil {
		t.Fatal("no error")
	}
	r.wantValue("behind", []byte("new"))
	r.wantValue("deleted", nil)
	failing.Store(false)
	r.disk.maintain(0)
	r.settle()
	r = r.reopen().awaitReady()
	r.wantValue("behind", []byte("new"))
	r.wantValue("deleted", nil)
	r.wantValue("refused", nil)
}

func TestAScanThatFollowsAChangeToADamagedValueRemovesIt(t *testing.T) {
	r := openRig(t, keeping(t, 1<<20)).awaitReady()
	must(t, r.setUntil("first", []byte("v"), never, memoryOnly))
	r.scan(func(key []byte) {
		if string(key) != "first" {
			return
		}
		must(t, r.setUntil("hurt", []byte("value"), never, Place{Disk: DiskThrough}))
		paths, err := filepath.Glob(filepath.Join(r.options.Dir, "*.data"))
		must(t, err)
		must(t, os.Truncate(paths[0], 40))
	})
	r.wantValue("hurt", nil)
}
