package server

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

// Objects live outside the Go heap, so that is small, and a run of misses would have it collected twenty times
// a second. While less than smallHeap is live, it may triple between collections; a larger one doubles as usual.
const (
	smallHeap        = 5 << 20
	smallHeapPercent = 200
	usualPercent     = 100
)

// paceCollector leaves the pace to an operator who has set GOGC.
var paceCollector = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" {
		setPace(usualPercent)
	}
})

// setPace runs again after each collection.
func setPace(current int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	percent := usualPercent
	if live[0].Value.Uint64() < smallHeap {
		percent = smallHeapPercent
	}
	if percent != current {
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new(*byte), setPace, percent) // a pointer, as tiny objects without one share a block
}
