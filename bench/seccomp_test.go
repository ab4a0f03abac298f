package main

import (
	"os"
	"os/exec"
	"testing"

	"golang.org/x/sys/unix"
)

// The test's binary runs twice more: to set the filter, and as the program that it becomes.
func TestAProgramInheritsTheDenialOfUring(t *testing.T) {
	argv := []string{must(os.Executable()), "-test.run=^" + t.Name() + "$"}
	switch os.Getenv("BENCH_STAGE") {
	case "filter":
		t.Setenv("BENCH_STAGE", "program")
		t.Fatal(execWithoutUring(argv))
	case "program":
		for _, call := range []uintptr{unix.SYS_IO_URING_SETUP, unix.SYS_IO_URING_ENTER, unix.SYS_IO_URING_REGISTER} {
			if _, _, errno := unix.Syscall6(call, 0, 0, 0, 0, 0, 0); errno != unix.EPERM {
				t.Errorf("call %d: got %v, want EPERM", call, errno)
			}
		}
	default:
		cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
		cmd.Env = append(cmd.Environ(), "BENCH_STAGE=filter")
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, output)
		}
	}
}
