package meter

import "sync"

// none is the index of no entry. Entry 0 holds no address: it is the head of the idle ring.
const none = 0

type key struct {
	address [16]byte
	hash    uint32
}

// entry has indexes where it might have pointers, so that the collector never scans the table.
type entry struct {
	key          key
	conns        int32
	chain        int32 // the next entry in its bucket
	older, newer int32 // its neighbours in the idle ring, which it is in exactly when conns is 0

	opened, requests, sent window
}

// shard is a chained hash table with a ring of the entries that may be replaced, in order of last use.
type shard struct {
	mu      sync.Mutex
	buckets []int32
	entries []entry // never grows past its first capacity, and so never moves
	_       [8]byte // fills the cache line, so that no two locks share one
}

func (sh *shard) init(size int) {
	sh.buckets = make([]int32, size)
	sh.entries = make([]entry, 1, size+1)
}

func (sh *shard) bucket(k key) *int32 {
	return &sh.buckets[uint64(k.hash)*uint64(len(sh.buckets))>>32]
}

func (sh *shard) find(k key) int32 {
	at := *sh.bucket(k)
	for at != none && sh.entries[at].key != k {
		at = sh.entries[at].chain
	}
	return at
}

// claim finds or makes the entry for k and marks it as just used. It returns none when every entry is pinned.
func (sh *shard) claim(k key) int32 {
	at := sh.find(k)
	if at == none {
		return sh.insert(k)
	}
	if sh.entries[at].conns == 0 {
		sh.leaveRing(at)
		sh.joinRing(at)
	}
	return at
}

func (sh *shard) insert(k key) int32 {
	at := int32(len(sh.entries))
	if len(sh.entries) < cap(sh.entries) {
		sh.entries = sh.entries[:at+1]
	} else {
		if at = sh.entries[none].newer; at == none {
			return none
		}
		sh.remove(at)
	}
	head := sh.bucket(k)
	sh.entries[at], *head = entry{key: k, chain: *head}, at
	sh.joinRing(at)
	return at
}

func (sh *shard) remove(at int32) {
	sh.leaveRing(at)
	link := sh.bucket(sh.entries[at].key)
	for *link != at {
		link = &sh.entries[*link].chain
	}
	*link = sh.entries[at].chain
}

func (sh *shard) pin(at int32) {
	if sh.entries[at].conns++; sh.entries[at].conns == 1 {
		sh.leaveRing(at)
	}
}

func (sh *shard) unpin(at int32) {
	if sh.entries[at].conns--; sh.entries[at].conns == 0 {
		sh.joinRing(at)
	}
}

// joinRing makes at the newest idle entry. The ring closes at its head, whose newer neighbour is the oldest.
func (sh *shard) joinRing(at int32) {
	newest := sh.entries[none].older
	sh.entries[at].older, sh.entries[at].newer = newest, none
	sh.entries[newest].newer, sh.entries[none].older = at, at
}

func (sh *shard) leaveRing(at int32) {
	e := &sh.entries[at]
	sh.entries[e.older].newer, sh.entries[e.newer].older = e.newer, e.older
}
