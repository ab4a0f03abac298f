package e2e

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience bounds every wait. Only a failing scenario uses it up.
const patience = 30 * time.Second

// larderPath is the binary under test.
var larderPath string

// raceEnabled says whether the tests, and so the binary, are built with the race detector.
var raceEnabled = func() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}()

func TestMain(m *testing.M) {
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, "e2e:", err)
		os.Exit(1)
	}
}

func buildAndRun(m *testing.M) error {
	// Scenarios mostly wait, so more of them run at once than there are cores. Under the race detector they
	// mostly compute, and so many would starve one another. The command line overrides this.
	parallel := "10"
	if raceEnabled {
		parallel = "4"
	}
	if err := flag.Set("test.parallel", parallel); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "larder-e2e")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()

	if err := choosePass(dir); err != nil {
		return err
	}
	larderPath = filepath.Join(dir, "larder")
	race, cgo := "-race=false", "CGO_ENABLED=0"
	if raceEnabled {
		race, cgo = "-race", "CGO_ENABLED=1"
	}
	build := exec.Command("go", "build", race, "-ldflags=-s -w", "-o", larderPath, "..")
	build.Env = append(os.Environ(), cgo)
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building the binary: %w\n%s", err, out)
	}
	m.Run()
	return nil
}

// trackSources reads the module's directories while a test runs. The go command records such reads, so a
// change to the server, which this package does not import, makes a cached test result invalid.
var trackSources = sync.OnceValue(func() error {
	return filepath.WalkDir("..", func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() && path != ".." && strings.HasPrefix(d.Name(), ".") {
			return fs.SkipDir
		}
		return err
	})
})

// needProgram returns the path of another program that a scenario depends on.
func needProgram(t *testing.T, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	unavailable(t, name+" is not installed")
	return ""
}

// unavailable skips a scenario that this machine cannot run, except in CI, where nothing may go untested.
func unavailable(t *testing.T, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// eventually polls until done reports true.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// receive takes the next value from ch.
func receive[T any](t *testing.T, what string, ch <-chan T) T {
	t.Helper()
	select {
	case v := <-ch:
		return v
	case <-time.After(patience):
		t.Fatalf("gave up waiting for %s", what)
		panic("unreachable")
	}
}

// A gate holds an origin at a chosen point until the scenario opens it, or ends.
type gate struct {
	t      *testing.T
	opened chan struct{}
	open   func()
}

func newGate(t *testing.T) *gate {
	opened := make(chan struct{})
	return &gate{t: t, opened: opened, open: sync.OnceFunc(func() { close(opened) })}
}

func (g *gate) wait() {
	select {
	case <-g.opened:
	case <-g.t.Context().Done():
	}
}
