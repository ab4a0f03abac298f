package e2e

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30
)

// reservedAddr returns a loopback address that refuses connections until the scenario listens on it. The
// port stays bound, so the kernel gives it to no other scenario.
func reservedAddr(t *testing.T) string {
	t.Helper()
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	noError(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	noError(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1))
	noError(t, unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := unix.Getsockname(fd)
	noError(t, err)
	return fmt.Sprintf("127.0.0.1:%d", bound.(*unix.SockaddrInet4).Port)
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// settled returns the value of a counter once it has left zero and stopped moving. On a busy machine it may
// return early, so it suits upper bounds only.
func settled(t *testing.T, counter func() int64) int64 {
	t.Helper()
	var last int64
	var changed time.Time
	eventually(t, "the counter stops moving", func() bool {
		if now := counter(); now != last {
			last, changed = now, time.Now()
		}
		return last != 0 && time.Since(changed) > 500*time.Millisecond
	})
	return last
}

// tally counts the bytes that have been taken from any number of readers.
type tally struct{ atomic.Int64 }

func (c *tally) Write(p []byte) (int, error) {
	c.Add(int64(len(p)))
	return len(p), nil
}

func (c *tally) of(r io.Reader) io.Reader { return io.TeeReader(r, c) }

func (p *process) procPath(name string) string {
	return fmt.Sprintf("/proc/%d/%s", p.cmd.Process.Pid, name)
}

// procNumber reads the nth number after the last marker in a file under /proc.
func (p *process) procNumber(file, marker string, n int) int64 {
	p.t.Helper()
	data, err := os.ReadFile(p.procPath(file))
	noError(p.t, err)
	text := string(data)
	number, err := strconv.ParseInt(strings.Fields(text[strings.LastIndex(text, marker)+len(marker):])[n], 10, 64)
	noError(p.t, err)
	return number
}

func (p *process) resident() int64 { return p.procNumber("status", "VmRSS:", 0) * kib }

// cpuTime adds utime and stime, which proc(5) gives in hundredths of a second.
func (p *process) cpuTime() time.Duration {
	return time.Duration(p.procNumber("stat", ")", 11)+p.procNumber("stat", ")", 12)) * 10 * time.Millisecond
}

func (p *process) descriptors() int {
	p.t.Helper()
	entries, err := os.ReadDir(p.procPath("fd"))
	noError(p.t, err)
	return len(entries)
}

// wantMemoryWithin checks the promise that resident memory never passes the zones' size plus 48 MiB. The
// race detector's own memory would drown the figure.
func (p *process) wantMemoryWithin(zones int64) {
	p.t.Helper()
	if peak := p.procNumber("status", "VmHWM:", 0) * kib; peak > zones+48*mib && !raceEnabled {
		p.t.Errorf("resident memory reached %d MiB, want at most %d + 48", peak/mib, zones/mib)
	}
}

// defaultZone sets the size of the default zone. Lines after it add to the zone.
func defaultZone(memory int64) string { return fmt.Sprintf("[zone.default]\nmemory = %d", memory) }
