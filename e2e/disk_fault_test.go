package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// startWithFault runs the server under strace, which makes one system call fail or hang. The
// tracer is the server's child, so the process that the harness ends is the server itself.
// With paths, only calls on those files are affected.
func startWithFault(t *testing.T, config, call, fault string, paths ...string) *larder {
	t.Helper()
	file := writeFile(t, t.TempDir(), "config.toml", "[[listener]]\nbind = '127.0.0.1:0'\n"+config)
	args := []string{"-D", "-f", "-qq", "-o", "/dev/null", "--seccomp-bpf", "-e", "trace=" + call, "-e", "inject=" + call + ":" + fault}
	for _, path := range paths {
		args = append(args, "-P", path)
	}
	return launch(t, exec.Command(needProgram(t, "strace"), append(args, larderPath, "-f", file)...), 1)
}

func TestAFailedFsyncIsAnErrorToTheWriter(t *testing.T) {
	t.Parallel()
	p := startWithFault(t, "[zone.kv]\ndir = 'values'\n[[route]]\nkv = true\n[[route.rule]]\ndisk = 'on'\n", "fdatasync", "error=EIO")
	defer p.kill()
	p.do(http.MethodPut, "/k", "value").wantStatus(http.StatusInternalServerError)
}

func TestASlowDiskCostsWritesAndNoRequests(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, servePatterns)
	p := startWithFault(t, "[zone.default]\nmemory = '2m'\ndir = 'cache'\n[manager]\n"+
		"[upstream.app]\nservers = ['"+o.addr+"']\n[[route]]\nupstream = 'app'\n[[route.rule]]\n", "pwritev", "delay_enter=2s")
	defer p.kill()
	for first := 1; first < 1000; first += 100 {
		p.getAll(library(first, 100))
	}
	last := library(2000, 5)
	p.getAll(last)
	p.wantHits(last, len(last))
	stats := strings.Join(strings.Fields(p.get("/larder/stats").wantStatus(http.StatusOK).body), "")
	if !strings.Contains(stats, `"dropped_writes":`) || strings.Contains(stats, `"dropped_writes":0`) {
		t.Errorf("no write was dropped: %s", stats)
	}
}

// A checkpoint in each second, and the start of a segment, take a few syncs more.
func TestADurableWriteTakesOneSync(t *testing.T) {
	t.Parallel()
	const writes = 200
	calls := filepath.Join(t.TempDir(), "calls")
	file := writeFile(t, t.TempDir(), "config.toml", completed([]string{durableValues(t).config()}))
	p := launch(t, exec.Command(needProgram(t, "strace"),
		"-D", "-f", "-qq", "-o", calls, "--seccomp-bpf", "-e", "trace=fsync,fdatasync", larderPath, "-f", file), 1)
	for i := range writes {
		p.put(fmt.Sprint("/", i%20), "v")
	}
	syncs := settled(t, func() int64 {
		trace, err := os.ReadFile(calls)
		noError(t, err)
		return int64(strings.Count(string(trace), "sync("))
	})
	if syncs < writes || syncs >= 2*writes {
		t.Errorf("%d writes, one after another, took %d syncs", writes, syncs)
	}
}
