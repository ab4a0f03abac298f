package pool

import (
	"net"
	"net/netip"
	"time"

	"larder/httpparse"
	"larder/internal/origin"
	"larder/internal/origin/group"
	"larder/netpoll"
)

// A Use is what a connection is wanted for, which decides whether an idle one will do.
type Use uint8

// The uses.
const (
	Repeatable Use = iota // a request that can be sent again if the server has just closed the connection
	Once                  // one that cannot, and so is given no connection that has been idle for long
	Tunnel                // a client's own stream, which needs a new connection
)

// A Lease gets one call a connection. Until it has one it goes from address to address and from server to
// server by itself. From then on only the protocol knows whether that is safe, and calls Redial or NextServer.
// It must not be copied or moved between Start and Close, and may be started again after Close.
type Lease struct {
	selection group.Selection
	pool      *Pool
	task      *netpoll.Task
	use       Use
	session   *origin.Session
	src, dst  netip.AddrPort

	stage    stage
	deadline time.Duration    // of the stage
	failure  *httpparse.Error // why it has ended
	waiter   waiter

	server    *group.Server
	addresses *[]net.Addr // of the server
	address   int         // the one in use
	conn      *conn
	reused    bool
}

// Start begins to look for a connection for r, of which it keeps only the Session. The task runs whenever
// Conn may have something new, and the connection is bound to it.
func (l *Lease) Start(p *Pool, r *origin.Request, use Use, task *netpoll.Task) {
	l.pool, l.task, l.session, l.src, l.dst, l.failure = p, task, r.Session, r.Src, r.Dst, nil
	l.selection.Start(p.selector, r, task)
	if c := p.lastPrivate(r.Session); c != nil {
		l.selection.Pin(c.server)
	}
	l.NextServer(nil, use)
}

// Conn returns the connection, or why there will be none. With neither, the task runs again when there
// is news. A PROXY header may still be queued on it. It is the caller's to use, but not to close.
func (l *Lease) Conn() (*netpoll.Conn, *httpparse.Error) {
	for l.stage != connected && l.stage != ended {
		if !l.advance() {
			return nil, nil
		}
	}
	if l.stage == ended {
		return nil, l.failure
	}
	return l.conn.Conn, nil
}

// Reused reports whether the connection has served another call.
func (l *Lease) Reused() bool { return l.reused }

// Succeeded says that the server has answered.
func (l *Lease) Succeeded() { l.selection.Succeeded() }

// Failed logs why the server has not answered, and counts it against the server if that is at fault.
func (l *Lease) Failed(cause error, atFault bool) { l.selection.Failed(cause, atFault) }

// Source is origin.Call's. It can be asked from Start until Close.
func (l *Lease) Source() origin.Source { return l.selection.Source() }

// Redial closes the connection and opens a new one to the same server, which does not count as a retry.
func (l *Lease) Redial() {
	l.drop()
	l.open(0)
}

// NextServer closes the connection and goes on to a server that has not been tried, or else ends with failure.
func (l *Lease) NextServer(failure *httpparse.Error, use Use) {
	l.drop()
	l.stage, l.use = choosing, use
	l.selection.Next(failure)
	l.awaitServer()
}

// Abandon closes the connection, gives up the server, and ends with failure.
func (l *Lease) Abandon(failure *httpparse.Error) {
	l.drop()
	l.selection.Release()
	l.failure = failure
}

// MoveTo gives the lease to another task on the same loop.
func (l *Lease) MoveTo(task *netpoll.Task) {
	l.task = task
	l.selection.MoveTo(task)
	if l.conn != nil {
		l.conn.Bind(task)
	} else if l.stage == awaitingRoom {
		l.limit().move(&l.waiter, task)
	}
}

// Keep gives the connection back for a later call, once both sides have said all that they had to. Close follows.
func (l *Lease) Keep() {
	c := l.conn
	l.conn, l.stage = nil, ended
	if l.session != nil {
		l.pool.putPrivate(l.session, c)
	} else {
		l.pool.put(c)
	}
}

// Hijack is origin.Hijacker's.
func (l *Lease) Hijack() (conn *netpoll.Conn, release func()) {
	c, releaseServer := l.conn, l.selection.Detach()
	l.conn, l.stage = nil, ended
	return c.Conn, func() {
		c.forget()
		releaseServer()
	}
}

// Close ends the lease at any point, and closes a connection that has been neither kept nor hijacked.
func (l *Lease) Close() {
	l.drop()
	l.selection.Close()
	l.task, l.session = nil, nil
}

func (l *Lease) limit() *socketLimit { return &l.pool.limits[l.server.Index] }

// drop gives up the connection, or the wait for room for one.
func (l *Lease) drop() {
	if l.stage == awaitingRoom {
		l.limit().cancel(&l.waiter)
	}
	if c := l.conn; c != nil {
		if l.use == Tunnel {
			c.Reset() // An orderly close would pass for the client's empty stream.
		}
		c.close()
	}
	l.conn, l.stage = nil, ended
}
