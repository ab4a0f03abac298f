package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// soakUsage is what a process has in use, by name.
type soakUsage map[string]int64

type soakStats struct {
	Connections int64
	Zones       map[string]struct {
		Memory struct{ Used, Evictions int64 }
		Disk   struct{ Reads, Writes, Evictions, Damaged, Failures, Queued int64 }
		Audit  map[string]int64
	}
	Upstreams map[string]struct {
		Servers map[string]struct{ Active int64 }
	}
}

func (s *soak) stats() (stats soakStats) {
	noError(s.t, json.Unmarshal(s.manage(http.MethodGet, "/larder/stats?audit"), &stats))
	return stats
}

// The profile counts the same each time. go_goroutines includes the scrape's own workers, whose number varies.
const goroutineProfile = "/larder/debug/pprof/goroutine?debug=1"

var goroutineTotal = regexp.MustCompile(`^goroutine profile: total (\d+)`)

func (s *soak) usage() soakUsage {
	u := soakUsage{"descriptors": int64(s.server.otherDescriptors()), "deleted files": s.deletedFiles()}
	stats := s.stats()
	u["connections"] = stats.Connections
	for _, server := range stats.Upstreams["app"].Servers {
		u["requests to the origin"] += server.Active
	}
	for name, z := range stats.Zones {
		// Where memory is a cache, a purge leaves renditions, lists of variants and parts without a head to eviction.
		if u[name+": queued writes"] = z.Disk.Queued; name == "kv" || name == "disk" {
			u[name+": used bytes"] = z.Memory.Used
		}
		for _, what := range []string{"pins", "stray_bytes", "holds", "flights"} {
			n, ok := z.Audit[what]
			if u[name+": "+what] = n; !ok {
				s.t.Fatalf("the statistics do not count %s", what)
			}
		}
	}
	var err error
	u["goroutines"], err = strconv.ParseInt(string(goroutineTotal.FindSubmatch(s.manage(http.MethodGet, goroutineProfile))[1]), 10, 64)
	noError(s.t, err)
	return u
}

// deletedFiles counts the descriptors that a zone has kept of segments that are gone.
func (s *soak) deletedFiles() (n int64) {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", s.server.pid()))
	for _, path := range paths {
		if target, _ := os.Readlink(path); strings.HasPrefix(target, s.server.dir) && strings.HasSuffix(target, " (deleted)") {
			n++
		}
	}
	return n
}

// idleUsage takes the least of several looks, since looking takes a connection and goroutines.
func (s *soak) idleUsage() soakUsage {
	least := s.usage()
	for range 5 {
		s.pass(50 * time.Millisecond)
		for name, n := range s.usage() {
			least[name] = min(least[name], n)
		}
	}
	least["goroutines"] += 2 // Each loop starts its worker for TLS at its first handshake.
	return least
}

// audit is for a time without load. Every value must be as it was acknowledged. With everything purged,
// the process must be as it was when it was new.
func (s *soak) audit() {
	s.checkValues()
	s.purgeAll()
	for deadline := time.Now().Add(patience); ; s.pass(50 * time.Millisecond) {
		for _, c := range s.clients {
			c.transport.CloseIdleConnections()
		}
		s.origin.closeIdle()
		var leaks []string
		for name, n := range s.usage() {
			if n > s.baseline[name] {
				leaks = append(leaks, fmt.Sprintf("%s %d, at first %d", name, n, s.baseline[name]))
			}
		}
		if leaks == nil {
			break
		} else if time.Now().After(deadline) {
			s.t.Fatalf("the idle process has more in use than a new one:\n%s\n%s",
				strings.Join(leaks, "\n"), s.manage(http.MethodGet, goroutineProfile))
		}
	}
	s.wantNoCrash()
	s.wantMemoryBounded()
	s.count("process", "audit")
}

// wantMemoryBounded leaves out the pages of files, which are nearly all the binary's own and which the kernel can take back.
func (s *soak) wantMemoryBounded() {
	p := s.serving()
	peak := (p.procNumber("status", "VmHWM:", 0) - p.procNumber("status", "RssFile:", 0)) * kib
	if peak > soakMemory+40*mib && !raceEnabled {
		s.t.Errorf("resident memory reached %d MiB without the pages of files, want at most %d + 40", peak/mib, soakMemory/mib)
	}
}

// serving is the process of the pidfile, as far as /proc knows it.
func (s *soak) serving() *process {
	return &process{t: s.t, cmd: &exec.Cmd{Process: &os.Process{Pid: s.server.pid()}}}
}

// harvest adds up the counters of a process that is about to end.
func (s *soak) harvest() {
	for name, z := range s.stats().Zones {
		s.outcomes.add("zone: memory evictions", z.Memory.Evictions)
		s.outcomes.add("zone: disk evictions", z.Disk.Evictions)
		s.outcomes.add("zone: disk reads", z.Disk.Reads)
		s.outcomes.add("zone: disk writes", z.Disk.Writes)
		if name != "kv" && z.Disk.Damaged+z.Disk.Failures > 0 {
			s.t.Errorf("the zone %s finds fault with a sound disk: %+v", name, z.Disk)
		}
	}
}
