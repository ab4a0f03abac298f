package pool

import (
	"larder/httpparse"
	"larder/internal/msg/proxyproto"
	"larder/internal/origin/group"
)

// maxProxyHeader has room for either version of a PROXY header without extensions.
const maxProxyHeader = 108

// A stage is where a lease is on its way to a connection.
type stage uint8

const (
	ended        stage = iota // it has none, and looks for none
	choosing                  // it waits for a server below its limit
	awaitingRoom              // for a socket to that server
	dialling
	handshaking
	connected
)

// advance reports whether the present wait is over, and if so takes the next step.
func (l *Lease) advance() bool {
	switch {
	case l.stage == choosing:
		return l.awaitServer()
	case l.stage == awaitingRoom && l.limit().granted(&l.waiter):
		l.dial()
	case l.stage == dialling && l.finishDial():
	case l.stage == handshaking && l.finishHandshake():
	case l.pool.loop.Now() < l.deadline:
		l.task.WakeAt(l.deadline)
		return false
	case l.stage == dialling:
		l.dialFailed(errConnectTimeout, errConnectTimeout)
	case l.stage == handshaking:
		l.dialFailed(errHandshakeTimeout, errHandshakeTimeout)
	default:
		l.Abandon(group.ErrBusy)
	}
	return true
}

func (l *Lease) enter(s stage) {
	l.stage, l.deadline = s, l.pool.loop.Now()+l.pool.config.ConnectTimeout
}

// awaitServer reports whether the group has made its choice, and if so takes or opens a connection.
func (l *Lease) awaitServer() bool {
	server, failure := l.selection.Server()
	if failure != nil {
		l.Abandon(failure)
		return true
	}
	if server == nil {
		return false
	}
	l.server = server
	l.conn = l.takeIdle()
	if l.conn == nil {
		l.open(0)
	} else {
		l.conn.Bind(l.task)
		l.stage, l.reused = connected, true
	}
	return true
}

func (l *Lease) takeIdle() *conn {
	if l.use == Tunnel {
		return nil
	}
	if c := l.pool.takePrivate(l.session, l.server); c != nil {
		return c
	}
	if l.use == Once {
		return l.pool.take(l.server.Index, freshTime)
	}
	return l.pool.take(l.server.Index, idleTime)
}

// open makes a new connection to one of the server's addresses, as soon as its limit allows.
func (l *Lease) open(address int) {
	l.address, l.reused = address, false
	if address == 0 {
		l.addresses = l.server.Resolved.Addresses()
	}
	if l.limit().acquire(&l.waiter, l.task) {
		l.dial()
	} else {
		l.enter(awaitingRoom)
	}
}

func (l *Lease) dial() {
	l.enter(dialling)
	address := (*l.addresses)[l.address]
	socket, err := l.pool.loop.Dial(address, l.task)
	if err != nil {
		l.limit().release()
		l.dialFailed(dialFailure(err), err)
		return
	}
	l.conn = &conn{Conn: socket, pool: l.pool, server: l.server, address: address, listed: l.addresses}
}

// dialFailed may go on for every request, since nothing of it has been sent.
func (l *Lease) dialFailed(failure *httpparse.Error, cause error) {
	l.drop()
	if l.address+1 < len(*l.addresses) {
		l.open(l.address + 1)
		return
	}
	l.Failed(cause, failure != errNoDescriptor) // That shortage is our own.
	l.NextServer(failure, l.use)
}

func (l *Lease) finishDial() bool {
	ok, err := l.conn.Connected()
	if err != nil {
		l.dialFailed(dialFailure(err), err)
	} else if ok {
		if version := l.pool.config.SendProxy; version != 0 {
			l.conn.Queue(proxyproto.Append(make([]byte, 0, maxProxyHeader), version, l.src, l.dst))
		}
		if l.server.TLS != nil {
			l.stage = handshaking // within the same time limit
		} else {
			l.established()
		}
	}
	return ok || err != nil
}

func (l *Lease) finishHandshake() bool {
	ok, err := l.conn.Handshake(l.server.TLS)
	if err != nil {
		l.dialFailed(handshakeFailure(err), group.ExplainHandshake(err))
	} else if ok {
		l.established()
	}
	return ok || err != nil
}

func (l *Lease) established() {
	l.server.Resolved.Prefer(l.addresses, l.address)
	l.stage = connected
}
