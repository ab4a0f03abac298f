package pool

import (
	"net"
	"slices"
	"time"

	"larder/internal/origin/group"
	"larder/internal/origin/resolve"
	"larder/netpoll"
)

// A conn is a connection to a server. Its own task watches it while it is idle.
type conn struct {
	*netpoll.Conn
	pool    *Pool
	server  *group.Server
	address net.Addr
	listed  *[]net.Addr // the last of the server's lists that was seen to have address

	watcher   *netpoll.Task
	idleSince time.Duration
	idle      bool

	session *session // that it belongs to for good, if any
	slot    int      // in the pool's private list, while it is idle
}

func (c *conn) limit() *socketLimit { return &c.pool.limits[c.server.Index] }

// wanted reports whether the connection may lie idle: its server is in service, still has
// this address, and has no call that waits for room to open another.
func (c *conn) wanted() bool {
	if list := c.server.Resolved.Addresses(); list != c.listed {
		if !resolve.Has(*list, c.address) {
			return false
		}
		c.listed = list
	}
	return c.server.InService() && !c.limit().contended.Load()
}

// clean reports whether the server has neither closed nor sent anything unasked, which the next
// request would take for its response.
func (c *conn) clean() bool {
	_, err := c.Fill()
	return err == nil && len(c.Input()) == 0 && c.Buffered() == 0 && !c.Broken()
}

// watch makes the connection idle. The caller lists it.
func (c *conn) watch() {
	loop := c.pool.loop
	if c.watcher == nil {
		c.watcher = loop.NewTask(c)
	}
	c.idle, c.idleSince = true, loop.Now()
	c.Bind(c.watcher)
	loop.Wake(c.watcher)
}

// Run implements netpoll.Handler.
func (c *conn) Run() {
	switch deadline := c.idleSince + idleTime; {
	case !c.idle:
	case c.pool.loop.Now() < deadline && c.clean():
		c.watcher.WakeAt(deadline)
	default:
		c.Abort()
	}
}

// Abort implements netpoll.Handler. It closes an idle connection.
func (c *conn) Abort() {
	c.unlist()
	c.close()
}

func (c *conn) unlist() {
	if !c.idle {
		return
	}
	c.idle = false
	if c.session != nil {
		c.session.remove(c)
	} else {
		c.pool.idle[c.server.Index] = without(c.pool.idle[c.server.Index], c)
	}
}

func without(list []*conn, c *conn) []*conn {
	i := slices.Index(list, c)
	return slices.Delete(list, i, i+1)
}

func (c *conn) close() {
	c.Close()
	c.forget()
}

// forget gives up all that the connection holds but the socket.
func (c *conn) forget() {
	if c.watcher != nil {
		c.watcher.Close()
	}
	c.limit().release()
}
