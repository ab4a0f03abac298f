package netpoll

import (
	"encoding/binary"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The calls in this file cannot block, so they skip the scheduler's bookkeeping. The kernel
// copies the bytes before it returns and keeps no reference: callers may reuse them at once.

func receive(fd int, p []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd),
		uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), 0, 0, 0)
	return int(n), errno
}

// transmit sends a and then b in one call.
func transmit(fd int, a, b []byte, flags uintptr) (int, unix.Errno) {
	if len(a) == 0 {
		a, b = b, nil
	}
	if len(b) == 0 {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd),
			uintptr(unsafe.Pointer(unsafe.SliceData(a))), uintptr(len(a)), unix.MSG_NOSIGNAL|flags, 0, 0)
		return int(n), errno
	}
	vec := [2]unix.Iovec{{Base: &a[0]}, {Base: &b[0]}}
	vec[0].SetLen(len(a))
	vec[1].SetLen(len(b))
	msg := unix.Msghdr{Iov: &vec[0], Iovlen: 2}
	n, _, errno := unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&msg)), unix.MSG_NOSIGNAL|flags)
	return int(n), errno
}

// transmitFile is the exception: the kernel keeps the file's pages. The runtime ignores the SIGPIPE that it may raise.
func transmitFile(fd, file int, offset int64, size int) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDFILE, uintptr(fd), uintptr(file), uintptr(unsafe.Pointer(&offset)), uintptr(size), 0, 0)
	return int(n), errno
}

func setTCPOption(fd, option int, value int32) {
	_, _, _ = unix.RawSyscall6(unix.SYS_SETSOCKOPT, uintptr(fd), unix.IPPROTO_TCP, uintptr(option), uintptr(unsafe.Pointer(&value)), 4, 0)
}

func isUnpacedTCP(fd int) bool {
	var algorithm [3]byte
	size := uint32(len(algorithm))
	_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION,
		uintptr(unsafe.Pointer(&algorithm)), uintptr(unsafe.Pointer(&size)), 0)
	return errno == 0 && string(algorithm[:]) != "bbr"
}

// acceptSocket returns an address that is not valid for a Unix socket.
func acceptSocket(listener int) (fd int, remote netip.AddrPort, errno unix.Errno) {
	var sa unix.RawSockaddrAny
	size := uint32(unsafe.Sizeof(sa))
	n, _, errno := unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(listener),
		uintptr(unsafe.Pointer(&sa)), uintptr(unsafe.Pointer(&size)), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	four, six := (*unix.RawSockaddrInet4)(unsafe.Pointer(&sa)), (*unix.RawSockaddrInet6)(unsafe.Pointer(&sa))
	switch port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&four.Port))[:]); sa.Addr.Family {
	case unix.AF_INET:
		remote = netip.AddrPortFrom(netip.AddrFrom4(four.Addr), port)
	case unix.AF_INET6:
		remote = netip.AddrPortFrom(netip.AddrFrom16(six.Addr).Unmap(), port)
	}
	return int(n), remote, errno
}

func shutDownSending(fd int) unix.Errno {
	_, _, errno := unix.RawSyscall(unix.SYS_SHUTDOWN, uintptr(fd), unix.SHUT_WR, 0)
	return errno
}

// signal adds one to an eventfd.
func signal(fd int) {
	one := uint64(1)
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
}

// sleep keeps the processor from other goroutines, which for so short a time is cheaper than to hand it over.
func sleep(d time.Duration) {
	spec := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&spec)), 0, 0)
}

// closeSocket also takes the socket out of the epoll set, as it has no other descriptor.
func closeSocket(fd int) {
	_, _, _ = unix.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0)
}

// pollNow returns the socket's present state as epoll events, whose bits poll(2) shares.
func pollNow(fd int) uint32 {
	fds := [1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | unix.POLLOUT | unix.POLLPRI | unix.POLLRDHUP}}
	for {
		if _, err := unix.Poll(fds[:], 0); err != unix.EINTR {
			return uint32(uint16(fds[0].Revents))
		}
	}
}
