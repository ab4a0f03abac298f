package upstream

import (
	"slices"

	"larder/httpparse"
)

// nextServer goes on to a server that has not been tried, or ends the call with failure.
// Nothing of the request has reached any server so far, so this is safe for every method.
func (c *Call) nextServer(failure *httpparse.Error) {
	if c.untried == nil {
		c.untried = func(i int) bool { return c.pool.group.Up(i) && !slices.Contains(c.tried, i) }
	}
	server := -1
	if len(c.tried) <= c.pool.group.config.Retries {
		server = c.pool.picker.Pick(c.untried)
	}
	if server < 0 {
		c.abandon(failure)
		return
	}
	c.tried = append(c.tried, server)
	limit := freshTime
	if c.Idempotent && c.Body == nil {
		limit = idleTime
	}
	if c.link = c.pool.take(server, limit); c.link == nil {
		c.dial(0)
		return
	}
	c.link.Bind(c.task)
	c.reused = true
	c.begin()
}

func (c *Call) server() *server { return c.pool.group.servers[c.tried[len(c.tried)-1]] }

func (c *Call) blame(cause error) {
	c.pool.group.complain(c.server(), c.pool.loop.UnixMilli(), cause)
}

// dial opens a connection to one of the present server's addresses.
func (c *Call) dial(address int) {
	if c.address = address; address == 0 {
		c.addresses = c.server().addresses.Load()
	}
	conn, err := c.pool.loop.Dial((*c.addresses)[address], c.task)
	if err != nil {
		c.dialFailed(dialFailure(err), err)
		return
	}
	c.link = &link{Conn: conn, pool: c.pool, server: c.tried[len(c.tried)-1]}
	c.dialling, c.reused = true, false
	c.deadline = c.pool.loop.Now() + c.pool.group.config.ConnectTimeout
}

func (c *Call) dialFailed(failure *httpparse.Error, cause error) {
	c.dropLink()
	c.dialling = false
	if c.address+1 < len(*c.addresses) {
		c.dial(c.address + 1)
		return
	}
	c.blame(cause)
	c.nextServer(failure)
}

// connected moves a dial on, and reports whether there is a connection to use.
func (c *Call) connected() bool {
	for c.dialling {
		switch ok, err := c.link.Connected(); {
		case ok:
			c.dialling = false
			c.server().prefer(c.addresses, c.address)
			c.begin()
		case err != nil:
			c.dialFailed(dialFailure(err), err)
		case c.pool.loop.Now() >= c.deadline:
			c.dialFailed(errConnectTimeout, errConnectTimeout)
		default:
			c.task.WakeAt(c.deadline)
			return false
		}
	}
	return c.err == nil
}

func (c *Call) begin() {
	c.link.Queue(c.Head)
	c.upload.Reset(c.link.Conn, c.Chunked)
	c.sent, c.deadline = c.link.Sent(), 0
}

// lost handles a connection that ended before the final head. If it had been idle and not a byte
// came back, the origin most likely closed it as we took it up; but it may have acted on the
// request, so only an idempotent one is sent again (RFC 9112 9.3.1).
func (c *Call) lost(cause error) {
	if !c.reused || c.answered || !c.replayable {
		c.fail(errClosed, cause)
		return
	}
	c.dropLink()
	c.dial(0)
}
