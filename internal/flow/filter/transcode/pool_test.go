package transcode

import (
	"runtime"
	"testing"

	"github.com/klauspost/compress/zstd"

	"larder/internal/rules/policy"
)

func TestOtherCodingsAreRefused(t *testing.T) {
	p := checkedPool(t)
	for _, c := range []policy.Coding{policy.Identity, policy.Unknown} {
		if p.Encode(c, nil) != nil || p.Decode(c, nil) != nil {
			t.Errorf("coding %v gave a stream", c)
		}
	}
}

func TestCloseAtAnyMoment(t *testing.T) {
	eachCoding(t, func(t *testing.T, c policy.Coding) {
		p, r := checkedPool(t), seeded(1)
		room, plain := p.room.Load(), mixture(r, 300_000)
		packed := pack(t, c, plain)
		for i := range 300 {
			open, input := p.Encode, plain
			if i%2 == 1 {
				open, input = p.Decode, packed
			}
			d := drive(t, open, c)
			d.random = r
			for range r.IntN(12) {
				input = input[d.Write(d.some(input)):]
				d.Flush()
				ready, _ := d.Peek()
				d.Discard(len(d.some(ready)))
			}
			d.Close()
			d.Close()
			if ready, err := d.Peek(); ready != nil || err == nil {
				t.Fatalf("a closed stream gave %d bytes and error %v", len(ready), err)
			}
			if i%4 == 3 {
				eventually(t, "closed streams are refunded", func() bool { return p.room.Load() == room })
			}
		}
	})
}

func TestLoopCallsDoNotWaitForWorkers(t *testing.T) {
	p := checkedPool(t)
	for range cap(p.turns) {
		p.beginTurn()
		defer p.endTurn()
	}
	for _, d := range []*driver{drive(t, p.Encode, policy.Zstd), drive(t, p.Decode, policy.Gzip)} {
		if n := d.Write(make([]byte, 1<<20)); n != inputLimit {
			t.Errorf("Write took %d bytes, want %d", n, inputLimit)
		}
		d.Flush()
		d.CloseWrite()
		if ready, err := d.Peek(); ready != nil || err != nil {
			t.Errorf("got %d bytes and error %v while no worker had a turn", len(ready), err)
		}
		d.Close()
	}
}

func liveHeap() int {
	runtime.GC()
	runtime.GC() // the second one empties each sync.Pool
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// stall fills both of an encoding stream's buffers.
func (d *driver) stall(input []byte) {
	d.Write(input)
	for ready, _ := d.Peek(); ready == nil; ready, _ = d.Peek() {
		d.sleep()
	}
	d.Write(input)
}

func TestStalledStreamsStayInBudgetAndBlockNobody(t *testing.T) {
	plain := mixture(seeded(1), 200_000)
	before, p := liveHeap(), checkedPool(t)
	var last *driver
	for i := range p.room.Load() / streamCost {
		last = drive(t, p.Encode, []policy.Coding{policy.Gzip, policy.Zstd}[i%2])
		defer last.Close()
		last.stall(plain)
	}
	if p.Encode(policy.Gzip, nil) != nil || p.Decode(policy.Gzip, nil) != nil {
		t.Fatal("a stream was opened beyond the budget")
	}
	if used := liveHeap() - before; used > DefaultBudget {
		t.Errorf("%d bytes are live", used)
	}
	last.Close()
	packed, _ := drive(t, p.Encode, policy.Zstd).all(plain)
	got, err := unpack(policy.Zstd, packed)
	wantBytes(t, got, err, plain)
}

func TestCostsCoverTheHeap(t *testing.T) {
	plain := mixture(seeded(1), 2<<20)
	measure := func(name string, cost int, use func(*Pool) *driver) {
		before := liveHeap()
		d := use(NewPool(DefaultBudget))
		used := liveHeap() - before
		d.Close()
		t.Logf("%s: %d KiB", name, used>>10)
		if used > cost {
			t.Errorf("%s takes %d bytes and is charged %d", name, used, cost)
		}
		eventually(t, "the worker has left", func() bool {
			d.mu.Lock()
			defer d.mu.Unlock()
			return !d.working
		})
	}
	measure("a worker", workerCost, func(p *Pool) (d *driver) {
		for _, c := range codings {
			d = drive(t, p.Encode, c)
			if _, err := d.all(plain); err != nil {
				t.Fatal(err)
			}
		}
		return d
	})
	decoder := func(c policy.Coding, packed []byte) func(*Pool) *driver {
		return func(p *Pool) *driver {
			d := drive(t, p.Decode, c)
			for rest, n := packed, 0; n < len(plain)/2; {
				rest = rest[d.Write(rest):]
				ready, _ := d.Peek()
				d.Discard(len(ready))
				n += len(ready)
				runtime.Gosched()
			}
			return d
		}
	}
	gzipped, zstded := pack(t, policy.Gzip, plain), pack(t, policy.Zstd, plain, zstd.WithWindowSize(largestWindow))
	measure("a gzip decoder", streamCost+gzipReaderCost, decoder(policy.Gzip, gzipped))
	measure("a zstd decoder", streamCost+zstdReaderCost+largestWindow, decoder(policy.Zstd, zstded))
	runtime.KeepAlive([][]byte{plain, gzipped, zstded})
}
