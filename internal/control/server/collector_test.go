package server

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestOnlyASmallHeapIsCollectedLessOften(t *testing.T) {
	t.Setenv("GOGC", "")
	await := func(want uint64) {
		t.Helper()
		percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
			runtime.GC()
			if metrics.Read(percent); percent[0].Value.Uint64() == want {
				return
			}
		}
		t.Fatalf("the collector's percentage stays %d, want %d", percent[0].Value.Uint64(), want)
	}
	paceCollector()
	await(smallHeapPercent)
	large := make([]byte, 2*smallHeap)
	await(usualPercent)
	runtime.KeepAlive(large)
	await(smallHeapPercent)
}
