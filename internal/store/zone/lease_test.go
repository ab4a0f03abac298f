package zone

import (
	"bytes"
	"fmt"
	"os"
	"testing"

	"larder/cachecore"
)

// flood writes and uses three times what the disk holds, which displaces protected records too.
func (r *rig) flood(prefix string) {
	for i := range 3 * int(r.options.Disk) / r.options.PartSize {
		key, value := keyed(fmt.Sprint(prefix, i)), valueOf(i, r.options.PartSize)
		r.put(key, value, diskOnly)
		r.want(key, value)
	}
}

func TestALeasedPartOutlastsEviction(t *testing.T) {
	o := small(t)
	o.Disk = 1 << 20
	r := openStalled(t, o)
	part, value := name{body: r.memory.NewBody([]byte("k"))}, valueOf(1, o.PartSize)
	write := r.queue(part, value, diskOnly)
	if !r.Lease(part.body, 0) || r.Lease(part.body, 1) {
		t.Fatal("want a lease on the queued part, and none on one that is missing")
	}
	r.start()
	r.await(write)
	if used := r.Stats().Memory.Used; used > int64(o.PartSize) || !r.Lease(part.body, 0) {
		t.Fatalf("the written part pins %d bytes, or has no second lease", used)
	}
	r.EndLease(part.body, 0)
	r.flood("a")
	if !r.OnDisk(part.body, 0) {
		t.Fatal("the part has been evicted")
	}
	r.EndLease(part.body, 0)
	r.flood("b")
	r.want(part, nil)
	r.wantNoPins()
}

func TestALeasedPartOutlastsAFailedWrite(t *testing.T) {
	r := openStalled(t, small(t))
	part, value := name{body: r.memory.NewBody([]byte("k"))}, valueOf(1, 1000)
	write := r.queue(part, value, diskOnly)
	if !r.Lease(part.body, 0) {
		t.Fatal("no lease")
	}
	must(t, os.Remove(r.options.Dir))
	r.start()
	if r.await(write); write.Err() == nil {
		t.Fatal("the write has not failed")
	}
	r.want(part, value)
	r.EndLease(part.body, 0)
	r.want(part, nil)
	r.wantNoPins()
}

func (r *rig) awaitAside(a *Aside) []byte {
	for {
		if part, done := a.Result(); done {
			return part
		}
		awaitWake(r.t, r.waker)
	}
}

func TestAsidesTakeTurnsWhenMemoryIsAllPinned(t *testing.T) {
	r := openRig(t, small(t))
	part, value := name{body: r.memory.NewBody([]byte("k"))}, valueOf(1, 16<<10)
	r.put(part, value, diskOnly)
	for {
		e, err := r.memory.ReservePart(cachecore.Body{}, 0, len(value))
		if err != nil {
			break
		}
		defer e.Release()
	}
	l := r.LoadPart(part.body, 0, false, r.waker)
	if _, found := r.result(l); found || l.Err() == nil {
		t.Fatalf("found %v, error %v", found, l.Err())
	}
	var asides []*Aside
	for range maxAsides {
		a := r.ReadAside(part.body, 0, r.waker)
		if asides = append(asides, a); !bytes.Equal(r.awaitAside(a), value) {
			t.Fatal("wrong bytes")
		}
	}
	r.ReadAside(part.body, 0, r.waker).Release()
	missing := r.ReadAside(part.body, 1, r.waker)
	defer missing.Release()
	if _, done := missing.Result(); done {
		t.Fatal("one aside too many has had its turn")
	}
	for _, a := range asides {
		a.Release()
	}
	if r.awaitAside(missing) != nil {
		t.Fatal("a part that is missing has been read")
	}
}
