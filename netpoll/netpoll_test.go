package netpoll_test

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"larder/netpoll"
)

var loopback = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}

// A step is a Handler made of one function.
type step struct{ run, abort func() }

func (s *step) Run()   { s.run() }
func (s *step) Abort() { s.abort() }

func startLoops(t *testing.T, n int) []*netpoll.Loop {
	loops := make([]*netpoll.Loop, n)
	for i := range loops {
		l, err := netpoll.NewLoop(slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		l.Batch()
		done := make(chan error)
		go func() { done <- l.Run() }()
		t.Cleanup(func() {
			l.Stop()
			if err := <-done; err != nil {
				t.Error(err)
			}
		})
		loops[i] = l
	}
	return loops
}

func serve(t *testing.T, addr net.Addr, loops []*netpoll.Loop, accept func(*netpoll.Conn)) net.Addr {
	ln, err := netpoll.Listen(addr)
	if err != nil {
		t.Fatal(err)
	}
	ln.Serve(loops, accept)
	t.Cleanup(ln.Close)
	return ln.Addr()
}

func dial(t *testing.T, addr net.Addr) net.Conn {
	c, err := net.Dial(addr.Network(), addr.String())
	if err != nil {
		t.Fatal(err)
	}
	_ = c.SetDeadline(time.Now().Add(time.Minute))
	t.Cleanup(func() { c.Close() })
	return c
}

func await[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(time.Minute):
		t.Fatal("nothing happened")
		panic("unreachable")
	}
}

func wantEcho(t *testing.T, c net.Conn, size int) {
	t.Helper()
	sent := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		_, _ = c.Write(sent)
		_ = c.(interface{ CloseWrite() error }).CloseWrite()
	}()
	if got, err := io.ReadAll(c); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("%d of %d bytes came back, error %v", len(got), size, err)
	}
}

func TestStreamsSurviveBackPressureAndHalfClose(t *testing.T) {
	loops := startLoops(t, 2)
	unix := &net.UnixAddr{Net: "unix", Name: filepath.Join(t.TempDir(), "s")}
	for _, addr := range []net.Addr{loopback, &net.TCPAddr{IP: net.IPv6loopback}, unix} {
		bound := serve(t, addr, loops, serveEcho)
		for _, size := range []int{0, 1, 64 << 10, 20 << 20} {
			wantEcho(t, dial(t, bound), size)
		}
	}
}

func TestConnectionsAreSpreadEvenly(t *testing.T) {
	loops := startLoops(t, 3)
	landed := make(chan *netpoll.Loop, 30)
	addr := serve(t, loopback, loops, func(c *netpoll.Conn) { serveEcho(c); landed <- c.Loop() })
	counts := map[*netpoll.Loop]int{}
	for range 30 {
		dial(t, addr)
		counts[await(t, landed)]++
	}
	for i, l := range loops {
		if counts[l] != 10 {
			t.Errorf("loop %d has %d of 30", i, counts[l])
		}
	}
}

func TestAnEndlessTaskLeavesOthersTheirTurn(t *testing.T) {
	loops := startLoops(t, 1)
	loops[0].Post(func() {
		var task *netpoll.Task
		task = loops[0].NewTask(&step{run: func() { loops[0].Wake(task) }})
		task.Wake()
	})
	wantEcho(t, dial(t, serve(t, loopback, loops, serveEcho)), 1<<20)
}

func TestPanicCostsOneConnection(t *testing.T) {
	var first atomic.Bool
	addr := serve(t, loopback, startLoops(t, 1), func(c *netpoll.Conn) {
		if first.Swap(true) {
			serveEcho(c)
		} else {
			c.Bind(c.Loop().NewTask(&step{run: func() { panic("bug") }, abort: c.Close}))
		}
	})
	if _, err := dial(t, addr).Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the connection that panicked: %v", err)
	}
	wantEcho(t, dial(t, addr), 100)
}

func TestTimersFireInOrderAndNotAfterClose(t *testing.T) {
	l := startLoops(t, 1)[0]
	fired := make(chan int, 4)
	l.Post(func() {
		for _, ms := range []int{30, 5, 20, 10} {
			due := l.Now() + time.Duration(ms)*time.Millisecond
			task := l.NewTask(&step{run: func() {
				if l.Now() < due {
					t.Error("a timer fired early")
				}
				fired <- ms
			}})
			task.WakeAt(due + time.Hour)
			task.WakeAt(due)
			task.WakeAt(due + time.Minute)
			if ms == 20 {
				task.Close()
			}
		}
	})
	if got := []int{await(t, fired), await(t, fired), await(t, fired)}; !slices.Equal(got, []int{5, 10, 30}) {
		t.Errorf("fired %v", got)
	}
}

func TestClockAdvancesOnABusyLoop(t *testing.T) {
	l := startLoops(t, 1)[0]
	done := make(chan bool)
	l.Post(func() {
		var task *netpoll.Task
		end := l.Now() + 100*time.Millisecond
		task = l.NewTask(&step{run: func() {
			if l.Now() < end {
				task.Wake()
			} else {
				close(done)
			}
		}})
		task.Wake()
	})
	await(t, done)
}

func TestDialReportsSuccessAndRefusal(t *testing.T) {
	loops := startLoops(t, 1)
	open := serve(t, loopback, loops, serveEcho)
	closed, err := netpoll.Listen(loopback)
	if err != nil {
		t.Fatal(err)
	}
	closed.Close()
	for addr, want := range map[net.Addr]error{open: nil, closed.Addr(): syscall.ECONNREFUSED} {
		result := make(chan error, 1)
		loops[0].Post(func() {
			var c *netpoll.Conn
			c, err := loops[0].Dial(addr, loops[0].NewTask(&step{run: func() {
				if ok, err := c.Connected(); ok || err != nil {
					c.Close()
					result <- err
				}
			}}))
			if err != nil {
				result <- err
			}
		})
		if err := await(t, result); !errors.Is(err, want) {
			t.Errorf("dial %v: %v, want %v", addr, err, want)
		}
	}
}

func TestLingerDeliversAReplyDespiteUnreadInput(t *testing.T) {
	addr := serve(t, loopback, startLoops(t, 1), func(c *netpoll.Conn) {
		c.Queue([]byte("no"))
		c.Linger()
	})
	c := dial(t, addr)
	if _, err := c.Write(make([]byte, 8<<20)); err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(c); string(got) != "no" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestResetIsNotACleanEnd(t *testing.T) {
	conns := make(chan *netpoll.Conn, 1)
	c := dial(t, serve(t, loopback, startLoops(t, 1), func(c *netpoll.Conn) { serveEcho(c); conns <- c }))
	server := await(t, conns)
	server.Loop().Post(server.Reset)
	if _, err := io.ReadAll(c); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("got %v", err)
	}
}

func TestUnixSocketIsReplacedOnlyWhenAbandoned(t *testing.T) {
	addr := &net.UnixAddr{Net: "unix", Name: filepath.Join(t.TempDir(), "s")}
	other, err := net.ListenUnix("unix", addr)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := netpoll.Listen(addr); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("over a live socket: %v", err)
	}
	other.SetUnlinkOnClose(false)
	other.Close()
	ln, err := netpoll.Listen(addr)
	if err != nil {
		t.Fatal(err)
	}
	ln.Close()
	if _, err := os.Stat(addr.Name); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("after Close: %v", err)
	}
}
