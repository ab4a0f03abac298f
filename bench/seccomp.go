package main

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// denyCommand, as the runner's first argument, has it become the program that follows, without io_uring.
const denyCommand = "deny-io-uring"

func (s server) withoutUring() (server, error) {
	self, err := os.Executable()
	return s.under(self, denyCommand), err
}

// execWithoutUring makes io_uring's three calls fail with EPERM, as Docker's default profile does. It returns only an error.
func execWithoutUring(argv []string) error {
	// The filter is this thread's, and passes to the program that the thread becomes.
	runtime.LockOSThread()
	// The three have the same consecutive numbers on amd64 and arm64.
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}, // the call's number
		{Code: unix.BPF_JMP | unix.BPF_JGE | unix.BPF_K, K: unix.SYS_IO_URING_SETUP, Jf: 2},
		{Code: unix.BPF_JMP | unix.BPF_JGT | unix.BPF_K, K: unix.SYS_IO_URING_REGISTER, Jt: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("giving up new privileges: %w", err)
	}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&program))); errno != 0 {
		return fmt.Errorf("setting a seccomp filter: %w", errno)
	}
	if uringAllowed() {
		return errors.New("the seccomp filter does not deny io_uring")
	}
	return unix.Exec(argv[0], argv, os.Environ())
}

// uringAllowed asks for a ring without parameters, which is a fault only if the call gets that far.
func uringAllowed() bool {
	_, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, 1, 0, 0)
	return errno == unix.EFAULT
}

func holdsRing(pid int) bool {
	return slices.ContainsFunc(openFiles(pid), func(f openFile) bool { return f.name == "anon_inode:[io_uring]" })
}
