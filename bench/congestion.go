package main

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"golang.org/x/sys/unix"
)

// unpaced is the congestion control that any user may choose.
const unpaced = "reno"

// systemPaces reports whether TCP's default is BBR. That paces with timers even on loopback, which has tripled
// the cost of nginx's sendfile and added a third to that of a copying send.
func systemPaces() bool {
	name, _ := fs.ReadFile(procFS, "sys/net/ipv4/tcp_congestion_control") // if unreadable, it is left alone
	return strings.HasPrefix(string(name), "bbr")
}

// stopPacing changes the congestion control of a server's listeners, which their connections inherit. Not every
// server has a setting for it, and the system's default is not the runner's to change.
func stopPacing(pid int) error {
	for _, member := range familyOf(pid) {
		if found, err := unpaceListeners(member.pid); found || err != nil {
			return err
		}
	}
	return errors.New("the server has no TCP listener")
}

func unpaceListeners(pid int) (found bool, _ error) {
	process, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return false, fmt.Errorf("pidfd_open: %w", err)
	}
	defer func() { _ = unix.Close(process) }()
	for _, file := range openFiles(pid) {
		if !strings.HasPrefix(file.name, "socket:") {
			continue
		}
		socket, err := unix.PidfdGetfd(process, file.fd, 0)
		if errors.Is(err, unix.EBADF) {
			continue // closed meanwhile
		}
		if err != nil {
			return false, fmt.Errorf("pidfd_getfd: %w", err)
		}
		listens, _ := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_ACCEPTCONN) // 0 on failure
		if listens == 1 && unix.SetsockoptString(socket, unix.IPPROTO_TCP, unix.TCP_CONGESTION, unpaced) == nil {
			found = true
		}
		_ = unix.Close(socket)
	}
	return found, nil
}
