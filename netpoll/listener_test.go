package netpoll_test

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"larder/netpoll"
)

func TestWaitingConnectionsGoToWhoeverAcceptsNext(t *testing.T) {
	loops := startLoops(t, 1)
	greet := func(word string) func(*netpoll.Conn) {
		return func(c *netpoll.Conn) {
			c.Queue([]byte(word))
			_ = c.Flush()
		}
	}
	wantGreeting := func(c net.Conn, want string) {
		t.Helper()
		if got, _ := io.ReadAll(c); string(got) != want {
			t.Errorf("greeted with %q, want %q", got, want)
		}
	}
	for _, addr := range []net.Addr{loopback, &net.UnixAddr{Net: "unix", Name: filepath.Join(t.TempDir(), "s")}} {
		old, err := netpoll.Listen(addr)
		if err != nil {
			t.Fatal(err)
		}
		old.Serve(loops, greet("old"))
		old.SetPaused(true)
		waiting := dial(t, old.Addr())
		old.SetPaused(false)
		wantGreeting(waiting, "old")

		old.SetPaused(true)
		waiting = dial(t, old.Addr())
		fd, _ := syscall.Dup(old.Fd())
		heir, err := netpoll.Adopt(fd)
		if err != nil {
			t.Fatal(err)
		}
		old.Release()
		old.Close()
		heir.Serve(loops, greet("new"))
		wantGreeting(waiting, "new")
		wantGreeting(dial(t, heir.Addr()), "new")
		heir.Close()
		if _, err := os.Lstat(heir.Addr().String()); err == nil {
			t.Error("the socket's file is left")
		}
	}
}

func TestAdoptRefusesASocketThatDoesNotListen(t *testing.T) {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := netpoll.Adopt(fd); err == nil {
		t.Error("it is adopted")
	}
}
