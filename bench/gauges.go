package main

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	// memoryAllowanceMiB is what Larder may use beyond its zones.
	memoryAllowanceMiB = 48
	// firstCollectionMiB is the size of a Go heap at its first collection.
	firstCollectionMiB = 4
	watchInterval      = 250 * time.Millisecond
)

// A gauge is a figure with a limit of its own, which binds only Larder; 0 for none.
type gauge struct {
	name  string
	value float64
	limit atMost
	own   bool // it is of one process, and so means nothing for a peer that has several
	minor bool // left out of the summary
}

func limited(name string, value float64, limit atMost) gauge {
	return gauge{name: name, value: value, limit: limit}
}

func minor(name string, value float64) gauge { return gauge{name: name, value: value, minor: true} }

func (t *trial) memoryGauge(usedMiB float64) gauge {
	return gauge{name: "resident MiB", value: usedMiB, limit: atMost(t.site.MemoryMiB + memoryAllowanceMiB), own: true}
}

// residentMiB reads a field of /proc/PID/status.
func residentMiB(proc fs.FS, pid int, field string) (float64, error) {
	status, err := fs.ReadFile(proc, fmt.Sprintf("%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "\n"+field+":")
	var kib float64
	if _, err := fmt.Sscanf(rest, "%f kB", &kib); err != nil {
		return 0, fmt.Errorf("%s of process %d: %w", field, pid, err)
	}
	return kib / 1024, nil
}

// familyMiB is the resident memory of a process and its descendants. A page that several processes map is divided among them.
func familyMiB(proc fs.FS, pid int) (total float64) {
	for _, stat := range readFamily(proc, pid) {
		for _, text := range readMatching(proc, fmt.Sprintf("%d/smaps_rollup", stat.pid)) {
			if match := sharePattern.FindStringSubmatch(text); match != nil {
				kib, _ := strconv.Atoi(match[1]) // the pattern admits only digits
				total += float64(kib) / 1024
			}
		}
	}
	return total
}

var sharePattern = regexp.MustCompile(`(?m)^Pss: +(\d+) kB`)

// filesMiB passes over files that vanish, as evicted ones do. A cache in memory has none.
func filesMiB(dir string) (float64, error) {
	var total int64
	err := filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			if info, err := entry.Info(); err == nil {
				total += info.Size()
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
	return float64(total) / mib, err
}

type peaks struct{ memoryMiB, diskMiB float64 }

// watch samples the server's memory and its cache's files until stop is called.
func (t *trial) watch() (stop func() (peaks, error)) {
	pid, dir := t.pid, filepath.Join(t.site.Dir, "cache")
	var peak peaks
	var err error
	look := func() {
		memory, memoryErr := heldMiB(pid)
		disk, diskErr := filesMiB(dir)
		peak = peaks{max(peak.memoryMiB, memory), max(peak.diskMiB, disk)}
		if err == nil {
			err = errors.Join(memoryErr, diskErr)
		}
	}
	quit := make(chan struct{})
	go func() {
		for {
			select {
			case <-quit:
				return
			case <-time.After(watchInterval):
				look()
			}
		}
	}()
	return func() (peaks, error) {
		quit <- struct{}{}
		look()
		return peak, err
	}
}

// traceCollector makes a Go program log each collection, at the usual pace.
var traceCollector = []string{"GODEBUG=gctrace=1", "GOGC=100"}

var collectionPattern = regexp.MustCompile(`(?m)^gc \d+ .* \d+->(\d+)->(\d+) MB`)

// heapBoundMiB bounds the Go heap from a trace of its collections. The heap is largest when
// marking ends, and the last collection lets it grow to twice what was live. The trace rounds down.
func heapBoundMiB(trace string) float64 {
	bound, live := firstCollectionMiB, 0
	for _, match := range collectionPattern.FindAllStringSubmatch(trace, -1) {
		marked, _ := strconv.Atoi(match[1]) // the pattern admits only digits
		live, _ = strconv.Atoi(match[2])
		bound = max(bound, marked+1)
	}
	return float64(max(bound, 2*(live+1)))
}
