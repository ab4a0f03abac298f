package netpoll

import "golang.org/x/sys/unix"

// LimitUnsent has a TCP socket take no more while about n bytes wait in the kernel for their first
// sending. What is written next then waits behind little, and bytes in flight are not limited.
func (c *Conn) LimitUnsent(n int) {
	_ = unix.SetsockoptInt(c.fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, n) // a Unix socket's queue is short anyway
}

// Unsent asks the kernel how much of what the socket has taken has not yet reached the peer.
// A slow reader can be making progress long before the socket is writable again.
func (c *Conn) Unsent() int {
	n, _ := unix.IoctlGetInt(c.fd, unix.SIOCOUTQ)
	return n
}
