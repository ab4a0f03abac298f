package netpoll

import (
	"fmt"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// Dial starts to connect to a *net.TCPAddr or *net.UnixAddr, and binds the connection to t.
// Output may be queued at once; it waits until the connection stands.
func (l *Loop) Dial(addr net.Addr, t *Task) (*Conn, error) {
	family, sa, err := sockaddr(addr)
	if err != nil {
		return nil, err
	}
	fd, err := newSocket(family)
	if err != nil {
		return nil, err
	}
	if err := unix.Connect(fd, sa); err != nil && err != unix.EINPROGRESS {
		closeSocket(fd)
		return nil, os.NewSyscallError("connect", err)
	}
	c, err := l.adopt(fd)
	if err != nil {
		return nil, err
	}
	c.task, c.remote, c.connecting = t, addrPort(sa), true
	return c, nil
}

// Connected reports whether a dialled connection has been made, or else why it failed.
// With neither, the task runs again when that is known.
func (c *Conn) Connected() (bool, error) {
	return !c.connecting && c.dialErr == nil, c.dialErr
}

func (c *Conn) finishConnect() {
	c.connecting = false
	errno, err := unix.GetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_ERROR)
	if err == nil && errno != 0 {
		err = unix.Errno(errno)
	}
	if err != nil {
		c.dialErr = os.NewSyscallError("connect", err)
		c.readErr, c.writeErr = c.dialErr, c.dialErr
	}
}

func newSocket(family int) (int, error) {
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, os.NewSyscallError("socket", err)
	}
	if family != unix.AF_UNIX {
		// Output is batched here, so the kernel need not wait for more. Accepted sockets inherit this.
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
	}
	return fd, nil
}

func sockaddr(addr net.Addr) (family int, sa unix.Sockaddr, err error) {
	switch a := addr.(type) {
	case *net.UnixAddr:
		return unix.AF_UNIX, &unix.SockaddrUnix{Name: a.Name}, nil
	case *net.TCPAddr:
		if ip := a.IP.To4(); ip != nil {
			return unix.AF_INET, &unix.SockaddrInet4{Port: a.Port, Addr: [4]byte(ip)}, nil
		}
		six := &unix.SockaddrInet6{Port: a.Port}
		copy(six.Addr[:], a.IP)
		if a.Zone != "" {
			link, err := net.InterfaceByName(a.Zone)
			if err != nil {
				return 0, nil, fmt.Errorf("zone of %v: %w", a, err)
			}
			six.ZoneId = uint32(link.Index)
		}
		return unix.AF_INET6, six, nil
	}
	return 0, nil, fmt.Errorf("%v is neither a TCP nor a Unix address", addr)
}

func addrPort(sa unix.Sockaddr) netip.AddrPort {
	switch a := sa.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr).Unmap(), uint16(a.Port))
	}
	return netip.AddrPort{}
}
