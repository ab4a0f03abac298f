package zone

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"larder/cachecore"
	"larder/internal/base/waker"
)

const never = cachecore.Never

var (
	both       = Place{Memory: true, Disk: DiskBehind}
	diskOnly   = Place{Disk: DiskThrough}
	memoryOnly = Place{Memory: true}
)

func awaitWake(t testing.TB, b waker.Waker) {
	t.Helper()
	select {
	case <-b:
	case <-time.After(time.Minute):
		t.Fatal("never woken")
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A rig is a zone with calls that wait.
type rig struct {
	*Zone
	t     testing.TB
	waker waker.Waker
}

func small(t testing.TB) Options {
	return Options{Name: "test", Memory: 1 << 20, PartSize: 16 << 10, Dir: t.TempDir(), Disk: 64 << 20}
}

// openStalled returns a zone whose workers wait for start, as if for a very slow disk.
func openStalled(t testing.TB, o Options) *rig {
	t.Helper()
	z, err := open(o)
	must(t, err)
	t.Cleanup(func() { must(t, z.Close()) })
	if z.disk != nil {
		<-z.disk.store.Loaded()
	}
	return &rig{z, t, waker.New()}
}

func openRig(t testing.TB, o Options) *rig {
	r := openStalled(t, o)
	r.start()
	return r
}

func (r *rig) reopen() *rig {
	must(r.t, r.Close())
	return openRig(r.t, r.options)
}

func valueOf(seed, size int) []byte {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], uint64(seed))
	value := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(value)
	return value
}

// filled reserves more than the value needs, as a fetch of unknown length does.
func (r *rig) filled(n name, value []byte) cachecore.Entry {
	r.t.Helper()
	e, err := n.reserve(r.memory, len(value)+100)
	must(r.t, err)
	copy(e.Bytes(), value)
	return e
}

func keyed(key string) name { return name{key: []byte(key)} }

// queue puts without waiting.
func (r *rig) queue(n name, value []byte, place Place) *Write {
	e := r.filled(n, value)
	defer e.Release()
	return r.Put(e, len(value), never, never, place, r.waker)
}

func (r *rig) await(w *Write) {
	for w != nil && !w.Done() {
		awaitWake(r.t, r.waker)
	}
}

func (r *rig) put(n name, value []byte, place Place) { r.await(r.queue(n, value, place)) }

func (r *rig) result(l *Load) (cachecore.Entry, bool) {
	for l != nil {
		if e, found, done := l.Result(); done {
			return e, found
		}
		awaitWake(r.t, r.waker)
	}
	return cachecore.Entry{}, false
}

func (r *rig) find(n name, now int64, promote bool) (cachecore.Entry, bool) {
	if n.isPart() {
		if e, ok := r.memory.Part(n.body, n.number); ok {
			return e, true
		}
		return r.result(r.LoadPart(n.body, n.number, promote, r.waker))
	}
	if e, ok := r.memory.Get(n.key, now); ok {
		return e, true
	}
	return r.result(r.Load(n.key, now, promote, r.waker))
}

// want takes nil to mean that nothing is found.
func (r *rig) want(n name, value []byte) {
	r.t.Helper()
	e, found := r.find(n, 0, false)
	defer e.Release()
	if found != (value != nil) || found && !bytes.Equal(e.Bytes(), value) {
		r.t.Fatalf("%q part %d: found %v, wanted %d bytes; %+v", n.key, n.number, found, len(value), r.Stats())
	}
}

// wantNoPins fails if memory holds anything but published entries, of which there must be none.
func (r *rig) wantNoPins() {
	r.t.Helper()
	must(r.t, r.Close())
	if stats := r.Stats(); stats.Memory.Used != 0 || len(r.disk.reads)+len(r.disk.queue.pending) != 0 {
		r.t.Fatalf("%d reads are left; %+v", len(r.disk.reads), stats)
	}
}
