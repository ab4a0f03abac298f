package server

import "runtime"

// cpus is how many the process may use: by its affinity, its cgroup's quota, or GOMAXPROCS.
var cpus = runtime.GOMAXPROCS(0)

// spareProcessor gives the Go runtime one processor more than there are loops.
//
// A goroutine keeps its processor while it is in a system call, until the runtime's monitor takes it
// away, and after a busy spell that takes up to 20 ms. Without a spare, a loop would wait so long
// behind an fsync, and a purge or a read from the disk behind a loop that sleeps in epoll_wait.
func spareProcessor(loops int) {
	if loops >= runtime.GOMAXPROCS(0) {
		runtime.GOMAXPROCS(loops + 1)
	}
}
