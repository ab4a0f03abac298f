package h2

const pageSize = 16 << 10

type page struct {
	next       *page
	start, end int
	bytes      *[pageSize]byte // apart, so that it fills a size class exactly
}

// A pagePool is a loop's unused pages.
type pagePool struct {
	first *page
	count int
}

func (p *pagePool) get() *page {
	g := p.first
	if g == nil {
		return &page{bytes: new([pageSize]byte)}
	}
	p.first, p.count = g.next, p.count-1
	*g = page{bytes: g.bytes}
	return g
}

func (p *pagePool) put(g *page) {
	if p.count < maxSparePages {
		g.next, p.first, p.count = p.first, g, p.count+1
	}
}

// A pageQueue is a queue of bytes that holds no memory when it is empty, and never two pages more than it needs.
type pageQueue struct {
	first, last *page
	size        int
}

func (q *pageQueue) write(pool *pagePool, p []byte) {
	for q.size += len(p); len(p) > 0; {
		if q.first == nil {
			q.first = pool.get()
			q.last = q.first
		} else if q.last.end == pageSize {
			q.last.next = pool.get()
			q.last = q.last.next
		}
		n := copy(q.last.bytes[q.last.end:], p)
		q.last.end, p = q.last.end+n, p[n:]
	}
}

func (q *pageQueue) peek() []byte {
	if q.first == nil {
		return nil
	}
	return q.first.bytes[q.first.start:q.first.end]
}

// discard drops some of what peek has returned.
func (q *pageQueue) discard(pool *pagePool, n int) {
	g := q.first
	if g.start, q.size = g.start+n, q.size-n; g.start < g.end {
		return
	}
	if q.first = g.next; q.first == nil {
		q.last = nil
	}
	pool.put(g)
}

func (q *pageQueue) clear(pool *pagePool) {
	for q.first != nil {
		q.discard(pool, len(q.peek()))
	}
}
