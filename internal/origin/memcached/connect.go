package memcached

import (
	"errors"
	"syscall"

	"larder/httpparse"
)

// connect tries the server's addresses in turn, and reports whether there is a connection to use.
func (l *link) connect() bool {
	for !l.connected {
		failure, cause := l.dial()
		switch {
		case failure == nil:
			return l.connected
		case errors.Is(cause, syscall.EMFILE), errors.Is(cause, syscall.ENFILE):
			l.abandon(errBusy) // no fault of the server's
			return false
		case l.address+1 == len(*l.addresses):
			l.fail(failure, cause)
			return false
		case l.Conn != nil:
			l.Close()
		}
		l.Conn = nil
		l.address++
	}
	return true
}

// dial starts or checks the attempt on the present address.
func (l *link) dial() (failure *httpparse.Error, cause error) {
	now, group := l.pool.loop.Now(), l.pool.group
	if l.Conn == nil {
		if l.Conn, cause = l.pool.loop.Dial((*l.addresses)[l.address], l.task); cause != nil {
			return errUnreachable, cause
		}
		l.dialDeadline = now + group.config.ConnectTimeout
	}
	switch l.connected, cause = l.Connected(); {
	case l.connected:
		group.servers[l.server].Prefer(l.addresses, l.address)
		l.idleSince = now
	case cause != nil:
		return errUnreachable, cause
	case now >= l.dialDeadline:
		return errConnectTimeout, errConnectTimeout
	default:
		l.task.WakeAt(l.dialDeadline)
	}
	return nil, nil
}
