package main

import (
	"errors"
	"net"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAcceptedConnectionsAreNotPaced(t *testing.T) {
	listener := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer func() { _ = listener.Close() }()
	if err := stopPacing(os.Getpid()); errors.Is(err, unix.EPERM) || errors.Is(err, unix.ENOSYS) {
		t.Skip(err) // as in a container
	} else if err != nil {
		t.Fatal(err)
	}
	client := must(new(net.Dialer).DialContext(t.Context(), "tcp", listener.Addr().String()))
	defer func() { _ = client.Close() }()
	accepted := must(listener.AcceptTCP())
	defer func() { _ = accepted.Close() }()
	must(0, must(accepted.SyscallConn()).Control(func(fd uintptr) {
		if got := must(unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION)); !strings.HasPrefix(got, unpaced) {
			t.Errorf("the connection has %q", got)
		}
	}))
}
