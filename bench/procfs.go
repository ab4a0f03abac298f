package main

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// clockTick is the unit of the times in /proc/PID/stat: USER_HZ is 100 on amd64 and arm64.
const clockTick = 10 * time.Millisecond

var procFS = os.DirFS("/proc")

// A procStat is what the benchmark reads from /proc/PID/stat.
type procStat struct {
	pid, parent int
	cpu         time.Duration // user and system, with ended threads and reaped children
}

func parseProcStat(text string) (procStat, error) {
	// Positions after the command name, which may itself hold spaces and parentheses.
	const parent, firstTime, lastTime = 1, 11, 14
	pid, _, _ := strings.Cut(text, " ")
	fields := strings.Fields(text[strings.LastIndexByte(text, ')')+1:])
	if len(fields) <= lastTime {
		return procStat{}, fmt.Errorf("too few fields in process status %q", text)
	}
	var stat procStat
	var ticks [4]time.Duration
	numbers := pid + " " + fields[parent] + " " + strings.Join(fields[firstTime:lastTime+1], " ")
	if _, err := fmt.Sscan(numbers, &stat.pid, &stat.parent, &ticks[0], &ticks[1], &ticks[2], &ticks[3]); err != nil {
		return procStat{}, fmt.Errorf("process status %q: %w", text, err)
	}
	stat.cpu = (ticks[0] + ticks[1] + ticks[2] + ticks[3]) * clockTick
	return stat, nil
}

// readFamily returns a process and then its descendants, or nothing if it is gone.
func readFamily(proc fs.FS, pid int) []procStat {
	var family []procStat
	children := map[int][]procStat{}
	for _, text := range readMatching(proc, "[0-9]*/stat") {
		stat, err := parseProcStat(text)
		switch {
		case err != nil:
		case stat.pid == pid:
			family = append(family, stat)
		default:
			children[stat.parent] = append(children[stat.parent], stat)
		}
	}
	for i := 0; i < len(family); i++ {
		family = append(family, children[family[i].pid]...)
	}
	return family
}

func familyOf(pid int) []procStat { return readFamily(procFS, pid) }

// readMatching passes over files that vanish, as they do whenever a task ends.
func readMatching(proc fs.FS, pattern string) []string {
	names, _ := fs.Glob(proc, pattern) // fails only on a malformed pattern
	var texts []string
	for _, name := range names {
		if data, err := fs.ReadFile(proc, name); err == nil {
			texts = append(texts, string(data))
		}
	}
	return texts
}

// A cpuReading is the CPU time of a process and its descendants, from two sources.
type cpuReading struct {
	fine      time.Duration // schedstat: in nanoseconds, but only of living threads
	coarse    time.Duration // stat: in ticks, and complete
	processes int
}

func readCPU(proc fs.FS, pid int) (cpuReading, error) {
	family := readFamily(proc, pid)
	if len(family) == 0 {
		return cpuReading{}, fmt.Errorf("process %d has ended", pid)
	}
	reading := cpuReading{processes: len(family)}
	for _, stat := range family {
		reading.coarse += stat.cpu
		for _, text := range readMatching(proc, fmt.Sprintf("%d/task/*/schedstat", stat.pid)) {
			running, _, _ := strings.Cut(text, " ")
			nanoseconds, err := strconv.ParseInt(running, 10, 64)
			if err != nil {
				return cpuReading{}, fmt.Errorf("schedstat of process %d: %w", stat.pid, err)
			}
			reading.fine += time.Duration(nanoseconds)
		}
	}
	return reading, nil
}

// since prefers the fine figure. Where that falls short of the coarse one by more
// than rounding explains, threads have ended or the kernel keeps no schedstat.
func (r cpuReading) since(earlier cpuReading) time.Duration {
	fine, coarse := r.fine-earlier.fine, r.coarse-earlier.coarse
	if rounding := 2 * clockTick * time.Duration(r.processes); coarse-fine > rounding {
		return coarse
	}
	return fine
}

// An openFile is a descriptor, its link under /proc, and the name that it leads to.
type openFile struct {
	fd         int
	link, name string
}

// openFiles passes over descriptors that are closed meanwhile.
func openFiles(pid int) (files []openFile) {
	links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid)) // fails only on a malformed pattern
	for _, link := range links {
		if name, err := os.Readlink(link); err == nil {
			fd, _ := strconv.Atoi(filepath.Base(link)) // the kernel names them by number
			files = append(files, openFile{fd, link, name})
		}
	}
	return files
}
