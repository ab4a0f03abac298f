package meter

import (
	"hash/maphash"
	"net/netip"
)

// sourcePeriod is the time over which the rates of a source are summed, in milliseconds.
const sourcePeriod = 10 * second

const (
	// maxSources keeps an entry's index within an int32.
	maxSources = 1 << 24
	maxShards  = 64
	// minShardSize keeps shards big enough to fill at nearly the same pace.
	minShardSize = 1024
)

// Sources keeps counters for a fixed number of client addresses.
//
// When it is full, a new address replaces the one that has been idle longest. An address with an open connection is
// never replaced, so its count stays exact. If every entry of its shard has one, a new address goes uncounted and
// reads as zero; a table with more entries than there can be connections, by a fifth, keeps clear of that.
type Sources struct {
	seed   maphash.Seed // random, so that clients cannot pick addresses that collide
	shards []shard      // a power of two of them
}

// Usage is what one address is doing. The rates are sums over the last sourcePeriod.
type Usage struct {
	Conns       int64
	ConnRate    int64
	RequestRate int64
	BytesRate   int64
}

// NewSources returns a table for about the given number of addresses, from 1 to 2^24, at 116 bytes each.
func NewSources(entries int) *Sources {
	entries = min(max(entries, 1), maxSources)
	shards := 1
	for shards < maxShards && 2*shards*minShardSize <= entries {
		shards *= 2
	}
	s := &Sources{seed: maphash.MakeSeed(), shards: make([]shard, shards)}
	for at := range s.shards {
		s.shards[at].init((entries + shards - 1) / shards)
	}
	return s
}

// Ticket stands for one counted connection. The zero Ticket stands for one that was not counted.
type Ticket struct {
	shard *shard
	entry int32
}

// Open counts a new connection from src, which stays open until its Ticket is closed.
func (s *Sources) Open(src netip.Addr, now int64) Ticket {
	sh, at := s.claim(src)
	defer sh.mu.Unlock()
	if at == none {
		return Ticket{}
	}
	sh.entries[at].opened.add(1, now, sourcePeriod)
	sh.pin(at)
	return Ticket{shard: sh, entry: at}
}

// Close counts the end of the connection. It empties the Ticket, so a second call does nothing.
func (t *Ticket) Close() {
	if t.shard == nil {
		return
	}
	t.shard.mu.Lock()
	t.shard.unpin(t.entry)
	t.shard.mu.Unlock()
	*t = Ticket{}
}

// AddRequest counts a request from src, which need not have a connection of its own: it may be behind a proxy.
func (s *Sources) AddRequest(src netip.Addr, now int64) {
	sh, at := s.claim(src)
	if at != none {
		sh.entries[at].requests.add(1, now, sourcePeriod)
	}
	sh.mu.Unlock()
}

// AddBytes counts n bytes sent to src.
func (s *Sources) AddBytes(src netip.Addr, n, now int64) {
	if n <= 0 {
		return
	}
	sh, at := s.claim(src)
	if at != none {
		sh.entries[at].sent.add(n, now, sourcePeriod)
	}
	sh.mu.Unlock()
}

// Usage reads the counters of src, which are zero for an address that the table does not hold.
func (s *Sources) Usage(src netip.Addr, now int64) Usage {
	sh, k := s.locate(src)
	sh.mu.Lock()
	at := sh.find(k)
	e := sh.entries[at]
	sh.mu.Unlock()
	if at == none || !src.IsValid() {
		return Usage{}
	}
	return Usage{
		Conns:       int64(e.conns),
		ConnRate:    e.opened.total(now, sourcePeriod),
		RequestRate: e.requests.total(now, sourcePeriod),
		BytesRate:   e.sent.total(now, sourcePeriod),
	}
}

// locate keys an IPv4 address by its IPv6-mapped form, so that a client is the same on either kind of listener.
func (s *Sources) locate(src netip.Addr) (*shard, key) {
	address := src.As16()
	hash := maphash.Bytes(s.seed, address[:])
	return &s.shards[(hash>>32)&uint64(len(s.shards)-1)], key{address: address, hash: uint32(hash)}
}

// claim returns the shard of src, locked, and its entry there. A client on a Unix socket has no address, and none.
func (s *Sources) claim(src netip.Addr) (*shard, int32) {
	sh, k := s.locate(src)
	sh.mu.Lock()
	if !src.IsValid() {
		return sh, none
	}
	return sh, sh.claim(k)
}
