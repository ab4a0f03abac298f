package zone

import (
	"fmt"
	"testing"
)

func TestTheWriteQueueIsBoundedInALargeZoneToo(t *testing.T) {
	for size, room := range map[int]int{1: maxQueueItems, 1 << 20: maxQueueBytes>>20 - 1} {
		o := small(t)
		o.Memory, o.PartSize = 256<<20, 1<<20
		r := openStalled(t, o)
		value := make([]byte, size)
		for i := range room + 1 {
			r.queue(keyed(fmt.Sprint(i)), value, diskOnly)
		}
		if stats := r.Stats(); int(stats.Queued) != room || stats.DroppedWrites != 1 {
			t.Errorf("%d values of %d bytes: %+v", room+1, size, stats)
		}
	}
}

func TestValuesWaitForAFullWriteQueue(t *testing.T) {
	r := openStalled(t, keeping(t, 8<<20))
	r.prepare()
	const size = 1000
	count := 0
	for ; !r.Busy(DiskBehind, nil); count++ {
		must(t, r.commit(keyed(fmt.Sprint(count)), valueOf(count, size), never, Place{Disk: DiskBehind}, nil))
	}
	if count == 0 || int64(count*size) > r.options.Memory/keepQueueShare {
		t.Errorf("a writer waits after %d values", count)
	}
	r.disk.writers.Go(r.disk.writeLoop)
	must(t, r.set("next", valueOf(count, size)))
	if stats := r.Stats(); stats.DroppedWrites != 0 || int(stats.Disk.Records) != count+1 {
		t.Errorf("of %d values: %+v", count+1, stats)
	}
}

func TestLargePartsGetFewerAsides(t *testing.T) {
	for partSize, want := range map[int]int{4 << 10: maxAsides, asideBytes / 4: 4, 2 * asideBytes: 1} {
		if got := cap(asideTurns(partSize)); got != want {
			t.Errorf("parts of %d bytes get %d turns, want %d", partSize, got, want)
		}
	}
}
