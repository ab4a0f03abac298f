package memcached

import (
	"slices"
	"time"

	"larder/internal/base/spare"
	"larder/netpoll"
)

const (
	// For each loop and server: the links that take gets, and those lent to the readers of large values.
	maxShared = 64
	maxLent   = 256
	// maxSpare bounds the bytes that a loop keeps to copy small values into.
	maxSpare = 4 << 20
	// spreadTime is how long after a large value gets avoid queueing behind one another. Every get
	// behind a large value is sent twice and costs its link, so among large pages pipelining is a loss.
	spreadTime = time.Second
)

// A Pool is one loop's connections to the servers of a Group.
type Pool struct {
	group   *Group
	loop    *netpoll.Loop
	servers []serverLinks

	spare      [][]byte
	spareBytes int
	calls      spare.List[call]
	key        []byte // scratch space
}

type serverLinks struct {
	shared      []*link
	lent        int
	spreadUntil time.Duration
}

// NewPool returns the pool of one loop.
func (g *Group) NewPool(loop *netpoll.Loop) *Pool {
	return &Pool{group: g, loop: loop, servers: make([]serverLinks, len(g.servers))}
}

// send queues g on a link to its server, or else finishes it.
func (p *Pool) send(g *Get) {
	g.link, g.done = nil, false
	if !p.group.servers[g.server].up(p.loop.UnixMilli()) {
		g.finish(nil)
		return
	}
	links := &p.servers[g.server]
	l, good := links.choose(p.loop.Now())
	switch {
	case !good && len(links.shared) < maxShared:
		l = p.newLink(g.server)
		links.shared = append(links.shared, l)
	case l.waiting == maxDepth:
		g.finish(errBusy)
		return
	}
	l.push(g)
}

// choose returns the first link that is good for another get, or else the least busy.
// Filling the first makes for few sends, and lets the others fall idle.
func (s *serverLinks) choose(now time.Duration) (best *link, good bool) {
	limit := maxDepth
	if now < s.spreadUntil {
		limit = 1
	}
	for _, l := range s.shared {
		if l.waiting < limit {
			return l, true
		}
		if best == nil || l.waiting < best.waiting {
			best = l
		}
	}
	return best, false
}

// withdraw keeps new gets from l.
func (p *Pool) withdraw(l *link) {
	links := &p.servers[l.server]
	if i := slices.Index(links.shared, l); i >= 0 {
		links.shared = slices.Delete(links.shared, i, i+1)
	}
}

// closeIdle closes the links to a server that nothing waits on. When one has been closed from the
// other end, the rest are in doubt, and a second try must not be spent on them.
func (p *Pool) closeIdle(server int) {
	for _, l := range slices.Clone(p.servers[server].shared) {
		if l.waiting == 0 {
			l.close()
		}
	}
}

// lend gives a withdrawn link to the get whose value comes next on it, unless too many are lent.
func (p *Pool) lend(l *link, g *Get) bool {
	links := &p.servers[l.server]
	if links.lent == maxLent {
		return false
	}
	links.lent++
	l.lent, g.link = true, l
	l.Bind(g.task)
	return true
}

func (p *Pool) unlend(l *link, reusable bool) {
	links := &p.servers[l.server]
	links.lent--
	if !reusable || len(links.shared) == maxShared {
		l.close()
		return
	}
	l.lent, l.idleSince = false, p.loop.Now()
	l.Bind(l.task)
	p.loop.Wake(l.task)
	links.shared = append(links.shared, l)
}

// copyOf returns a copy of a small value, which goes to takeBack afterwards.
func (p *Pool) copyOf(value []byte) []byte {
	var b []byte
	if last := len(p.spare) - 1; last >= 0 {
		b, p.spare[last], p.spare = p.spare[last], nil, p.spare[:last]
		p.spareBytes -= cap(b)
	}
	return append(b[:0], value...)
}

func (p *Pool) takeBack(b []byte) {
	if cap(b) > 0 && p.spareBytes+cap(b) <= maxSpare {
		p.spare = append(p.spare, b)
		p.spareBytes += cap(b)
	}
}
