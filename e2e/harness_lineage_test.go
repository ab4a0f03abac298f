package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

const loopbackListener = "[[listener]]\nbind = '127.0.0.1:0'"

// A lineage is a server through its upgrades. Its directory holds config.toml, larder.pid, and the link by which it was started.
type lineage struct {
	*larder
	dir string
}

// startLineage takes lines that go on from the [server] table.
func startLineage(t *testing.T, lines ...string) *lineage {
	t.Helper()
	return startLineageOf(t, larderPath, lines...)
}

// startLineageOf begins with another binary than the one under test.
func startLineageOf(t *testing.T, binary string, lines ...string) *lineage {
	t.Helper()
	l := &lineage{dir: t.TempDir()}
	noError(t, os.Symlink(binary, l.path("larder")))
	l.launch(t, exec.Command(l.path("larder"), "-f", "config.toml"), lines...)
	return l
}

func (l *lineage) launch(t *testing.T, cmd *exec.Cmd, lines ...string) {
	t.Helper()
	cmd.Dir = l.dir
	l.larder = launch(t, cmd, strings.Count(l.configure(t, lines...), "[[listener]]"))
	l.stopping = true
	t.Cleanup(l.endSuccessors)
	eventually(t, "the pidfile names the process", func() bool { return l.pid() == cmd.Process.Pid })
}

func (l *lineage) path(name string) string { return filepath.Join(l.dir, name) }

func (l *lineage) configure(t *testing.T, lines ...string) string {
	text := "[server]\nloops = 2\npidfile = 'larder.pid'\n" + strings.Join(lines, "\n") + "\n"
	writeFile(t, l.dir, "config.toml", text)
	return text
}

// install points the link at a shell script, or with none at the binary.
func (l *lineage) install(script string) {
	target := larderPath
	if script != "" {
		target = filepath.Join(l.t.TempDir(), "script")
		// A file that this process had open for writing could be busy, by way of another scenario's fork.
		write := exec.Command("/bin/sh", "-c", `cat >"$0" && chmod +x "$0"`, target)
		write.Stdin = strings.NewReader("#!/bin/sh\n" + script + "\n")
		noError(l.t, write.Run())
	}
	noError(l.t, os.Remove(l.path("larder")))
	noError(l.t, os.Symlink(target, l.path("larder")))
}

func (l *lineage) pid() int {
	text, _ := os.ReadFile(l.path("larder.pid"))
	pid, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return pid
}

func (l *lineage) tell(signal syscall.Signal) {
	l.t.Helper()
	pid := l.pid()
	if pid <= 0 {
		l.t.Fatal("the pidfile names no process")
	}
	noError(l.t, syscall.Kill(pid, signal))
}

// provoke sends a signal, and waits until the log has the text once more.
func (l *lineage) provoke(signal syscall.Signal, text string) {
	l.t.Helper()
	before := strings.Count(l.log.String(), text)
	l.tell(signal)
	eventually(l.t, "the log says "+text, func() bool { return strings.Count(l.log.String(), text) > before })
}

// upgrade returns the id of the old process.
func (l *lineage) upgrade() (old int) {
	l.t.Helper()
	old = l.pid()
	if l.provoke(syscall.SIGUSR2, "msg=upgraded"); l.pid() == old {
		l.t.Fatal("the pidfile still names the old process")
	}
	return old
}

func (l *lineage) wantRefusal(reason string) {
	l.t.Helper()
	old := l.pid()
	l.provoke(syscall.SIGUSR2, "not upgraded")
	log := l.log.String()
	if line, _, _ := strings.Cut(log[strings.LastIndex(log, "not upgraded"):], "\n"); !strings.Contains(line, reason) || l.pid() != old {
		l.t.Errorf("the pidfile went from %d to %d, and the log says %q; want %q", old, l.pid(), line, reason)
	}
}

// alive is false for a zombie too: an orphan's new parent may never wait for it.
func alive(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func (l *lineage) awaitEnd(pid int) {
	l.t.Helper()
	eventually(l.t, fmt.Sprint("process ", pid, " ends"), func() bool { return !alive(pid) })
}

var successorLine = regexp.MustCompile(`msg=upgrading .* pid=(\d+)`)

// endSuccessors knows them from the log, and by the pidfile or their directory from strangers that have got their ids since.
func (l *lineage) endSuccessors() {
	for _, match := range successorLine.FindAllStringSubmatch(l.log.String(), -1) {
		pid, _ := strconv.Atoi(match[1])
		if cwd, _ := os.Readlink(fmt.Sprintf("/proc/%d/cwd", pid)); pid == l.pid() || strings.HasPrefix(cwd, l.dir) {
			_ = syscall.Kill(pid, syscall.SIGKILL)
			l.awaitEnd(pid)
		}
	}
}

// finish stops the last process. All have then closed their output, and the first must have ended well.
func (l *lineage) finish() {
	l.t.Helper()
	l.client.CloseIdleConnections()
	l.tell(syscall.SIGTERM)
	if l.wantExit(0); l.pid() != 0 {
		l.t.Errorf("the pidfile still names %d", l.pid())
	}
}

// otherDescriptors counts all but the zones' files, of which each run adds its own.
func (l *lineage) otherDescriptors() (n int) {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", l.pid()))
	for _, path := range paths {
		if target, _ := os.Readlink(path); !strings.HasPrefix(target, l.dir) {
			n++
		}
	}
	return n
}

const lineageZones = "[zone.default]\nmemory = '16m'\ndir = 'cache'\ndisk = '64m'\n[zone.kv]\nmemory = '16m'\ndir = 'values'\ndisk = '256m'"

func diskLineage(origin string, more ...string) []string {
	return append([]string{"state_dir = 'state'", loopbackListener, lineageZones, managerOn, valueRoute, writeThrough, site(origin), anyPort, autoRule}, more...)
}

// keepAsking repeats a request until stop is called, which returns how many were made.
func keepAsking(t *testing.T, ask func(n int) error) (stop func() int) {
	var done atomic.Bool
	var asking sync.WaitGroup
	var count int
	asking.Go(func() {
		for ; !done.Load() && count < 20_000; count++ {
			if err := ask(count); err != nil {
				t.Errorf("request %d: %v", count, err)
				return
			}
			time.Sleep(time.Millisecond)
		}
	})
	stop = func() int {
		done.Store(true)
		asking.Wait()
		return count
	}
	t.Cleanup(func() { stop() })
	return stop
}

func wantOK(r *response, err error) error {
	if err == nil && r.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", r.label, r.Status, r.body)
	}
	return err
}

// wantCleanReport ends a run of wrk, in which no request may have failed.
func (p *process) wantCleanReport() {
	p.t.Helper()
	p.stopping = true
	noError(p.t, p.cmd.Process.Signal(os.Interrupt))
	p.wantExit(0)
	served, failed := regexp.MustCompile(`\b[1-9]\d* requests in`), regexp.MustCompile("Socket errors|Non-2xx")
	if report := p.log.String(); !served.MatchString(report) || failed.MatchString(report) {
		p.t.Errorf("wrk reports:\n%s", report)
	}
}
