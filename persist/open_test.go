package persist

import (
	"errors"
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAStartWithTooFewDescriptorsDeletesNothing(t *testing.T) {
	s := fresh(t, 4*MinLimit)
	writeRange(t, s, 0, 100, 1, 5000)
	must(t, s.Close())
	var old unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &old))
	open, err := os.ReadDir("/proc/self/fd")
	must(t, err)
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: uint64(len(open) + 4), Max: old.Max}))
	_, err = Open(s.options)
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &old))
	if !errors.Is(err, unix.EMFILE) {
		t.Fatalf("Open gave %v, want EMFILE", err)
	}
	wantRange(t, openLoaded(t, s.options), 0, 100, 1, 100)
}

func TestFilesThatMayNotBeReadAreNotTakenForLeftovers(t *testing.T) {
	s := fresh(t, MinLimit)
	writeRange(t, s, 0, 1, 1, 100)
	must(t, s.Close())
	path := files(t, s.options.Dir, dataSuffix)[0]
	must(t, os.Chmod(path, 0))
	refusal := make(chan error)
	go func() {
		runtime.LockOSThread() // the thread ends with the goroutine, and its lack of privileges with it
		_ = unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &new([2]unix.CapUserData)[0])
		_, err := Open(s.options)
		refusal <- err
	}()
	if err := <-refusal; !errors.Is(err, os.ErrPermission) {
		t.Fatalf("Open gave %v, want a lack of permission", err)
	}
	must(t, os.Chmod(path, 0o600))
	wantRange(t, openLoaded(t, s.options), 0, 1, 1, 1)
}

func TestADirectoryThatCannotBeSynced(t *testing.T) {
	for errno, wantFailures := range map[unix.Errno]int64{unix.EINVAL: 0, unix.EIO: 1} {
		dir := t.TempDir()
		s := openLoaded(t, Options{Dir: dir, Limit: MinLimit, Sync: func(f *os.File) error {
			if f.Name() == dir {
				return errno
			}
			return nil
		}})
		writeRange(t, s, 0, 1, 1, 100)
		if err := s.Sync(); (err != nil) != (wantFailures > 0) || s.Stats().Failures != wantFailures {
			t.Errorf("%v: Sync gave %v, and %d failures are counted", errno, err, s.Stats().Failures)
		}
	}
}
