package logs

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"larder/internal/config"
)

func open(t *testing.T, cfg config.Log, o Options) *Logs {
	t.Helper()
	l, err := Open(cfg, o)
	noError(t, err)
	return l
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestChangingFilesLosesAndSplitsNothing(t *testing.T) {
	const feeds, each = 3, 20000
	dir := t.TempDir()
	at := func(n int) config.Log {
		return config.Log{Access: filepath.Join(dir, fmt.Sprintf("%d.%t", n, n%2 == 1)), JSON: n%2 == 1}
	}
	l := open(t, at(0), Options{Stderr: io.Discard})
	var writers sync.WaitGroup
	for w := range feeds {
		writers.Go(func() {
			feed := l.AccessFeed()
			for i := range each {
				feed.Add(func(json bool) []byte { return fmt.Appendf(nil, "%d-%d.%t\n", w, i, json) })
			}
		})
	}
	for n := range 20 {
		noError(t, os.Rename(at(n).Access, filepath.Join(dir, "old-"+filepath.Base(at(n).Access))))
		noError(t, l.Reopen())
		noError(t, l.Apply(at(n+1)))
	}
	writers.Wait()
	noError(t, l.Close())

	seen, lines := map[string]bool{}, 0
	files, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, name := range files {
		text, err := os.ReadFile(name)
		noError(t, err)
		for line := range strings.Lines(string(text)) {
			id, ok := strings.CutSuffix(line, filepath.Ext(name)+"\n")
			if seen[id], lines = true, lines+1; !ok {
				t.Fatalf("%s has %q", name, line)
			}
		}
	}
	if len(seen) != feeds*each || lines != feeds*each {
		t.Errorf("%d lines, %d of them distinct; want %d", lines, len(seen), feeds*each)
	}
}

// A cramped writer takes so many bytes, as a disk does that is filling up.
type cramped struct {
	bytes.Buffer
	room int
}

func (c *cramped) Write(p []byte) (int, error) {
	n, _ := c.Buffer.Write(p[:min(len(p), c.room)])
	if c.room -= n; n < len(p) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func TestALineThatAFullDiskTearsIsFinishedFirst(t *testing.T) {
	disk := new(cramped)
	d := &destination{Writer: disk, regular: true}
	for _, step := range []struct {
		room  int
		lines string
		lost  int
	}{{6, "one\ntwo\nthree\n", 1}, {1, "four\n", 1}, {6, "five\nsix\n", 1}, {99, "seven\n", 0}} {
		disk.room = step.room
		if lost, _ := d.put([]byte(step.lines)); lost != step.lost {
			t.Errorf("%q: %d lost, want %d", step.lines, lost, step.lost)
		}
	}
	if want := "one\ntwo\nfive\nseven\n"; disk.String() != want {
		t.Errorf("got %q, want %q", disk, want)
	}
}

func TestAStalledMainLogHoldsNothingUp(t *testing.T) {
	reader, stalled := io.Pipe()
	l := open(t, config.Log{}, Options{Stderr: stalled})
	for range 2 * mainBuffer / 100 {
		l.Warn(strings.Repeat("x", 100))
	}
	if dropped, _ := l.Dropped(); dropped == 0 {
		t.Error("nothing counts as dropped")
	}
	path := filepath.Join(t.TempDir(), "log")
	noError(t, l.Reopen())
	noError(t, l.Apply(config.Log{File: path}))
	l.Warn("moved")
	noError(t, reader.Close())
	noError(t, l.Close())
	if text, _ := os.ReadFile(path); !bytes.Contains(text, []byte("moved")) {
		t.Errorf("the new file has %q", text)
	}
}

func TestAFailedChangeLeavesBothLogsAlone(t *testing.T) {
	var stderr bytes.Buffer
	l, dir := open(t, config.Log{}, Options{Stderr: &stderr}), t.TempDir()
	if l.Apply(config.Log{File: filepath.Join(dir, "log"), Access: dir}) == nil {
		t.Error("a directory was taken for an access log")
	}
	l.Info("still here")
	noError(t, l.Close())
	if l.Wants() != 0 || !strings.Contains(stderr.String(), "still here") {
		t.Errorf("wants %b, and standard error has %q", l.Wants(), &stderr)
	}
}
