package main

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"golang.org/x/sys/unix"
)

// heldMiB is the memory that the kernel cannot take back from a process: its anonymous and shared pages, and
// all that its memfds hold, mapped or not. The page cache of its files is left out.
func heldMiB(pid int) (float64, error) {
	anonymous, anonymousErr := residentMiB(procFS, pid, "RssAnon")
	shared, sharedErr := residentMiB(procFS, pid, "RssShmem")
	total, memfds := anonymous+shared, memfdsOf(pid)
	if err := errors.Join(anonymousErr, sharedErr); err != nil || len(memfds) == 0 {
		return total, err
	}
	smaps, err := fs.ReadFile(procFS, fmt.Sprintf("%d/smaps", pid))
	mapped := mappedMemfds(string(smaps))
	for inode, allocated := range memfds {
		total += allocated - mapped[inode] // RssShmem has counted each mapping
	}
	return total, err
}

// memfdsOf returns the MiB allocated to each, by inode, since one may have several descriptors.
func memfdsOf(pid int) map[uint64]float64 {
	memfds := map[uint64]float64{}
	for _, file := range openFiles(pid) {
		var stat unix.Stat_t
		if strings.HasPrefix(file.name, "/memfd:") && unix.Stat(file.link, &stat) == nil {
			memfds[stat.Ino] = float64(stat.Blocks) * 512 / mib
		}
	}
	return memfds
}

// mappedMemfds returns the MiB of each memfd that are resident in mappings, by inode.
func mappedMemfds(smaps string) map[uint64]float64 {
	mapped := map[uint64]float64{}
	var inode uint64 // 0 in any other mapping
	for line := range strings.Lines(smaps) {
		var kib float64
		switch fields := strings.Fields(line); {
		case len(fields) < 2:
		case !strings.HasSuffix(fields[0], ":"): // addresses, permissions, offset, device, inode, path
			inode = 0
			if len(fields) > 5 && strings.HasPrefix(fields[5], "/memfd:") {
				_, _ = fmt.Sscan(fields[4], &inode) // the kernel writes a number
			}
		case fields[0] == "Rss:":
			_, _ = fmt.Sscan(fields[1], &kib)
			mapped[inode] += kib / 1024
		case fields[0] == "Anonymous:": // private copies, which are no longer the memfd's
			_, _ = fmt.Sscan(fields[1], &kib)
			mapped[inode] -= kib / 1024
		}
	}
	return mapped
}
