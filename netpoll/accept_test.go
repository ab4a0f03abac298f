package netpoll

import (
	"bytes"
	"log/slog"
	"net/netip"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestConnectionsThatThePollerRefusesAreLoggedOnce(t *testing.T) {
	var log bytes.Buffer
	l, err := NewLoop(slog.New(slog.NewTextHandler(&log, nil)))
	if err != nil {
		t.Fatal(err)
	}
	defer l.release()
	a := &acceptor{listener: new(Listener), loops: []*Loop{l}}
	for range 3 {
		fd, err := unix.Open(os.DevNull, unix.O_RDONLY|unix.O_CLOEXEC, 0) // epoll does not take it
		if err != nil {
			t.Fatal(err)
		}
		a.handOver(fd, netip.AddrPort{})
	}
	if strings.Count(log.String(), "refusing connections") != 1 || l.accepted.Load() != 0 {
		t.Errorf("%d connections count as open, and the log is:\n%s", l.accepted.Load(), &log)
	}
}
