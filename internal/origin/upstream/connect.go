package upstream

import (
	"time"

	"larder/httpparse"
	"larder/internal/msg/proxyproto"
)

// maxProxyHeader has room for either version of a PROXY header without extensions.
const maxProxyHeader = 108

// A stage is what a call waits for on its way to a connection.
type stage uint8

const (
	settled  stage = iota // nothing: it has one, or has ended
	queued                // a server below its limit
	cramped               // room for a socket
	dialling              // the server
	securing              // the end of the TLS handshake
)

func (c *Call) serverIndex() int { return c.tried[len(c.tried)-1] }
func (c *Call) server() *server  { return c.pool.group.servers[c.serverIndex()] }
func (c *Call) now() time.Time   { return time.UnixMilli(c.pool.loop.UnixMilli()) }

// nextServer goes on to a server that has not been tried, or ends the call with failure.
func (c *Call) nextServer(failure *httpparse.Error) {
	c.leave()
	c.lastFailure = failure
	switch g := c.pool.group; {
	case len(c.tried) > g.config.Retries:
		c.abandon(failure)
	case !g.counted:
		c.use(c.chooseUncounted(c.now()))
	default:
		switch server, refusal := g.admit(c, c.now()); {
		case refusal != nil:
			c.abandon(refusal)
		case server == allBusy:
			c.enter(queued, g.config.QueueTimeout)
		default:
			c.use(server)
		}
	}
}

func (c *Call) enter(s stage, limit time.Duration) {
	c.stage, c.deadline = s, c.pool.loop.Now()+limit
}

// use takes up the server that has been chosen, if there is one.
func (c *Call) use(server int) {
	if c.stage = settled; server == noServer {
		c.abandon(c.lastFailure)
		return
	}
	c.tried, c.holding = append(c.tried, server), true
	c.pool.calls++
	c.pool.counts[server].begun.Add(1)
	limit := freshTime
	if c.Idempotent && c.Body == nil {
		limit = idleTime
	}
	if c.link = c.Session.take(c.pool, server); c.link == nil && !c.Raw {
		c.link = c.pool.take(server, limit)
	}
	if c.link == nil {
		c.open(0)
		return
	}
	c.link.Bind(c.task)
	c.reused = true
	c.begin()
}

// leave gives up the connection, the server, and any place in a queue.
func (c *Call) leave() {
	switch c.stage {
	case queued:
		c.pool.group.leaveQueue(c, c.now())
	case cramped:
		c.pool.group.waiveSocket(c)
	default:
	}
	c.stage = settled
	c.dropLink()
	if c.holding {
		c.holding = false
		c.pool.release(c.serverIndex())
	}
}

// open makes a new connection to one of the present server's addresses, as soon as its limit allows.
func (c *Call) open(address int) {
	if c.address = address; address == 0 {
		c.addresses = c.server().address.Addresses()
	}
	if g := c.pool.group; g.claimSocket(c) {
		c.dial()
	} else {
		c.enter(cramped, g.config.ConnectTimeout)
	}
}

func (c *Call) dial() {
	c.enter(dialling, c.pool.group.config.ConnectTimeout)
	address := (*c.addresses)[c.address]
	conn, err := c.pool.loop.Dial(address, c.task)
	if err != nil {
		c.pool.group.freeSocket(c.serverIndex())
		c.dialFailed(dialFailure(err), err)
		return
	}
	c.link = &link{Conn: conn, pool: c.pool, server: c.serverIndex(), address: address, listed: c.addresses}
	c.reused = false
}

// dialFailed may go on for every method, since nothing of the request has been sent.
func (c *Call) dialFailed(failure *httpparse.Error, cause error) {
	c.dropLink()
	if c.address+1 < len(*c.addresses) {
		c.open(c.address + 1)
		return
	}
	c.blame(failure, cause)
	c.nextServer(failure)
}

// Connected reports whether a Raw call has its connection, or why it never will. With neither, the
// task runs again when there is news.
func (c *Call) Connected() (ok bool, failure *httpparse.Error) {
	if !c.connected() {
		return false, c.err
	}
	c.pool.group.credit(c.server())
	_ = c.link.Flush() // The caller's first read tells of a failure.
	return true, nil
}

// connected moves the call on towards a connection, and reports whether there is one to use.
func (c *Call) connected() bool {
	for c.stage != settled {
		switch {
		case c.advance():
		case c.pool.loop.Now() < c.deadline:
			c.task.WakeAt(c.deadline)
			return false
		case c.stage == dialling:
			c.dialFailed(errConnectTimeout, errConnectTimeout)
		case c.stage == securing:
			c.dialFailed(errHandshakeTimeout, errHandshakeTimeout)
		default:
			c.abandon(errQueueTimeout)
		}
	}
	return c.err == nil
}

// advance reports whether the present wait is over, and if so takes the next step.
func (c *Call) advance() bool {
	switch {
	case c.stage == dialling:
		return c.finishDial()
	case c.stage == securing:
		return c.finishHandshake()
	case !c.pool.group.granted(&c.ticket):
		return false
	case c.stage == queued:
		c.use(c.ticket.server)
	default:
		c.dial()
	}
	return true
}

func (c *Call) finishDial() bool {
	ok, err := c.link.Connected()
	if err != nil {
		c.dialFailed(dialFailure(err), err)
	} else if ok {
		if version := c.pool.group.config.SendProxy; version != 0 {
			c.link.Queue(proxyproto.Append(make([]byte, 0, maxProxyHeader), version, c.src, c.dst))
		}
		if c.server().TLS != nil {
			c.stage = securing // within the same time limit
		} else {
			c.established()
		}
	}
	return ok || err != nil
}

func (c *Call) finishHandshake() bool {
	ok, err := c.link.Handshake(c.server().TLS)
	if err != nil {
		c.dialFailed(handshakeFailure(err))
	} else if ok {
		c.established()
	}
	return ok || err != nil
}

func (c *Call) established() {
	c.server().address.Prefer(c.addresses, c.address)
	c.begin()
}

func (c *Call) begin() {
	c.link.Queue(c.Head)
	c.upload.Reset(c.link.Conn, c.Chunked)
	c.stage, c.sent, c.sentBefore, c.deadline = settled, c.link.Sent(), c.link.Sent(), 0
}

func (c *Call) dropLink() {
	if c.link != nil {
		if c.Raw {
			c.link.Reset() // An orderly close would pass for the client's empty stream.
		}
		c.link.close()
		c.link = nil
	}
}
