package daemon

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// A notifier speaks to systemd, as sd_notify(3) describes.
type notifier struct {
	socket int // negative: nobody listens
}

// connect is done at the start, as the path may be out of reach later. A name with an @ in front is abstract.
func (n *notifier) connect(name string) error {
	if name == "" || n.socket >= 0 {
		return nil
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	if err = unix.Connect(fd, &unix.SockaddrUnix{Name: name}); err == nil {
		err = unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &unix.Timeval{Sec: 1})
	}
	if err != nil {
		_ = unix.Close(fd)
		return fmt.Errorf("%s: %w", name, err)
	}
	n.socket = fd
	return nil
}

// notify leaves a failure to the supervisor, which has its own timeouts.
func (n *notifier) notify(state string) {
	for n.socket >= 0 && unix.Send(n.socket, []byte(state), unix.MSG_NOSIGNAL) == unix.EINTR {
		continue
	}
}

// Ready says that the process serves, at its start or after a reload.
func (n *notifier) Ready() { n.notify("READY=1") }

// Reloading says that a reload has begun.
func (n *notifier) Reloading() {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every kernel has this clock
	n.notify(fmt.Sprintf("RELOADING=1\nMONOTONIC_USEC=%d", now.Nano()/1000))
}

// Stopping says that the service is about to end.
func (n *notifier) Stopping() { n.notify("STOPPING=1") }
