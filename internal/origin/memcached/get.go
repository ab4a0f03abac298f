package memcached

import (
	"io"
	"time"

	"larder/httpparse"
	"larder/netpoll"
)

// A Value describes what a Get has found.
type Value struct {
	Size   int64 // as stored
	Format Format
}

// A Get is the lookup of one key. Once it has found a value, it is the msg.Body of that value.
// It must not be copied or moved between Start and Close, and may be started again after Close.
type Get struct {
	pool    *Pool
	task    *netpoll.Task
	command []byte // "get KEY\r\n", kept so that it can be sent again
	server  int
	retried bool

	link *link // where it waits, or which it has to itself once found
	slot int   // in the link's queue

	value       Value
	found, done bool
	failure     *httpparse.Error

	copied   []byte        // the whole of a small value, in memory lent by the pool
	left     int64         // what the caller has not yet taken
	deadline time.Duration // for more of a large value; 0 unless the caller waits for it
}

// Start begins to look key up. The task runs whenever the get may have something new; a result that
// needs no server is there at once. A key that memcached cannot hold is a miss, and is never sent.
func (g *Get) Start(pool *Pool, task *netpoll.Task, key []byte) {
	*g = Get{pool: pool, task: task, command: g.command[:0], done: true}
	group := pool.group
	namespace := group.config.Namespace
	if len(key) == 0 || len(namespace)+len(key) > maxKey {
		return
	}
	g.command = append(append(append(append(g.command, "get "...), namespace...), key...), "\r\n"...)
	if validKey(g.key()) {
		g.server = group.placement.locate(g.key())
		pool.send(g)
	}
}

// key returns the key as it is on the wire.
func (g *Get) key() []byte { return g.command[len("get ") : len(g.command)-len("\r\n")] }

// MoveTo gives the get to another task on the same loop.
func (g *Get) MoveTo(task *netpoll.Task) {
	if g.task = task; g.streaming() {
		g.link.Bind(task)
	}
}

// Result is polled until done. Done with neither found nor a failure is a miss.
func (g *Get) Result() (v Value, found, done bool, failure *httpparse.Error) {
	return g.value, g.found, g.done, g.failure
}

func (g *Get) streaming() bool { return g.found && g.link != nil }

// finish ends the wait, and tells the caller.
func (g *Get) finish(failure *httpparse.Error) {
	g.done, g.failure = true, failure
	g.pool.loop.Wake(g.task)
}

// judge reports whether a reply, whose value begins with start, has a page.
func (g *Get) judge(r Reply, start []byte) bool {
	g.value = Value{Size: r.Size, Format: FormatOf(r.Flags, start)}
	if g.value.Format == Unreadable {
		g.cannotServe(errUnreadable)
	}
	return r.Key != nil && g.value.Format != Structure && g.value.Format != Unreadable
}

func (g *Get) cannotServe(cause error) {
	s := g.pool.group.servers[g.server]
	if s.valueWarnings.Due(time.Duration(g.pool.loop.UnixMilli())*time.Millisecond, warningGap) {
		s.log.Warn("a value in memcached cannot be served", "key", string(g.key()), "error", cause)
	}
}

func (g *Get) find() {
	g.found, g.left = true, g.value.Size
	g.finish(nil)
}

// Peek implements msg.Body. Its errors, io.EOF aside, are *httpparse.Error.
func (g *Get) Peek() ([]byte, error) {
	switch {
	case g.failure != nil:
		return nil, g.failure
	case g.left == 0:
		return nil, io.EOF
	case g.link == nil:
		return g.copied[len(g.copied)-int(g.left):], nil
	}
	return g.peekStream()
}

// peekStream holds the last byte back until the reply has ended as it should, so that a value of
// the wrong length never looks whole to a client.
func (g *Get) peekStream() ([]byte, error) {
	for {
		in, left := g.link.Input(), int(g.left)
		if len(in) >= left+len(valueEnd) {
			if !endsValue(in[left:]) {
				return nil, g.breakOff(errMalformed, errNoEnd)
			}
			return in[:left], nil
		}
		if n := min(len(in), left-1); n > 0 {
			return in[:n], nil
		}
		switch n, err := g.link.Fill(); {
		case err != nil:
			return nil, g.breakOff(errClosed, err)
		case n == 0:
			return nil, g.wait()
		}
		g.deadline = 0
	}
}

func endsValue(b []byte) bool { return string(b[:len(valueEnd)]) == valueEnd }

// wait starts or checks the time that the server has to send more. None runs while the client is slow.
func (g *Get) wait() error {
	now := g.pool.loop.Now()
	if g.deadline == 0 {
		g.deadline = now + g.pool.group.config.Timeout
	} else if now >= g.deadline {
		return g.breakOff(errTimeout, errTimeout)
	}
	g.task.WakeAt(g.deadline)
	return nil
}

func (g *Get) breakOff(failure *httpparse.Error, cause error) error {
	g.link.blame(cause)
	g.failure = failure
	g.endStream()
	return failure
}

// Discard implements msg.Body.
func (g *Get) Discard(n int) {
	if g.left -= int64(n); g.link != nil {
		g.link.Discard(n)
	}
}

// Trailer implements msg.Body. A value has none.
func (g *Get) Trailer() []byte { return nil }

// Close ends the get at any point.
func (g *Get) Close() {
	switch {
	case g.pool == nil:
		return
	case g.streaming():
		g.endStream()
	case g.link != nil:
		g.link.queue[g.slot].get = nil
	}
	g.pool.takeBack(g.copied)
	*g = Get{command: g.command}
}

// endStream gives the link back if the rest of the reply has arrived and no other follows it.
func (g *Get) endStream() {
	l, left := g.link, int(g.left)
	g.link = nil
	in := l.Input()
	clean := g.failure == nil && !l.spoilt && len(in) == left+len(valueEnd) && endsValue(in[left:])
	l.Discard(len(in))
	g.pool.unlend(l, clean)
}
