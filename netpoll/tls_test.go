package netpoll_test

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"runtime"
	"slices"
	"testing"

	"larder/internal/config/certs/certtest"
	"larder/netpoll"
)

var tlsVersions = []uint16{tls.VersionTLS12, tls.VersionTLS13}

// tlsSettings serve for either end.
func tlsSettings(t *testing.T, version uint16) *tls.Config {
	ca := certtest.NewAuthority(t)
	return &tls.Config{
		Certificates: []tls.Certificate{ca.For("a.test").Certificate}, RootCAs: ca.Pool(), ServerName: "a.test",
		MinVersion: version, MaxVersion: version, DynamicRecordSizingDisabled: true,
	}
}

// secured calls next once the handshake is done.
func secured(settings *tls.Config, next func(*netpoll.Conn)) func(*netpoll.Conn) {
	return func(c *netpoll.Conn) {
		var task *netpoll.Task
		task = c.Loop().NewTask(&step{run: func() {
			if done, err := c.Handshake(settings); err != nil {
				c.Close()
				task.Close()
			} else if done {
				task.Close()
				next(c)
			}
		}})
		c.Bind(task)
		task.Wake()
	}
}

// echoNow does not wait for an event, since records may have come with the handshake.
func echoNow(c *netpoll.Conn) {
	e := &echo{conn: c}
	e.task = c.Loop().NewTask(e)
	c.Bind(e.task)
	e.task.Wake()
}

// A tap shapes what a peer writes, and keeps what it reads.
type tap struct {
	net.Conn
	trickle bool // one byte a write
	hold    bool // writes gather in held
	held    []byte
	read    []byte
}

func (c *tap) Write(p []byte) (int, error) {
	if c.hold {
		c.held = append(c.held, p...)
		return len(p), nil
	}
	all, size := slices.Concat(c.held, p), 1
	if c.held = nil; !c.trickle {
		size = len(all)
	}
	for piece := range slices.Chunk(all, size) {
		if _, err := c.Conn.Write(piece); err != nil {
			return 0, err
		}
		runtime.Gosched()
	}
	return len(p), nil
}

func (c *tap) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.read = append(c.read, p[:n]...)
	return n, err
}

func recordLengths(stream []byte) (lengths []int) {
	for len(stream) > 0 {
		n := int(stream[3])<<8 | int(stream[4])
		lengths, stream = append(lengths, n), stream[5+n:]
	}
	return lengths
}

func TestTLSStreamsSurviveBackPressureTricklesAndHalfClose(t *testing.T) {
	for _, version := range tlsVersions {
		settings := tlsSettings(t, version)
		addr := serve(t, loopback, startLoops(t, 2), secured(settings, echoNow))
		for _, size := range []int{0, 1, 16 << 10, 64<<10 + 1, 12 << 20} {
			wantEcho(t, tls.Client(dial(t, addr), settings), size)
		}
		wantEcho(t, tls.Client(&tap{Conn: dial(t, addr), trickle: true}, settings), 17<<10)
	}
}

