package zone

import (
	"errors"
	"fmt"
	"testing"
)

func TestAReadThatFindsTheQueueFullIsAMiss(t *testing.T) {
	k := keyed("k")
	r := stalledWithSlowValue(t, k)
	for range maxReads {
		r.disk.readQueue <- nil
	}
	_, found, done := r.Load(k.key, 0, false, r.waker).Result()
	for range maxReads {
		<-r.disk.readQueue
	}
	r.start()
	if found || !done || r.Stats().DroppedReads != 1 {
		t.Errorf("found %v, done %v; %+v", found, done, r.Stats())
	}
}

func TestAScanThatFallsTooFarBehindFails(t *testing.T) {
	r := openRig(t, tagging(t))
	r.put(keyed("k"), taggedValue(100, 1), diskOnly)
	err := r.Scan(t.Context(), nil, func(_, _ []byte) {
		r.disk.mu.Lock()
		defer r.disk.mu.Unlock()
		for _, s := range r.disk.scans {
			for i := range maxChangedBytes >> 14 {
				s.noteChanged(fmt.Appendf(nil, "%16384d", i))
			}
		}
	})
	if !errors.Is(err, errScanOverflow) {
		t.Errorf("got %v", err)
	}
}
