package cachecore

import "slices"

// For each hold of a lock, a scan looks at about scanStep buckets or links, and pins about
// scanEntries entries or a part's worth of bytes.
const (
	scanStep    = 256
	scanEntries = 64
)

// A scan hands out entries in batches.
type scan struct {
	now   int64
	stamp offset
	visit func([]Entry) bool
	batch []Entry
	bytes int
}

// A walk is a place in a tag chain, which the shard keeps valid while it is unlocked.
type walk struct {
	chain uint32
	next  offset
}

// Scan hands visit the keyed entries that have not expired by now, in small batches and with no lock
// held, until it returns false. A batch may be empty, and Scan releases it. With tags, it hands out
// those published with one of them, and a few others. A key that stays in the store throughout is
// met once, however often it is replaced; scans by several tags that overlap in time may meet it again.
// It is not a use.
func (s *Store) Scan(now int64, tags []uint64, visit func([]Entry) bool) {
	c := scan{now: now, visit: visit}
	for c.stamp == 0 {
		c.stamp = offset(s.scans.Add(1))
	}
	for i := range s.shards {
		sh := &s.shards[i]
		if (len(tags) == 0 || sh.chains == nil) && !c.all(sh) {
			return
		}
		for _, tag := range tags {
			if sh.chains != nil && !c.tagged(sh, sh.shorten(tag)) {
				return
			}
		}
	}
}

func (c *scan) take(s *shard, r *record) {
	if r.keyLen != 0 && r.expires.Load() > c.now {
		c.batch = append(c.batch, s.pin(r, false))
		c.bytes += int(r.size) * granule
	}
}

func (c *scan) full(s *shard) bool { return len(c.batch) >= scanEntries || c.bytes >= s.store.partSize }

func (c *scan) flush() bool {
	more := c.visit(c.batch)
	for _, e := range c.batch {
		e.Release()
	}
	c.batch, c.bytes = c.batch[:0], 0
	return more
}

func (c *scan) all(s *shard) bool {
	for bucket := 0; bucket < len(s.buckets); {
		s.mu.Lock()
		for end := min(bucket+scanStep, len(s.buckets)); bucket < end && !c.full(s); bucket++ {
			for o := s.buckets[bucket]; o != 0; o = s.at(o).chain {
				c.take(s, s.at(o))
			}
		}
		s.mu.Unlock()
		if !c.flush() {
			return false
		}
	}
	return true
}

func (c *scan) tagged(s *shard, tag uint32) bool {
	w := &walk{chain: s.chainOf(tag)}
	s.mu.Lock()
	w.next, s.walks = s.chains[w.chain], append(s.walks, w)
	more := true
	for more && w.next != 0 {
		c.follow(s, w, tag)
		s.mu.Unlock()
		more = c.flush()
		s.mu.Lock()
	}
	s.walks = slices.DeleteFunc(s.walks, func(other *walk) bool { return other == w })
	s.mu.Unlock()
	return more
}

func (c *scan) follow(s *shard, w *walk, tag uint32) {
	for left := scanStep; left > 0 && w.next != 0 && !c.full(s); left-- {
		block := s.at(w.next)
		links := s.linksIn(block, w.chain)
		w.next = links[0].next
		if block.prev != c.stamp && slices.ContainsFunc(links, func(l tagLink) bool { return l.tag == tag }) {
			block.prev = c.stamp
			c.take(s, s.ownerOf(block))
		}
	}
}
