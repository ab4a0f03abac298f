package netpoll

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A fileSender sends a head and then size bytes of a file, and reports how that ended.
type fileSender struct {
	conn       *Conn
	file       *os.File
	sent, size int
	ended      chan error
}

func (s *fileSender) Run() {
	n, err := s.conn.SendFile(int(s.file.Fd()), int64(s.sent), s.size-s.sent)
	if s.sent += n; s.conn.Broken() {
		err = net.ErrClosed
	}
	if err != nil || s.sent == s.size {
		s.conn.Bind(nil)
		s.ended <- err
	}
}

func (s *fileSender) Abort() {}

func sendFileTo(t *testing.T, content []byte, size int, congestion string) (net.Conn, *fileSender) {
	path := filepath.Join(t.TempDir(), "file")
	err := os.WriteFile(path, content, 0o600)
	file, openErr := os.Open(path)
	l, loopErr := NewLoop(slog.New(slog.DiscardHandler))
	ln, listenErr := Listen(&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err = errors.Join(err, openErr, loopErr, listenErr); err != nil {
		t.Fatal(err)
	}
	go func() { _ = l.Run() }()
	t.Cleanup(func() { ln.Close(); l.Stop(); <-l.ended; file.Close() })
	_ = unix.SetsockoptString(ln.fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, congestion) // the default will do
	s := &fileSender{file: file, size: size, ended: make(chan error, 1)}
	ln.Serve([]*Loop{l}, func(c *Conn) {
		s.conn = c
		c.Bind(l.NewTask(s))
		c.Queue([]byte("head"))
	})
	client, err := net.Dial("tcp", ln.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close() })
	_ = client.SetDeadline(time.Now().Add(time.Minute))
	return client, s
}

func TestAFileFollowsTheWaitingOutputAndLeavesNoCork(t *testing.T) {
	content := make([]byte, 20<<20+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	for _, congestion := range []string{"reno", "bbr"} {
		client, s := sendFileTo(t, content, len(content), congestion)
		got := make([]byte, 4+len(content))
		if _, err := io.ReadFull(client, got); err != nil || <-s.ended != nil || string(got[:4]) != "head" || !bytes.Equal(got[4:], content) {
			t.Fatalf("%s: the bytes differ, error %v", congestion, err)
		}
		s.conn.loop.Call(func() {
			corked, _ := unix.GetsockoptInt(s.conn.fd, unix.IPPROTO_TCP, unix.TCP_CORK)
			if corked != 0 || congestion == "reno" && s.conn.corking != corkOff {
				t.Errorf("%s: the socket's cork is %d, and its state %d", congestion, corked, s.conn.corking)
			}
		})
	}
}

func TestAShortFileIsAnErrorThatSparesTheConnection(t *testing.T) {
	_, s := sendFileTo(t, make([]byte, 1000), 2000, "reno")
	if err := <-s.ended; !errors.Is(err, io.ErrUnexpectedEOF) || s.sent != 1000 {
		t.Errorf("%d bytes went, and the error is %v", s.sent, err)
	}
}

func TestAPeerThatLeavesDuringAFileBreaksOnlyItsConnection(t *testing.T) {
	client, s := sendFileTo(t, make([]byte, 64<<20), 64<<20, "reno")
	_, _ = client.Read(make([]byte, 1))
	client.Close()
	if err := <-s.ended; !errors.Is(err, net.ErrClosed) {
		t.Errorf("the error is %v", err)
	}
}
