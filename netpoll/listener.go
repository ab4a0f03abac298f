package netpoll

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// backlog is cut by the kernel to net.core.somaxconn.
const backlog = 65535

// A Listener is a listening socket.
type Listener struct {
	fd       int
	addr     net.Addr
	file     fs.FileInfo // a Unix socket's entry in its directory
	acceptor *acceptor
	closing  sync.Once
}

// Listen opens a *net.TCPAddr or *net.UnixAddr. A TCP address without an IP means every
// address, IPv4 and IPv6. A Unix socket that nothing listens on any more is replaced.
func Listen(addr net.Addr) (*Listener, error) {
	fd, err := listen(addr)
	if tcp, ok := addr.(*net.TCPAddr); ok && tcp.IP == nil && errors.Is(err, unix.EAFNOSUPPORT) {
		fd, err = listen(&net.TCPAddr{IP: net.IPv4zero, Port: tcp.Port})
	}
	if path, ok := addr.(*net.UnixAddr); ok && errors.Is(err, unix.EADDRINUSE) && removeAbandoned(path) {
		fd, err = listen(addr)
	}
	if err != nil {
		return nil, fmt.Errorf("listen on %v: %w", addr, err)
	}
	return Adopt(fd)
}

// Adopt takes over a listening socket, such as one that the process has inherited. It closes fd if it fails.
func Adopt(fd int) (*Listener, error) {
	listening, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN)
	if err == nil && listening == 0 {
		err = errors.New("the socket does not listen")
	}
	var sa unix.Sockaddr
	if err == nil {
		sa, err = unix.Getsockname(fd)
	}
	if err == nil {
		err = unix.SetNonblock(fd, true)
	}
	if err != nil {
		closeSocket(fd)
		return nil, fmt.Errorf("adopt descriptor %d: %w", fd, err)
	}
	unix.CloseOnExec(fd)
	if path, ok := sa.(*unix.SockaddrUnix); ok {
		file, _ := os.Lstat(path.Name)
		return &Listener{fd: fd, addr: &net.UnixAddr{Net: "unix", Name: path.Name}, file: file}, nil
	}
	return &Listener{fd: fd, addr: net.TCPAddrFromAddrPort(addrPort(sa))}, nil
}

func listen(addr net.Addr) (int, error) {
	family, sa, err := sockaddr(addr)
	if err != nil {
		return -1, err
	}
	fd, err := newSocket(family)
	if err != nil {
		return -1, err
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	if family == unix.AF_INET6 {
		only := 0
		if addr.(*net.TCPAddr).IP != nil {
			only = 1 // so that [::]:80 and 0.0.0.0:80 can stand side by side
		}
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, only)
	}
	if err = unix.Bind(fd, sa); err == nil {
		err = unix.Listen(fd, backlog)
	}
	if err != nil {
		closeSocket(fd)
		return -1, err
	}
	return fd, nil
}

func removeAbandoned(addr *net.UnixAddr) bool {
	if info, err := os.Lstat(addr.Name); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	c, err := net.Dial("unix", addr.Name)
	if err == nil {
		_ = c.Close()
	}
	return errors.Is(err, unix.ECONNREFUSED) && os.Remove(addr.Name) == nil
}

// Addr returns the address listened on, with the port that the kernel chose for port 0.
func (ln *Listener) Addr() net.Addr { return ln.addr }

// Fd returns the socket's descriptor, for another process to inherit. It stays the listener's.
func (ln *Listener) Fd() int { return ln.fd }

// Serve gives each new connection to the loop that has the fewest, and calls accept there,
// which binds it to a task or closes it. It is called once, from outside the loops, which are running.
func (ln *Listener) Serve(loops []*Loop, accept func(*Conn)) {
	a := &acceptor{listener: ln, loops: loops, accept: accept, spare: -1}
	ln.acceptor = a
	loops[0].Call(a.start)
}

// SetPaused stops or resumes accepting. Meanwhile connections wait in the kernel's backlog.
// It is called after Serve, from outside the loops, and waits for them.
func (ln *Listener) SetPaused(paused bool) {
	ln.acceptor.loops[0].Call(func() { ln.acceptor.setPaused(paused) })
}

// Release is Close for a socket that another process goes on with: it leaves
// the waiting connections, and a Unix socket's file. A later Close does nothing.
func (ln *Listener) Release() { ln.closing.Do(func() { ln.end(false) }) }

// Close stops listening; connections that the kernel has already completed are still accepted.
// It is called from outside the loops, before they stop, and waits for them.
func (ln *Listener) Close() {
	ln.closing.Do(func() {
		if ln.file != nil {
			path := ln.addr.String()
			if now, err := os.Lstat(path); err == nil && os.SameFile(now, ln.file) {
				_ = os.Remove(path)
			}
		}
		ln.end(true)
	})
}

func (ln *Listener) end(takeWaiting bool) {
	if ln.acceptor == nil {
		closeSocket(ln.fd)
		return
	}
	ln.acceptor.loops[0].Call(func() { ln.acceptor.stop(takeWaiting) })
}
