package netpoll

import "time"

const (
	lingerTime = 2 * time.Second
	// maxLingering bounds the descriptors that a loop spends on connections it has done with.
	maxLingering = 256
)

// Linger hands the connection to the loop, which sends the waiting output, ends the stream, and
// drops input until the peer closes too, for two seconds at most. Closing a socket with unread
// input would send a reset, which can destroy a response that the peer has not yet read.
func (c *Conn) Linger() {
	l := c.loop
	if c.FlushLast() != nil || l.lingering >= maxLingering {
		c.Close()
		return
	}
	l.lingering++
	g := &lingerer{conn: c, deadline: l.Now() + lingerTime}
	g.task = l.NewTask(g)
	c.Bind(g.task)
	l.Wake(g.task)
}

// Lingering returns the number of connections that the loop is still seeing off.
func (l *Loop) Lingering() int { return l.lingering }

type lingerer struct {
	conn     *Conn
	task     *Task
	deadline time.Duration
	shut     bool
}

func (g *lingerer) Run() {
	c := g.conn
	if c.Flush() != nil || c.loop.Now() >= g.deadline {
		g.Abort()
		return
	}
	if !g.shut && c.Buffered() == 0 {
		_ = c.CloseWrite() // if the peer is gone, the read below says so
		g.shut = c.Buffered() == 0
	}
	for {
		c.Discard(len(c.Input()))
		n, err := c.Fill()
		if err != nil && g.shut {
			g.Abort()
			return
		}
		if n == 0 {
			g.task.WakeAt(g.deadline)
			return
		}
	}
}

func (g *lingerer) Abort() {
	g.conn.loop.lingering--
	g.conn.Close()
	g.task.Close()
}
