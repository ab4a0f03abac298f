package server

import (
	"runtime"
	"slices"

	"larder/internal/config"
)

// cpus is how many the process may use: by its affinity, its cgroup's quota, or GOMAXPROCS.
var cpus = runtime.GOMAXPROCS(0)

// spareProcessors gives the Go runtime one processor more than there are loops.
//
// A goroutine keeps its processor while it is in a system call, until the runtime's monitor takes it
// away, and after a busy spell that takes up to 20 ms. Without a spare, a loop would wait so long
// behind an fsync, and a purge or a read from the disk behind a loop that sleeps in epoll_wait.
//
// With a disk it gives one more, for the writer. While none is idle, the monitor wakes every 20 µs to take
// processors away, which costs a busy writer's process a seventh of its CPU.
func spareProcessors(loops int, zones []*config.Zone) {
	want := loops + 1
	if slices.ContainsFunc(zones, func(z *config.Zone) bool { return z.Dir != "" }) {
		want++
	}
	if want > runtime.GOMAXPROCS(0) {
		runtime.GOMAXPROCS(want)
	}
}