func TestDataInTheHandshakesLastPacketIsNotLost(t *testing.T) {
	settings := tlsSettings(t, tls.VersionTLS13)
	socket := &tap{Conn: dial(t, serve(t, loopback, startLoops(t, 1), secured(settings, echoNow)))}
	mine := settings.Clone()
	mine.VerifyConnection = func(tls.ConnectionState) error { socket.hold = true; return nil }
	client := tls.Client(socket, mine)
	_, _ = io.WriteString(client, "one ")
	socket.hold = false
	_, _ = io.WriteString(client, "two")
	got := make([]byte, 7)
	if _, err := io.ReadFull(client, got); err != nil || string(got) != "one two" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestStalledHandshakesHoldNoOneUp(t *testing.T) {
	settings := tlsSettings(t, tls.VersionTLS13)
	addr := serve(t, loopback, startLoops(t, 1), secured(settings, echoNow))
	for range 50 {
		socket := &tap{Conn: dial(t, addr)}
		mine := settings.Clone()
		mine.VerifyConnection = func(tls.ConnectionState) error { socket.hold = true; return nil }
		if err := tls.Client(socket, mine).Handshake(); err != nil {
			t.Fatal(err)
		}
	}
	wantEcho(t, tls.Client(dial(t, addr), settings), 100)
}

func TestRecordsAreFullAndOnlyAnOrderlyEndIsNotified(t *testing.T) {
	const overhead, full, notify = 17, 16<<10 + 17, 2 + 17 // of TLS 1.3
	settings := tlsSettings(t, tls.VersionTLS13)
	settings.SessionTicketsDisabled = true
	for name, c := range map[string]struct {
		body int
		end  func(*netpoll.Conn)
		want []int
	}{
		"close":  {100, (*netpoll.Conn).Close, []int{104 + overhead, notify}},
		"linger": {40 << 10, (*netpoll.Conn).Linger, []int{full, full, 8<<10 + 4 + overhead, notify}},
		"reset":  {100, (*netpoll.Conn).Reset, []int{104 + overhead}},
		"lossy":  {100, func(c *netpoll.Conn) { c.Queue([]byte("lost")); c.Close() }, []int{104 + overhead}},
	} {
		socket := &tap{Conn: dial(t, serve(t, loopback, startLoops(t, 1), secured(settings, func(conn *netpoll.Conn) {
			conn.Queue([]byte("head"))
			_, _ = conn.Write(make([]byte, c.body))
			_ = conn.Flush()
			c.end(conn)
		})))}
		client := tls.Client(socket, settings)
		if err := client.Handshake(); err != nil {
			t.Fatal(err)
		}
		socket.read = nil
		_, _ = io.ReadAll(client)
		if got := recordLengths(socket.read); !slices.Equal(got, c.want) {
			t.Errorf("%s: got records of %v, want %v", name, got, c.want)
		}
	}
}

// readAll reports the input and how it ended.
func readAll(input *[]byte, end chan<- error) func(*netpoll.Conn) {
	return func(c *netpoll.Conn) {
		task := c.Loop().NewTask(&step{run: func() {
			n, err := c.Fill()
			for n > 0 {
				n, err = c.Fill()
			}
			if err != nil && !errors.Is(err, net.ErrClosed) {
				*input = bytes.Clone(c.Input())
				c.Close()
				end <- err
			}
		}})
		c.Bind(task)
		task.Wake()
	}
}

// tlsPair connects a Conn, which it passes to use, and a peer.
func tlsPair(t *testing.T, settings *tls.Config, dialled bool, use func(*netpoll.Conn)) (*tls.Conn, *net.TCPConn) {
	loops := startLoops(t, 1)
	if !dialled {
		socket := dial(t, serve(t, loopback, loops, secured(settings, use)))
		return tls.Client(socket, settings), socket.(*net.TCPConn)
	}
	ln, err := net.ListenTCP("tcp", loopback)
	if err != nil {
		t.Fatal(err)
	}
	defer ln.Close()
	loops[0].Call(func() {
		c, _ := loops[0].Dial(ln.Addr(), nil)
		secured(settings, use)(c)
	})
	socket, err := ln.AcceptTCP()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	return tls.Server(socket, settings), socket
}

func TestWhichEndsOfATLSStreamAreClean(t *testing.T) {
	for _, version := range tlsVersions {
		for _, c := range []struct {
			dialled, notify bool
			tail            string
			clean           bool
		}{
			{notify: true, clean: true}, {clean: true}, {tail: "\x17\x03\x03\x00\x20abc"}, {tail: "garbage"},
			{tail: "\x17\x03\x03\x00\x20" + string(make([]byte, 32))},
			{dialled: true, notify: true, clean: true}, {dialled: true},
		} {
			var input []byte
			end := make(chan error, 1)
			peer, socket := tlsPair(t, tlsSettings(t, version), c.dialled, readAll(&input, end))
			if _, _ = io.WriteString(peer, "data"); c.notify {
				_ = peer.CloseWrite()
			}
			_, _ = io.WriteString(socket, c.tail)
			_ = socket.CloseWrite()
			if err := await(t, end); errors.Is(err, io.EOF) != c.clean || string(input) != "data" {
				t.Errorf("%s %+v: got %q, %v", tls.VersionName(version), c, input, err)
			}
		}
	}
}
