package main

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const request = "GET / HTTP/1.1\r\nHost: a\r\n\r\n"

func TestRequestsAreCountedHoweverTheyAreSplit(t *testing.T) {
	input := []byte(strings.Repeat(request, 3))
	for i := range input {
		for j := i; j < len(input); j++ {
			var c conn
			if got := c.countRequests(input[:i]) + c.countRequests(input[i:j]) + c.countRequests(input[j:]); got != 3 {
				t.Fatalf("split at %d and %d: %d requests, want 3", i, j, got)
			}
		}
	}
}

func TestShortWritesResumeWhereTheyStopped(t *testing.T) {
	const requests = 200
	for _, size := range []int{13, 5000, 3*bufferSize + 1} {
		response := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(response)
		s := newServer(response)
		ours, theirs := socketPair(t)
		if _, errno := send(theirs, []byte(strings.Repeat(request, requests))); errno != 0 {
			t.Fatal(errno)
		}
		var got []byte
		buf := make([]byte, 7001)
		for s.read(ours, unix.EPOLLIN) && s.write(ours) {
			n, errno := receive(theirs, buf)
			if errno != 0 {
				break
			}
			got = append(got, buf[:n]...)
		}
		if !bytes.Equal(got, bytes.Repeat(response, requests)) {
			t.Errorf("size %d: the %d bytes received are not %d responses", size, len(got), requests)
		}
	}
}

func socketPair(t *testing.T) (ours, theirs int) {
	t.Helper()
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|socketFlags, 0)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = unix.Close(fds[0])
		_ = unix.Close(fds[1])
	})
	return fds[0], fds[1]
}
