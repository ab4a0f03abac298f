package persist

import (
	"bufio"
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func wantLines(t *testing.T, log *bytes.Buffer, text string, want int) {
	t.Helper()
	if n := strings.Count(log.String(), text); n != want {
		t.Errorf("%q is in the log %d times, want %d:\n%s", text, n, want, log)
	}
}

// limitFileSize makes every write beyond size fail, in the whole process.
func limitFileSize(t *testing.T, size uint64) (lift func()) {
	var old unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &old))
	must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: old.Max}))
	lift = func() { must(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &old)) }
	t.Cleanup(lift)
	return lift
}

func mountSmallDisk(t *testing.T) string {
	dir := t.TempDir()
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size=1m"); err != nil {
		t.Skip("cannot mount a tmpfs:", err)
	}
	t.Cleanup(func() { must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

func TestAFullDiskIsReportedOnceAndRecovers(t *testing.T) {
	for name, setUp := range map[string]func(*testing.T) (dir string, makeRoom func()){
		"file size limit": func(t *testing.T) (string, func()) { return t.TempDir(), limitFileSize(t, 1<<20) },
		"tmpfs": func(t *testing.T) (string, func()) {
			dir := mountSmallDisk(t)
			return dir, func() { must(t, unix.Mount("tmpfs", dir, "tmpfs", unix.MS_REMOUNT, "size=16m")) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			var log bytes.Buffer
			dir, makeRoom := setUp(t)
			s := openLoaded(t, Options{Dir: dir, Limit: 1 << 30, Log: slog.New(slog.NewTextHandler(&log, nil))})
			stored := 0
			for n := range 200 {
				if s.Write(recordOf(n, 0, 10_000)) == nil {
					stored++
				}
				s.Maintain(0)
			}
			if wantRange(t, s, 0, 200, 0, stored); stored < 90 || stored > 110 || !s.Stats().Failing {
				t.Errorf("%d stored; %+v", stored, s.Stats())
			}
			s.Forget(keyOf(0).ID())
			must(t, s.Flush())
			check(t, s)
			makeRoom()
			writeRange(t, s, 200, 210, 0, 10_000)
			for range recoveryTurns {
				s.Maintain(0)
			}
			wantLines(t, &log, "cannot write", 1)
			wantLines(t, &log, "written to again", 1)
			wantRange(t, reopen(t, s), 0, 210, 0, stored+9)
		})
	}
}

func TestARemovalThatCannotBeWrittenTakesItsSegment(t *testing.T) {
	s := fresh(t, 16<<20)
	writeRange(t, s, 0, 10, 0, 100)
	s = reopen(t, s)
	writeRange(t, s, 10, 20, 0, 100)
	g := s.segments[1]
	must(t, g.summary.Close())
	s.Forget(keyOf(10).ID())
	must(t, s.Flush())
	check(t, s)
	wantRange(t, reopen(t, s), 0, 20, 0, 10)
}

func TestAReadOnlyDiskIsNotServedFromAndIsEmptiedLater(t *testing.T) {
	var log bytes.Buffer
	o := Options{Dir: mountSmallDisk(t), Limit: MinLimit, Log: slog.New(slog.NewTextHandler(&log, nil))}
	s := openLoaded(t, o)
	writeRange(t, s, 0, 10, 0, 100)
	must(t, s.Close())
	must(t, unix.Mount("tmpfs", o.Dir, "tmpfs", unix.MS_REMOUNT|unix.MS_RDONLY, ""))
	s = openLoaded(t, o)
	for range 3 {
		if s.Maintain(0); s.Write(recordOf(0, 1, 1)) == nil || s.Flush() == nil {
			t.Error("a change is said to be on the disk")
		}
	}
	wantRange(t, s, 0, 10, 0, 0)
	wantLines(t, &log, "cannot write", 1)
	must(t, unix.Mount("tmpfs", o.Dir, "tmpfs", unix.MS_REMOUNT, ""))
	s.Maintain(0)
	writeRange(t, s, 0, 1, 1, 100)
	wantRange(t, reopen(t, s), 0, 10, 1, 1)
}

const (
	crashKeys  = 200
	crashLimit = 2 << 20
)

// crashStep is the change that a step makes: a size, or -1 for a removal.
func crashStep(step int) (n, size int) {
	random := rand.New(rand.NewPCG(uint64(step), 2))
	if n = random.IntN(crashKeys); random.IntN(4) == 0 {
		return n, -1
	}
	return n, 8 + random.IntN(1<<random.IntN(18))
}

// writeUntilKilled prints each step's number once the store has taken it.
func writeUntilKilled(t *testing.T, dir string, first int) {
	s := openLoading(t, Options{Dir: dir, Limit: crashLimit})
	for step := first; step < first+100_000; step++ {
		n, size := crashStep(step)
		if size < 0 {
			s.Forget(keyOf(n).ID())
			must(t, s.Flush())
		} else {
			must(t, s.Write(recordOf(n, step, size)))
		}
		if get(t, s, step%crashKeys/2, 0); step%50 == 0 {
			s.Maintain(0)
		}
		fmt.Println(step)
	}
}

// killAfter returns the first step that the child has not reported.
func killAfter(t *testing.T, dir string, first, steps int) int {
	child := exec.Command(os.Args[0], "-test.run=^TestKill9$")
	child.Env = append(os.Environ(), "PERSIST_TEST_DIR="+dir, "PERSIST_TEST_STEP="+strconv.Itoa(first))
	out, err := child.StdoutPipe()
	must(t, err)
	must(t, child.Start())
	next := first
	for lines := bufio.NewScanner(out); lines.Scan(); next++ {
		if lines.Text() != strconv.Itoa(next) {
			t.Errorf("the child says: %s", lines.Text())
		}
		if next == first+steps {
			must(t, child.Process.Kill())
		}
	}
	if child.Wait() == nil {
		t.Fatal("the child was not killed")
	}
	return next
}

func TestKill9(t *testing.T) {
	if dir := os.Getenv("PERSIST_TEST_DIR"); dir != "" {
		first, err := strconv.Atoi(os.Getenv("PERSIST_TEST_STEP"))
		must(t, err)
		writeUntilKilled(t, dir, first)
		return
	}
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 3))
	latest, step := map[int]int{}, 0
	for range 25 {
		next := killAfter(t, dir, step, random.IntN(1<<random.IntN(10)))
		for ; step < next; step++ {
			n, _ := crashStep(step)
			latest[n] = step
		}
		if size := diskUsage(t, dir); size > crashLimit {
			t.Fatalf("%d bytes are in use", size)
		}
		// A copy is looked at, so that the next child has to recover by itself.
		o := Options{Dir: t.TempDir(), Limit: crashLimit}
		must(t, os.CopyFS(o.Dir, os.DirFS(dir)))
		s := openLoaded(t, o)
		verifyCrash(t, s, latest, step)
		must(t, s.Close())
		must(t, os.RemoveAll(o.Dir))
	}
}

