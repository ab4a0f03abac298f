package main

import (
	"fmt"
	"os"
	"testing"
	"testing/fstest"
	"time"
)

func statLine(pid int, name string, parent int, times string) string {
	return fmt.Sprintf("%d (%s) S %d 7 7 0 -1 4194560 900 0 0 0 %s 20 0 1 0 5000\n", pid, name, parent, times)
}

func TestReadCPUCoversDescendantsAndThreads(t *testing.T) {
	proc := fstest.MapFS{}
	for name, text := range map[string]string{
		"1/stat":               statLine(1, "init", 0, "900 900 0 0"),
		"1/task/1/schedstat":   "18000000000 0 0\n",
		"50/stat":              statLine(50, "master", 1, "1 2 3 4"),
		"50/task/50/schedstat": "30000001 77 5\n",
		"51/stat":              statLine(51, "a) S 1 (b", 50, "10 20 0 0"),
		"51/task/51/schedstat": "100000010 77 5\n",
		"51/task/52/schedstat": "200000100 77 5\n",
		"9/stat":               statLine(9, "grandchild", 51, "0 1 0 0"),
		"9/task/9/schedstat":   "10001000 77 5\n",
		"60/stat":              "",
	} {
		proc[name] = &fstest.MapFile{Data: []byte(text)}
	}
	want := cpuReading{fine: 340001111, coarse: 410 * time.Millisecond, processes: 3}
	if got, err := readCPU(proc, 50); got != want || err != nil {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	_, err := readCPU(proc, 99)
	wantError(t, err, "process 99 has ended")
}

func TestReadFamilyUnderstandsThisKernel(t *testing.T) {
	family := familyOf(os.Getpid())
	if len(family) == 0 || family[0].pid != os.Getpid() || family[0].parent != os.Getppid() {
		t.Errorf("got %+v, want process %d with parent %d first", family, os.Getpid(), os.Getppid())
	}
}

func TestCPUSinceFallsBackToTicks(t *testing.T) {
	const ms = time.Millisecond
	tests := []struct {
		name                           string
		fineBefore, fine, coarse, want time.Duration
	}{
		{"ticks rounded down", 100 * ms, 1107 * ms, 1000 * ms, 1007 * ms},
		{"ticks rounded up", 100 * ms, 1085 * ms, 1000 * ms, 985 * ms},
		{"a thread ended", 100 * ms, 600 * ms, 1000 * ms, 1000 * ms},
		{"no schedstat", 0, 0, 1000 * ms, 1000 * ms},
	}
	for _, test := range tests {
		after := cpuReading{fine: test.fine, coarse: test.coarse, processes: 1}
		if got := after.since(cpuReading{fine: test.fineBefore, processes: 1}); got != test.want {
			t.Errorf("%s: got %s, want %s", test.name, got, test.want)
		}
	}
}

func FuzzProcStatIgnoresTheCommandName(f *testing.F) {
	for _, name := range []string{"", "nginx: worker", ") R 9 (", "a\nb"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		_, _ = parseProcStat(name) // must not panic
		want := procStat{pid: 5, parent: 4, cpu: 10 * clockTick}
		if got, err := parseProcStat(statLine(5, name, 4, "1 2 3 4")); got != want || err != nil {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	})
}
