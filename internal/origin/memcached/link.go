package memcached

import (
	"errors"
	"net"
	"time"

	"larder/httpparse"
	"larder/netpoll"
)

const (
	// maxDepth bounds the gets that wait on one link, and with maxKey its output.
	maxDepth = 256
	idleTime = 30 * time.Second
)

var errUnasked = errors.New("the server sent a reply that nothing asked for")

// A link is a connection to a server, on which gets are answered in the order of asking.
// Its own task sends and reads, except while it is lent to the reader of a large value.
type link struct {
	*netpoll.Conn // nil until the task has dialled
	pool          *Pool
	server        int
	task          *netpoll.Task

	addresses    *[]net.Addr
	address      int
	dialDeadline time.Duration
	connected    bool

	queue     [maxDepth]waiter // a ring
	first     int
	waiting   int
	unsent    int // how many of the last in the queue have not been written
	lastBatch int // how many the last send carried
	idleSince time.Duration

	proven bool // it has carried a reply
	lent   bool
	spoilt bool // replies that nobody waits for follow the large value
}

type waiter struct {
	get  *Get // nil if it has been closed; its reply is then dropped
	sent time.Duration
}

func (p *Pool) newLink(server int) *link {
	l := &link{pool: p, server: server, addresses: p.group.servers[server].Addresses()}
	l.task = p.loop.NewTask(l)
	return l
}

// push queues a get. On a quiet link it leaves as soon as its caller returns. Where gets have been
// coming in crowds, it waits for the sockets that are ready now, so that one send carries all their gets.
func (l *link) push(g *Get) {
	g.link, g.slot = l, (l.first+l.waiting)%maxDepth
	l.queue[g.slot] = waiter{get: g}
	l.waiting++
	switch l.unsent++; {
	case l.unsent > 1:
	case l.waiting == 1 && l.lastBatch <= 1:
		l.pool.loop.Wake(l.task)
	default:
		l.task.Wake()
	}
}

// pop returns the get that has waited longest, or nil if that one has been closed.
func (l *link) pop() *Get {
	g := l.queue[l.first].get
	l.queue[l.first].get = nil
	l.first = (l.first + 1) % maxDepth
	l.waiting--
	l.unsent = min(l.unsent, l.waiting)
	if g != nil {
		g.link = nil
	}
	return g
}

// Run reads before it writes, so that it sends nothing on a link that the server is known to have closed.
func (l *link) Run() {
	if !l.lent && l.connect() && l.read() {
		l.write()
		l.watch()
	}
}

func (l *link) Abort() { l.abandon(errClosed) }

// write leaves out the gets that were closed before they could be sent.
func (l *link) write() {
	if l.unsent > 0 {
		batch := l.unsent
		l.waiting -= batch
		l.unsent, l.lastBatch = 0, batch
		for i, start := 0, l.first+l.waiting; i < batch; i++ {
			from := &l.queue[(start+i)%maxDepth]
			if g := from.get; g != nil {
				from.get = nil
				g.slot = (l.first + l.waiting) % maxDepth
				l.queue[g.slot] = waiter{g, l.pool.loop.Now()}
				l.waiting++
				l.Queue(g.command)
			}
		}
	}
	if l.Flush() != nil {
		l.pool.loop.Wake(l.task) // reading says how it ended
	}
}

// watch enforces the time that the oldest get may wait, or that the link may be idle.
func (l *link) watch() {
	deadline := l.idleSince + idleTime
	if l.waiting > 0 {
		deadline = l.queue[l.first].sent + l.pool.group.config.Timeout
	}
	switch {
	case l.pool.loop.Now() < deadline:
		l.task.WakeAt(deadline)
	case l.waiting > 0:
		l.fail(errTimeout, errTimeout)
	default:
		l.close()
	}
}

// lost handles a connection that has ended. If it has worked before, the server most likely closed
// it as idle or was restarted, so each of its gets has one more try.
func (l *link) lost(cause error) {
	if !l.proven && l.waiting > 0 {
		l.fail(errClosed, cause)
		return
	}
	l.close()
	l.pool.closeIdle(l.server)
	l.retry()
}

// declined handles SERVER_ERROR, which answers one get and says nothing of those behind it. The
// server may close the connection or drop other replies with it, so they are asked elsewhere.
func (l *link) declined(cause error) {
	l.close()
	if g := l.pop(); g != nil {
		g.finish(errMalformed)
	}
	l.retry()
	l.blame(cause)
}

// retry gives each get of a closed link one more try.
func (l *link) retry() {
	for l.waiting > 0 {
		switch g := l.pop(); {
		case g == nil:
		case g.retried:
			g.finish(errClosed)
		default:
			g.retried = true
			l.pool.send(g)
		}
	}
}

// fail ends the link and its gets through the server's fault. It counts as one failure, however many they are.
func (l *link) fail(failure *httpparse.Error, cause error) {
	l.blame(cause)
	l.abandon(failure)
}

func (l *link) blame(cause error) {
	l.pool.group.servers[l.server].failed(l.pool.loop.UnixMilli(), cause)
}

func (l *link) abandon(failure *httpparse.Error) {
	l.close()
	for l.waiting > 0 {
		if g := l.pop(); g != nil {
			g.finish(failure)
		}
	}
}

func (l *link) close() {
	l.pool.withdraw(l)
	l.task.Close()
	if l.Conn != nil {
		l.Close()
	}
}