// verifyCrash allows each key its latest reported change, or the one that was under way.
func verifyCrash(t *testing.T, s *Store, latest map[int]int, pending int) {
	madeBy := func(step, n int, value []byte) bool {
		key, size := crashStep(step)
		return key == n && size >= 0 && bytes.Equal(value, valueOf(n, step, size))
	}
	pendingKey, _ := crashStep(pending)
	for n := range crashKeys {
		step, known := latest[n]
		value, found := get(t, s, n, 0)
		if found && (!known || !madeBy(step, n, value)) && !madeBy(pending, n, value) {
			t.Fatalf("key %d is not as step %d left it", n, step)
		}
		if _, size := crashStep(step); !found && known && size >= 0 && step >= pending-3 && n != pendingKey {
			t.Fatalf("step %d of %d is lost", step, pending)
		}
	}
	if damaged := s.Stats().Damaged; damaged != 0 {
		t.Fatalf("%d records are damaged", damaged)
	}
}

// The kernel may have written back some of its slots, and a purge cannot erase what the index never had.
func TestSyncRemovalsCoversTheSlotsOfAFailedWrite(t *testing.T) {
	var synced string
	s := openLoaded(t, Options{Dir: t.TempDir(), Limit: 16 << 20, Sync: func(f *os.File) error {
		synced += f.Name()
		return nil
	}})
	writeRange(t, s, 0, 1, 0, 10)
	must(t, s.undo(s.active))
	if must(t, s.SyncRemovals()); !strings.Contains(synced, summarySuffix) {
		t.Errorf("it has synced %q", synced)
	}
}
