package main

import (
	"math"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestAMemfdIsCountedOnce(t *testing.T) {
	const size = 32 * mib
	// The test's own heap comes and goes, so anonymous memory is left out.
	shared := func() float64 { return must(heldMiB(os.Getpid())) - must(residentMiB(procFS, os.Getpid(), "RssAnon")) }
	before := shared()
	want := func(state string, added float64) {
		t.Helper()
		if got := shared() - before; math.Abs(got-added) > 6 {
			t.Errorf("%s: %.1f MiB are added, want %.0f", state, got, added)
		}
	}
	fd := must(unix.MemfdCreate("large bodies", unix.MFD_CLOEXEC))
	defer func() { _ = unix.Close(fd) }()
	must(0, unix.Ftruncate(fd, 2*size))
	want("empty", 0)
	must(0, unix.Fallocate(fd, 0, 0, size))
	want("half allocated", 32)
	second := must(unix.Dup(fd))
	defer func() { _ = unix.Close(second) }()
	want("with two descriptors", 32)
	for _, state := range []string{"partly mapped", "mapped twice"} {
		view := must(unix.Mmap(fd, 0, size/2, unix.PROT_READ, unix.MAP_SHARED|unix.MAP_POPULATE))
		defer func() { _ = unix.Munmap(view) }()
		want(state, 32)
	}
	other := must(unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_ANON|unix.MAP_POPULATE))
	defer func() { _ = unix.Munmap(other) }()
	want("beside other shared memory", 64)
}
